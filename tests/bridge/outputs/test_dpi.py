"""The dpi driver in a real `pixelbridge run`, against a stand-in at the system-call boundary."""

import random
import signal
import sys

import pytest
import yaml

from tests.support import packets
from tests.support.display import CLOSE, FLIP, MODESET, TORN, Display
from tests.support.needs import reference
from tests.support.patches import chain, on_loopback, patch_text
from tests.support.process import COMMAND, cli, wait_for
from tests.support.shows import HOUSE, house_wire

CHIP = "sk6812-mini-e"
LEVELS = random.Random(0).randbytes(10240)
# Writes a frame, then some more while the display has a trouble, and then one more.
TROUBLED_WRITES = """
import errno, os, pathlib, sys
from bridge.patch.load import plan_from_text
from bridge.pi.host import Host

host, trouble = Host(), pathlib.Path(os.environ["STANDIN_ROOT"], f"dev/dri/card1.{sys.argv[2]}")
output = plan_from_text(sys.argv[1], host.board).transfers[0].output
output.open(host)
output.write([bytes([1]) * 60])
trouble.touch()
for _ in range(int(sys.argv[3])):
    try:
        output.write([bytes([2]) * 60])
    except OSError as error:
        print(type(error).__name__, errno.errorcode[error.errno], error.strerror)
trouble.unlink()
if sys.argv[2] == "stuck":
    output.write([bytes([3]) * 60])
output.close()
"""


@pytest.fixture
def display(drm, standin):
    return lambda board="pi4": Display(standin(board), drm)


def dpi(gpio, **keys):
    return chain(**{"pixels": 20, "output": {"driver": "dpi", "gpio": gpio}} | keys)


def shows(screen, gpio, wanted, board="pi4"):
    return wait_for(
        lambda: [p for p in screen.pictures[-1:] if p.latched(gpio, CHIP, board) == wanted]
    )


@pytest.mark.parametrize(("board", "function"), [("pi3", "a2"), ("pi4", "a2"), ("pi5", "a1")])
def test_pins_are_routed_to_a_low_picture_and_end_dark_and_low(launch, display, board, function):
    screen = display(board)
    bridge = launch.bridge(dpi(4), dpi(27, pixels=5, universe=2), env=screen.env).ready()
    for number in range(1, 30):
        for universe in (1, 2):
            bridge.send("Art-Net", packets.artdmx(universe, LEVELS[number * universe :][:60]))
    shows(screen, 4, packets.grb(LEVELS[29:89]), board)
    shows(screen, 27, packets.grb(LEVELS[58:73]), board)
    assert [each["output"] for each in bridge.status()["chains"]] == ["dpi GPIO 4", "dpi GPIO 27"]
    assert bridge.stop() == 0

    (routed_at, *routed), (released_at, *released) = screen.pin_changes
    assert (routed, released) == ([{4, 27}, function], [{4, 27}, "op dl"])
    before = [each for each in screen.log if each.offset < routed_at]
    assert [each.kind for each in before[:5]] == [MODESET, *[FLIP] * 4]
    assert all(each.pixels is None for each in before)
    *_, dark, low, closed = screen.log
    assert dark.latched(4, CHIP, board) == screen.pictures[0].latched(4, CHIP, board) == bytes(60)
    assert (low.kind, low.pixels, closed.kind, closed.offset) == (FLIP, None, CLOSE, released_at)
    assert TORN not in [each.kind for each in screen.log]


def test_a_change_of_length_and_pins_needs_no_restart_and_shows_no_dark_frame(launch, display):
    screen = display()
    bridge = launch.bridge(dpi(5), dpi(6), env=screen.env).ready()
    bridge.send("Art-Net", packets.artdmx(1, b"\x40" * 510))
    shows(screen, 5, b"\x40" * 60)
    since = len(screen.pictures)
    launch.patch.write_text(patch_text(dpi(5), dpi(12, pixels=400), **on_loopback()))
    bridge.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: "reloaded" in bridge.log)
    shows(screen, 12, b"\x40" * 510 + bytes(690))
    assert {each.latched(5, CHIP, "pi4") for each in screen.pictures[since:]} == {b"\x40" * 60}
    last_on_6 = [each for each in screen.pictures if each.pin(6).any()][-1]
    assert (last_on_6.latched(6, CHIP, "pi4"), screen.routed) == (bytes(60), {5, 12})
    for before, after in zip(screen.log, screen.log[1:], strict=False):
        assert after.kind not in (MODESET, CLOSE) or before.pixels is None


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda s: s.set("percent", 102), "its clock is wrong"),
        (lambda s: s.set("percent", 98), "its clock is wrong"),
        (lambda s: s.set("percent", 200), "its clock is wrong"),
        (lambda s: s.set("taken"), "a desktop, a splash screen or another program"),
        (lambda s: s.pi.put("sys/class/drm/card1/device/graphics/fb0/name"), "fbdev_emulation=0"),
        (lambda s: s.pi.node("pixelbridge-dpi", {"bus-format": [0x1009]}), "overlay is not loaded"),
        (lambda s: s.pi.give_pins("soc/serial@7e201000", [14, 15]), "the serial port"),
        (lambda s: s.pi.put("pins/broken"), "pinctrl failed: Must be root"),
    ],
)
def test_a_fault_at_opening_routes_no_pin_and_sends_no_pulse(launch, display, spoil, expected):
    spoil(screen := display())
    bridge = launch.bridge(dpi(14), env=screen.env)
    assert bridge.wait() == 1
    assert expected in bridge.log
    assert "Fix: " in bridge.log
    assert not screen.pin_changes
    assert not screen.pictures


@pytest.mark.parametrize("trouble", ["stuck", "eager"])
def test_a_display_that_stops_scanning_is_a_fault_and_is_reopened(launch, display, trouble):
    screen = display()
    bridge = launch.bridge(dpi(5), env=screen.env).ready()
    screen.set(trouble)

    def has_failed():
        bridge.send("Art-Net", packets.artdmx(1, b"\x07" * 60))
        return bridge.status()["chains"][0]["failures"]

    wait_for(has_failed)
    wait_for(lambda: screen.pin_changes[1:])
    assert screen.pin_changes[1][2] == "op dl"
    screen.clear(trouble)
    bridge.send("Art-Net", packets.artdmx(1, b"\x09" * 60))
    shows(screen, 5, b"\x09" * 60)
    wait_for(lambda: bridge.status()["healthy"])


@pytest.mark.parametrize(
    ("board", "pixels", "restarts"),
    [("pi5", 1636, True), ("pi5", 1637, False), ("pi4", 2000, True)],
)
def test_a_display_starts_again_unless_the_patch_was_warned_of(
    launch, display, board, pixels, restarts
):
    screen = display(board)
    first = launch.bridge(dpi(5, pixels=pixels), env=screen.env).ready()
    assert first.stop() == 0
    second = launch.bridge(dpi(5, pixels=pixels), env=screen.env)
    wait_for(lambda: "ready:" in second.log or second.popen.poll() is not None)
    assert ("ready:" in second.log) == restarts
    assert ("may not start again" not in first.log) == restarts
    assert restarts or "does not start scanning. Fix: try again" in second.log
    assert screen.routed == ({5} if restarts else set())


@pytest.mark.parametrize(
    ("trouble", "tries", "expected", "shown"),
    [
        ("stuck", 3, "NothingSent EBUSY Device or resource busy", [1, 3]),
        ("mute", 1, "TimeoutError ETIMEDOUT the display has stopped scanning", [1, 2]),
    ],
)
def test_only_a_refused_flip_says_that_nothing_was_sent(
    launch, display, trouble, tries, expected, shown
):
    screen = display()
    arguments = (patch_text(dpi(5)), trouble, tries)
    writes = launch(sys.executable, "-c", TROUBLED_WRITES, *arguments, env=screen.env)
    assert (writes.wait(), writes.log.splitlines()) == (0, [expected] * tries)
    assert [each.latched(5, CHIP, "pi4")[0] for each in screen.pictures] == shown
    assert TORN not in [each.kind for each in screen.log]


def test_after_a_crash_the_stop_step_or_the_next_start_returns_the_pins(launch, display):
    screen = display()

    def crash():
        bridge = launch.bridge(dpi(5), dpi(20), env=screen.env).ready()
        assert launch(*COMMAND, "release-pins", env=screen.env).wait() == 0
        bridge.stop(signal.SIGKILL)
        assert screen.routed == {5, 20}

    crash()
    assert launch(*COMMAND, "release-pins", env=screen.env).wait() == 0
    assert not screen.routed
    crash()
    bridge = launch.bridge(dpi(6), env=screen.env).ready()
    assert screen.routed == {6}
    bridge.stop(signal.SIGKILL)
    # The pins of a real screen are not this project's to take.
    (screen.pi.root / "proc/device-tree/pixelbridge-dpi").rename(screen.pi.root / "gone")
    assert launch(*COMMAND, "release-pins", env=screen.env).wait() == 0
    assert screen.routed == {6}


@pytest.mark.parametrize("hat", [[], ["--hat", "dpipixels-24"]])
def test_the_house_show_fits_one_pi_4_and_lights_every_port(launch, display, hat):
    screen, show = display(), reference("xlights/house-show")
    patch = yaml.safe_load(cli("import", "xlights", show, "--board", "pi4", *hat).stdout)
    bridge = launch.bridge(*patch.pop("chains"), env=screen.env, **patch).ready()
    for universe, slots in packets.split(LEVELS, 512):
        bridge.send("sACN", packets.sacn(universe, slots))
    pins = [int(each["output"].split()[-1]) for each in bridge.status()["chains"]]
    assert not hat or pins == [14, 23, 18, 15, 9, 17, 6, 25, 8, 24, 5]
    wait_for(lambda: screen.pictures and any(screen.pictures[-1].latched(pins[-1], CHIP, "pi4")))
    for pin, port in zip(pins, HOUSE, strict=True):
        shown = list(screen.pictures[-1].latched(pin, CHIP, "pi4"))
        assert shown == pytest.approx(house_wire(LEVELS, port), abs=0.501)
