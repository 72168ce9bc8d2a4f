"""`pixelbridge verify` with the real drivers, against stand-ins at the system-call boundary."""

import errno
import importlib.util
import os
import pty
import re
import signal
import subprocess

import pytest

from tests.support.chain_model import latch, spi_step_ns
from tests.support.display import Display
from tests.support.dma import STEP_NS, Dma, serialised
from tests.support.jumper import (
    MOSI,
    SOURCE_HZ,
    Miso,
    build_miso,
    dpi_wire,
    pio_bytes,
    pio_wire,
    pwm_wire,
    spi_wire,
)
from tests.support.needs import ROOT, missing
from tests.support.patches import chain, patch_text
from tests.support.process import COMMAND, cli
from tests.support.standin import BUFSIZ, CMDLINE, CONFIG, StandIn

CHIP = "sk6812-mini-e"
SPI, PIO = {"driver": "spi"}, {"driver": "pio", "gpio": 18}
REPORT = "pixelbridge-verify.txt"
# Many captures are drawn for one run.
PATIENCE = 120


class Workbench:
    """A Pi with a patch and a jumper, and the folder that its user is in."""

    def __init__(self, folder, libraries, board, chains, top):
        self.pi, self.folder = StandIn(folder / "pi", board), folder / "home"
        self.folder.mkdir()
        (self.folder / "patch.yaml").write_text(patch_text(*chains, **top))
        self.miso = Miso(SOURCE_HZ[board], None)
        self.env = self.pi.env(libraries) | {"STANDIN_MISO": self.miso.name, "PYTHONPATH": ROOT}
        self.prefix, self.process = [], None

    def start(self, *arguments, stdin=subprocess.DEVNULL):
        self.process = subprocess.Popen(
            [*self.prefix, *COMMAND, "verify", "patch.yaml", *arguments],
            cwd=self.folder,
            env=os.environ | self.env,
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def finish(self, status):
        text, _ = self.process.communicate(timeout=PATIENCE)
        assert (self.process.returncode, "Traceback" in text) == (status, False), text
        return text

    def run(self, status, *arguments):
        self.start(*arguments)
        return self.finish(status)

    def refuses(self, status, *arguments):
        text = self.run(status, *arguments)
        assert not self.miso.transfers
        assert not any(device.stat().st_size for device in self.pi.root.glob("dev/[ls]*0"))
        assert not (self.folder / REPORT).exists()
        return text

    def spi_frames(self, device="spidev0.0"):
        sent = self.pi.transfers(device) + (self.miso.transfers if device == "spidev0.0" else [])
        return [
            latch(each.data, spi_step_ns(self.miso.source_hz, each.speed), CHIP)
            for each in sorted(sent)
            if any(each.data)
        ]


@pytest.fixture(scope="session")
def libraries(shim, tmp_path_factory):
    return f"{build_miso(tmp_path_factory.mktemp('miso'))} {shim}"


@pytest.fixture
def bench(tmp_path, libraries):
    made = []

    def make(board, *chains, **top):
        made.append(Workbench(tmp_path, libraries, board, chains, top))
        return made[-1]

    yield make
    for each in made:
        if each.process:
            each.process.kill()
            each.process.wait()
        each.miso.shutdown()
        each.miso.server_close()


@pytest.fixture
def pio_bench(bench):
    def make(pixels=60, **keys):
        made = bench("pi5", chain(pixels=pixels, output=PIO, **keys))
        made.pi.add_pio(pixels)
        made.miso.wire = pio_wire(made.pi)
        return made

    return make


@pytest.fixture
def spi_bench(bench):
    made = bench("pi4", chain(pixels=300, output=SPI))
    made.miso.wire = MOSI
    return made


def measured(text, name):
    return float(re.search(rf"^{name} +([\d.]+)", text, re.M)[1])


@pytest.mark.parametrize(("pixels", "idle_clocks"), [(60, 0), (60, 1), (2000, 0)])
def test_pio_is_measured_dimly_and_left_dark(pio_bench, pixels, idle_clocks):
    bench = pio_bench(pixels, max_current_ma=pixels + 20)
    bench.miso.idle_clocks = idle_clocks
    text = bench.run(0)
    assert text.index("Join header pin 12 (GPIO 18) to header pin 21 (GPIO 9)") < text.index("T0H")
    assert (measured(text, "T0H"), measured(text, "T1H")) == pytest.approx((375, 875), abs=10)
    assert measured(text, "reset") >= 1000
    assert ("40 ns unsampled between bytes" in text) == bool(idle_clocks)
    assert f"{3 * pixels} of {3 * pixels} seen" in text
    *known, last = map(pio_bytes, bench.pi.transfers("leds0"))
    assert f"Read     {known[0][:12].hex(' ')}" in text
    assert all(0 < sum(frame) * 13 / 255 <= 20 for frame in known)
    assert last == bytes(3 * pixels)
    assert not any(any(transfer.data) for transfer in bench.miso.transfers)
    report = (bench.folder / REPORT).read_text()
    assert report in text
    assert "Raspberry Pi 5 Model B" in report
    assert report.endswith("Result: PASS\n")


def test_captures_go_on_until_one_holds_the_frame(pio_bench):
    bench = pio_bench()
    wire, misses = bench.miso.wire, [None] * 12

    def fall_between_frames():
        bench.miso.wire = misses.pop() if misses and bench.pi.transfers("leds0") else wire

    bench.miso.on_read = fall_between_frames
    assert measured(bench.run(0), "Method") > 12


def test_another_spi_bus_is_sampled(bench):
    bench = bench("pi5", chain(pixels=100, output=SPI | {"device": "/dev/spidev2.0"}))
    bench.pi.put("dev/spidev2.0")
    bench.miso.wire = spi_wire(bench.pi, "spidev2.0", SOURCE_HZ["pi5"])
    text = bench.run(0)
    assert "header pin 3 (GPIO 2)" in text
    assert (measured(text, "T0H"), measured(text, "T1H")) == (320, 800)
    assert bench.spi_frames("spidev2.0")[-1] == bytes(300)


@pytest.mark.parametrize(("name", "channel", "status"), [("a", 0, 0), ("b", 1, 0), ("b", 0, 1)])
def test_each_pwm_chain_is_told_from_the_other_on_its_transfer(bench, name, channel, status):
    if importlib.util.find_spec("_rpi_ws281x") is None:
        missing("rpi_ws281x is not installed")
    bench = bench(
        "pi3",
        chain(name="a", pixels=1024, output={"driver": "ws281x", "gpio": 18}),
        chain(name="b", pixels=5, output={"driver": "ws281x", "gpio": 13}),
    )
    with Dma(bench.pi.root / "dev/mem") as dma:
        bench.miso.wire = pwm_wire(dma, channel)
        text = bench.run(status, "--chain", name)
    assert ("not another chain's pin" if status else "17 ns over") in text
    for lane in (0, 1):
        last = serialised(dma.transfers[10][-1][lane::2])
        assert not any(latch(last + bytes(100), STEP_NS, CHIP, slack_ns=17))


def test_the_sampling_buss_own_output_is_read_back_and_timed(spi_bench):
    text = spi_bench.run(0)
    assert "Join header pin 19 (GPIO 10) to header pin 21 (GPIO 9)" in text
    assert measured(text, "clock") == 160
    assert measured(text, "write") >= 300 * 24 * 1.28e-3
    assert "900 of 900 seen" in text
    *known, last = spi_bench.spi_frames()
    assert len(set(known)) == 1
    assert any(known[0])
    assert last == bytes(900)


def test_a_slow_sampling_bus_is_found_before_any_frame_is_sent_on_it(spi_bench):
    spi_bench.miso.idle_clocks = 1
    assert "No frame was sent" in spi_bench.run(1)
    assert spi_bench.spi_frames() == []


def test_a_driver_whose_own_transfers_take_too_long_fails(spi_bench):
    spi_bench.env["STANDIN_WRITE_DELAY_US"] = "5000"
    assert "the driver's transfer took" in spi_bench.run(1)


@pytest.mark.parametrize("idle_clocks", [3, -1])
def test_a_sampler_that_cannot_measure_says_so_and_sends_nothing(pio_bench, idle_clocks):
    bench = pio_bench()
    bench.miso.wire, bench.miso.idle_clocks = None, idle_clocks
    assert f"SPI0 takes {8 + idle_clocks}.0 clocks a byte" in bench.run(1)
    assert not bench.pi.transfers("leds0")


def test_a_slow_pin_fails_with_a_report(pio_bench):
    bench = pio_bench(10)
    bench.miso.wire = pio_wire(bench.pi, (412, 962, 1375))
    bench.run(1)
    report = (bench.folder / REPORT).read_text()
    assert "the signal is slow" in report
    assert report.endswith("Result: FAIL\n")


def test_a_missing_jumper_fails_with_the_pins_to_join(spi_bench):
    spi_bench.miso.wire = None
    assert "MISO stayed low\n      Fix: join header pin 19 (GPIO 10)" in spi_bench.run(1)
    assert spi_bench.spi_frames()[-1] == bytes(900)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_stops_the_test_with_a_dark_frame(pio_bench, number):
    bench = pio_bench()
    bench.miso.on_read = lambda: bench.pi.transfers("leds0") and bench.process.send_signal(number)
    assert "stopped before the test was done" in bench.run(1)
    first, *_, last = bench.pi.transfers("leds0")
    assert (any(first.data), any(last.data)) == (True, False)
    assert not (bench.folder / REPORT).exists()


def test_under_nohup_a_closed_terminal_does_not_stop_the_test(pio_bench):
    bench = pio_bench()
    bench.prefix = ["nohup"]
    bench.miso.on_read = lambda: bench.process.send_signal(signal.SIGHUP)
    bench.run(0)
    assert (bench.folder / REPORT).read_text().endswith("Result: PASS\n")


def test_a_sampler_that_fails_midway_leaves_the_chain_dark(pio_bench):
    bench = pio_bench()
    bench.miso.on_read = lambda: setattr(
        bench.miso, "error", errno.EIO if bench.pi.transfers("leds0") else 0
    )
    assert "cannot sample with /dev/spidev0.0 (Input/output error). Fix:" in bench.run(1)
    assert not any(bench.pi.transfers("leds0")[-1].data)


@pytest.mark.parametrize("running", [PIO, SPI])
def test_it_refuses_beside_a_bridge_on_either_the_pin_or_the_sampling_bus(
    pio_bench, launch, shim, standin, running
):
    other = standin("pi5")
    other.add_pio(60)
    launch.bridge(chain(pixels=60, output=running), env=other.env(shim)).ready()
    assert "sudo systemctl stop pixelbridge" in pio_bench().refuses(1)


@pytest.mark.parametrize(
    ("board", "outputs", "expected"),
    [
        ("pi5", [{"driver": "virtual"}], "virtual output, so there is no pin to measure. Fix:"),
        ("pi5", [PIO | {"gpio": 9}], "uses GPIO 9, which the sampling bus, SPI0, needs. Fix:"),
        ("pi5", [PIO, PIO | {"gpio": 11, "device": "/dev/leds1"}], "'chain-2' uses GPIO 11"),
        ("pi5", [{"driver": "pio"}], "add 'gpio:'"),
        ("pi3", [{"driver": "ws281x", "gpio": 10}], "{driver: spi}"),
        ("pi4", [PIO], "needs a Pi 5"),
    ],
)
def test_a_patch_that_cannot_be_measured_is_refused(bench, board, outputs, expected):
    assert expected in bench(board, *(chain(output=each) for each in outputs)).refuses(2)


def test_everything_that_the_sampler_lacks_is_named_at_once(pio_bench):
    bench = pio_bench()
    (bench.pi.root / "dev/spidev0.0").unlink()
    bench.pi.put(BUFSIZ, "65532\n")
    text = bench.refuses(1)
    assert "/dev/spidev0.0 does not exist. Fix: put 'dt" in text
    assert "add 'spidev.bufsiz=65536'" in text


def test_a_new_pi_with_a_dpi_patch_is_told_every_need_and_one_command(bench):
    bench = bench("pi4", chain(output={"driver": "dpi", "gpio": 5}))
    pi = bench.pi
    for name in (BUFSIZ, "dev/spidev0.0"):
        (pi.root / name).unlink()
    pi.put(CONFIG)
    pi.run_core(200, 500)
    pi.give_pins("onewire@9", [9])
    text = bench.refuses(1)
    for need in ("pixelbridge-dpi", "spi0-1cs", "bufsiz=65536", "core_freq_min=500", "1-Wire"):
        assert need in text
    assert "sudo pixelbridge boot-config --apply --verify patch.yaml" in text.splitlines()[-1]
    cli("boot-config", "--apply", "--verify", "--root", pi.root, bench.folder / "patch.yaml")
    assert not re.search("boot-config --apply --verify|put '|add '", bench.refuses(1))


def test_a_running_bridge_does_not_hide_the_other_needs(pio_bench, launch, shim, standin):
    launch.bridge(chain(output=SPI), env=standin("pi5").env(shim)).ready()
    bench = pio_bench()
    bench.pi.put(BUFSIZ, "4096\n")
    bench.pi.put(CMDLINE, "spidev.bufsiz=65536\n")
    text = bench.refuses(1)
    assert "sudo systemctl stop pixelbridge" in text
    assert "a capture needs 65536. Fix: reboot, since" in text


def test_an_unpinned_core_clock_is_refused_for_any_driver(bench):
    bench = bench("pi4", chain(output={"driver": "ws281x"}))
    bench.pi.put(CONFIG, "dtparam=spi=on\n")
    bench.pi.run_core(200, 500)
    assert "core_freq_min=500" in bench.refuses(1)


def test_another_kind_of_computer_is_refused(spi_bench):
    spi_bench.pi.put("proc/device-tree/model")
    spi_bench.pi.put("proc/cpuinfo")
    assert "this is not a Raspberry Pi" in spi_bench.refuses(1)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--chain", "chain1"], "did you mean 'chain-1'?"),
        (["--report", "patch.yaml"], "already exists"),
        (["--report", ".", "--force"], "not a regular file"),
        (["--report", "no/such/folder"], "a folder that you can write"),
        (["--report", "x" * 300], "File name too long"),
    ],
)
def test_a_mistake_in_the_options_is_refused_before_the_test(spi_bench, arguments, expected):
    assert expected in spi_bench.refuses(2, *arguments)


def test_an_earlier_report_is_kept_unless_forced(spi_bench):
    first = spi_bench.folder / REPORT
    first.write_text("mine")
    assert "pixelbridge-verify-2.txt" in spi_bench.run(0)
    assert first.read_text() == "mine"
    assert "PASS" in (spi_bench.folder / "pixelbridge-verify-2.txt").read_text()
    spi_bench.run(0, "--report", REPORT, "--force")
    assert "PASS" in first.read_text()


def test_a_terminal_is_asked_first_and_the_first_wired_chain_is_the_default(bench):
    bench = bench("pi4", chain(name="screen"), chain(name="porch", output=SPI))
    bench.miso.wire = MOSI
    keyboard, terminal = pty.openpty()
    bench.start(stdin=terminal)
    text = ""
    while not text.endswith("Press Enter to start"):
        text += bench.process.stdout.read(1) or pytest.fail(text)
    assert "Testing 'porch'" in text
    assert not bench.miso.transfers
    os.write(keyboard, b"\n")
    bench.finish(0)
    bench.start("--yes", stdin=terminal)
    assert "Press Enter" not in bench.finish(0)
    os.close(keyboard)
    os.close(terminal)


def test_control_characters_stay_text(spi_bench):
    spi_bench.pi.put("proc/device-tree/model", "Raspberry Pi 4 \x1b[2J\nResult: FAIL\0")
    text = spi_bench.run(0) + (spi_bench.folder / REPORT).read_text()
    assert text.count(r"\x1b[2J\nResult: FAIL") == 2


@pytest.mark.parametrize("board", ["pi3", "pi5"])
def test_a_dpi_chain_is_measured_against_its_own_chip(bench, drm, board):
    chains = [
        chain(name=chip, chip=chip, pixels=pixels, output={"driver": "dpi", "gpio": pin})
        for chip, pixels, pin in ((CHIP, 300, 5), ("ws2811", 100, 6))
    ]
    made = bench(board, *chains)
    screen = Display(made.pi, f"{drm.split()[0]} {made.env['LD_PRELOAD']}")
    made.env |= screen.env
    made.miso.wire = dpi_wire(screen, 6, board)
    text = made.run(0, "--chain", "ws2811")
    assert "header pin 31 (GPIO 6)" in text
    assert (measured(text, "T0H"), measured(text, "T1H")) == pytest.approx((312, 938), abs=10)
    assert screen.pictures[-1].latched(6, "ws2811", board) == bytes(300)
    assert not screen.routed
