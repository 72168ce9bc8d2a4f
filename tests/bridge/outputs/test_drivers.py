"""The real drivers, in a real `pixelbridge run`, against stand-ins at the system-call boundary."""

import importlib.util
import os
import random
import signal
import subprocess
import sys
import time
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import packets
from tests.support.chain_model import latch, spi_step_ns
from tests.support.dma import STEP_NS, Dma, serialised
from tests.support.live import record
from tests.support.needs import missing
from tests.support.patches import chain, on_loopback, patch_text, plan
from tests.support.process import wait_for
from tests.support.standin import BUFSIZ

CHIP = "sk6812-mini-e"
LEVELS = random.Random(0).randbytes(3072)
SPI, PIO = {"driver": "spi"}, {"driver": "pio"}


@pytest.fixture
def ws281x():
    if importlib.util.find_spec("_rpi_ws281x") is None:
        missing("rpi_ws281x is not installed")


def play(bridge, levels, seq=0):
    for universe, slots in packets.split(levels):
        bridge.send("Art-Net", packets.artdmx(universe, slots, seq))


def flood(bridge, frames=15):
    """More frames than the wire can carry, ending on LEVELS."""
    for number in range(frames):
        play(bridge, bytes([number]) * 3072)
    play(bridge, LEVELS)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_spi_starts_dark_sends_whole_transfers_and_blanks_on_a_signal(launch, shim, standin, stop):
    pi = standin("pi4")
    bridge = launch.bridge(chain(pixels=1024, output=SPI), env=pi.env(shim)).ready()

    def shown(transfer):
        return latch(transfer.data, spi_step_ns(500_000_000, transfer.speed), CHIP)

    flood(bridge)
    wait_for(lambda: [t for t in pi.transfers()[-1:] if shown(t) == packets.grb(LEVELS)])
    assert bridge.stop(stop) == 0
    transfers = pi.transfers()
    assert shown(transfers[0]) == shown(transfers[-1]) == bytes(3072)
    assert "warning" not in bridge.log


def test_spi_derives_its_clock_from_a_core_pinned_elsewhere(launch, shim, standin):
    pi = standin("pi3")
    pi.run_core(333, 333)
    launch.bridge(chain(output=SPI), env=pi.env(shim)).ready()
    [first, *_] = wait_for(pi.transfers)
    assert latch(first.data, spi_step_ns(333_000_000, first.speed), CHIP) == bytes(3)


@pytest.mark.parametrize(
    ("board", "output", "status", "expected"),
    [
        ("pi4", {"driver": "spi", "device": "/dev/spidev4.0"}, 1, "dtoverlay=spi4-1cs"),
        ("pi4", SPI, 1, "spidev.bufsiz=65536"),
        ("pi5", PIO | {"gpio": 18}, 1, "dtoverlay=ws2812-pio,gpio=18,num_leds=300,brightness=0"),
        ("pi4", PIO, 2, "needs a Pi 5"),
        ("pi5", {"driver": "ws281x"}, 2, "use pio or spi"),
    ],
)
def test_an_output_that_cannot_open_stops_the_start_with_its_fix(
    launch, shim, standin, board, output, status, expected
):
    pi = standin(board)
    pi.put(BUFSIZ, "4096\n")
    bridge = launch.bridge(chain(pixels=300, output=output), env=pi.env(shim))
    assert bridge.wait() == status
    assert expected in bridge.log
    assert "ready:" not in bridge.log
    assert "Traceback" not in bridge.log


def test_a_second_bridge_may_not_take_the_same_pins(launch, shim, standin):
    env = standin("pi4").env(shim)
    launch.bridge(chain(output=SPI), env=env).ready()
    second = launch.bridge(chain(output=SPI), env=env, command="test")
    assert second.wait() == 1
    assert "another pixelbridge is using" in second.log


@pytest.mark.parametrize("width", [3, 4])
def test_pio_takes_one_exact_frame_an_open_at_the_wires_pace(launch, shim, standin, width):
    pi, leds = standin("pi5"), 3072 // width
    pi.add_pio(leds, "brightness=0" + ",rgbw" * (width == 4))
    keys = {"chip": "sk6812-rgbw" if width == 4 else CHIP, "universe_size": 510}
    bridge = launch.bridge(chain(pixels=leds, output=PIO, **keys), env=pi.env(shim)).ready()
    words = b"".join(LEVELS[at : at + width].ljust(4, b"\0") for at in range(0, 3072, width))
    flood(bridge)
    wait_for(lambda: [t for t in pi.transfers("leds0")[-1:] if t.data == words])
    assert bridge.stop() == 0
    writes = pi.transfers("leds0")
    assert {len(write.data) for write in writes} == {4 * leds}
    assert writes[0].data == writes[-1].data == bytes(4 * leds)
    assert min(b.start - a.start for a, b in pairwise(writes)) >= 0.03072 + 0.001
    assert "error" not in bridge.log


def test_the_pio_stand_in_keeps_the_kernels_rules(shim, standin):
    pi = standin("pi5")
    pi.add_pio(2)
    script = (
        "import os\nfd = os.open('/dev/leds0', os.O_WRONLY)\nfor size in (9, 8, 8):\n"
        "  try: print(os.write(fd, bytes(size)))\n  except OSError as e: print(e.errno)"
    )
    results = subprocess.check_output([sys.executable, "-c", script], env=os.environ | pi.env(shim))
    assert results.split() == [b"27", b"8", b"28"]


def test_pio_explains_a_device_shorter_than_the_chain(launch, shim, standin):
    pi = standin("pi5")
    pi.add_pio(100)
    pi.put("dev/leds0.leds", "60")
    bridge = launch.bridge(chain(pixels=100, output=PIO), env=pi.env(shim)).ready()
    assert wait_for(lambda: "holds fewer than 100 LEDs" in bridge.log)


def library_latch(data):
    """The library's zero is 17 ns over the window, and it leaves the reset to its caller."""
    return latch(data + bytes(100), STEP_NS, CHIP, slack_ns=17)


def test_ws281x_through_the_real_librarys_spi_mode(launch, shim, standin, ws281x):
    pi = standin("pi3")
    output = {"driver": "ws281x", "gpio": 10}
    bridge = launch.bridge(chain(pixels=1024, output=output), env=pi.env(shim)).ready()
    flood(bridge)
    wait_for(
        lambda: [t for t in pi.transfers()[-1:] if library_latch(t.data) == packets.grb(LEVELS)]
    )
    assert bridge.stop() == 0
    assert library_latch(pi.transfers()[-1].data) == bytes(3072)
    assert min(b.start - a.start for a, b in pairwise(pi.transfers())) >= 0.03072 + 300e-6


def test_ws281x_drives_both_pwm_channels_and_pcm_by_dma(launch, shim, standin, ws281x):
    pi = standin("pi3")
    chains = [
        chain(pixels=1024, output={"driver": "ws281x", "gpio": 18}),
        chain(pixels=5, output={"driver": "ws281x", "gpio": 13}),
        chain(pixels=4, output={"driver": "ws281x", "gpio": 21, "dma": 9}),
    ]
    wire = packets.grb(LEVELS)
    with Dma(pi.root / "dev/mem", (9, 10)) as dma:
        bridge = launch.bridge(*chains, env=pi.env(shim)).ready()
        pwm, pcm = dma.transfers[10], dma.transfers[9]
        play(bridge, LEVELS)
        wait_for(lambda: pwm and library_latch(serialised(pwm[-1][0::2])) == wire)
        wait_for(lambda: pcm and library_latch(serialised(pcm[-1])) == wire[:12])
        assert library_latch(serialised(pwm[-1][1::2])) == wire[:15] + b"\0"
        assert len(pwm[-1]) / 2 * 32 * STEP_NS < 31e6, "the transfer is too long for 30 fps"
        assert bridge.stop() == 0
    assert library_latch(serialised(pwm[-1][0::2])) == bytes(3072)


def test_ws281x_leaves_a_running_transfer_alone(launch, shim, standin, ws281x):
    pi = standin("pi3")
    with Dma(pi.root / "dev/mem") as dma:
        keys = {"pixels": 1024, "output": {"driver": "ws281x"}}
        bridge = launch.bridge(chain(**keys), env=pi.env(shim)).ready()
        pwm = dma.transfers[10]
        wait_for(lambda: pwm)
        dma.paused = True
        play(bridge, b"\1" * 3072)
        wait_for(lambda: dma.is_active(10))
        play(bridge, b"\2" * 3072)
        time.sleep(0.2)
        count, dma.paused = len(pwm), False
        wait_for(lambda: len(pwm) >= count + 2)
        assert [library_latch(serialised(t[0::2]))[0] for t in pwm[count : count + 2]] == [1, 2]


def test_ws281x_reports_a_start_no_earlier_than_the_librarys():
    """The scheduler counts the wire time and the reset gap from that moment."""
    output = plan(chain(output={"driver": "ws281x"})).transfers[0].output
    rendered = []

    def render(_):
        rendered.append(time.monotonic())
        return 0

    output._library = SimpleNamespace(ws2811_wait=lambda _: 0, ws2811_render=render)
    output._swig = SimpleNamespace(ws2811_t_render_wait_time_set=lambda *_: None)
    output._pointer, output._leds = None, [np.zeros((1, 4), np.uint8)]
    assert output.write([bytes(3)]) >= rendered[0]


def test_spi_keeps_its_clock_when_a_reload_to_another_is_refused(launch, shim, standin, tmp_path):
    pi = standin("pi4")
    bridge = launch.bridge(chain(output=SPI), env=pi.env(shim)).ready()
    chains = chain(output=SPI, chip="ws2812b"), chain(output=record(tmp_path / "no/tape"))
    launch.patch.write_text(patch_text(*chains, **on_loopback()))
    bridge.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: "refused" in bridge.log)
    bridge.stop()
    assert {transfer.speed for transfer in pi.transfers()} == {6_250_000}


def test_ws281x_survives_a_failed_init(launch, shim, standin, ws281x):
    pi = standin("pi3")
    pi.put("proc/cpuinfo")
    bridge = launch.bridge(chain(output={"driver": "ws281x"}), env=pi.env(shim))
    assert bridge.wait() == 1
    assert "does not know this board (error -3). Fix: use the spi driver" in bridge.log


def test_a_hung_ws281x_holds_no_gil_and_is_not_opened_twice(launch, shim, standin, ws281x):
    pi = standin("pi3")
    output = {"driver": "ws281x", "gpio": 10}
    bridge = launch.bridge(chain(output=output), env=pi.env(shim)).ready()
    pi.put("dev/spidev0.0.hang")
    play(bridge, b"\1\2\3")
    assert "hangs" in wait_for(lambda: bridge.status()["chains"][0]["fault"])
    launch.patch.write_text(launch.patch.read_text().replace("pixels: 1", "pixels: 2"))
    bridge.popen.send_signal(signal.SIGHUP)
    assert "cannot be reopened" in wait_for(lambda: bridge.status()["reload_error"])
