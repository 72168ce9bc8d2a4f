"""The enable pins of a HAT's ports, in a real `pixelbridge run` on the stand-in display."""

import signal

import pytest

from tests.support import packets
from tests.support.display import Display
from tests.support.patches import chain, on_loopback, patch_text, plan
from tests.support.process import COMMAND, cli, wait_for
from tests.support.standin import CMDLINE, CONFIG

CHIP = "sk6812-mini-e"


@pytest.fixture
def screen(drm, standin):
    return Display(standin("pi4"), drm)


def dpi(pixels=20, **output):
    return chain(pixels=pixels, output={"driver": "dpi", **output})


def light(bridge, screen, gpio):
    bridge.send("Art-Net", packets.artdmx(1, b"\x40" * 510))
    wait_for(lambda: any(any(p.latched(gpio, CHIP, "pi4")) for p in screen.pictures[-1:]))


def reload(launch, bridge, *chains, outcome="reloaded", **top):
    before = bridge.log.count(outcome)
    launch.patch.write_text(patch_text(*chains, **top, **on_loopback()))
    bridge.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: bridge.log.count(outcome) > before)


def changes(screen, pin):
    return [(at, state) for at, pins, state in screen.pin_changes if pin in pins]


def states(screen, pin):
    return {state for _, state in changes(screen, pin)}


def assert_dark_when_switched_off(screen, data, enable):
    off_at, state = changes(screen, enable)[-1]
    last = [each for each in screen.pictures if each.pin(data).any()][-1]
    assert (state, any(last.latched(data, CHIP, "pi4"))) == ("op dl", False)
    # A later flip shows that the dark frame had a whole scan.
    assert any(last.offset < each.offset < off_at for each in screen.log)


def on_patch(pi, command, *chains, **top):
    pi.put("patch.yaml", patch_text(*chains, **top))
    return cli(*command.split(), "--root", pi.root, pi.root / "patch.yaml").stdout


@pytest.mark.parametrize(
    ("hat", "output", "data", "enable"),
    [
        ("k2-pi0", {"port": 1}, 11, 13),
        ("k2-pi0", {"port": 2}, 5, 26),
        ("k2-pi-servo", {"port": 1}, 22, 15),
        ("k2-pi-servo", {"gpio": 23}, 23, 27),
    ],
)
def test_a_port_is_on_from_before_its_first_frame_until_after_its_dark_one(
    launch, screen, hat, output, data, enable
):
    bridge = launch.bridge(dpi(**output), hat=hat, env=screen.env).ready()
    light(bridge, screen, data)
    assert (screen.routed, screen.high) == ({data}, {enable})
    assert changes(screen, enable)[0][0] <= screen.pictures[0].offset
    assert "no effect" not in bridge.log
    assert bridge.stop() == 0
    assert_dark_when_switched_off(screen, data, enable)


@pytest.mark.parametrize("lit", [True, False])
def test_a_reload_switches_only_the_ports_that_come_and_go(launch, screen, lit):
    bridge = launch.bridge(dpi(port=1), hat="k2-pi0", env=screen.env).ready()
    reload(launch, bridge, dpi(30, port=1), dpi(port=2), hat="k2-pi0")
    assert screen.high == {13, 26}
    if lit:
        light(bridge, screen, 5)
    reload(launch, bridge, dpi(40, port=1), hat="k2-pi0")
    assert (screen.high, states(screen, 13)) == ({13}, {"op dh"})
    assert_dark_when_switched_off(screen, 5, 26)
    reload(launch, bridge, chain())
    assert_dark_when_switched_off(screen, 11, 13)


def test_naming_the_hat_in_a_reload_switches_its_port_on(launch, screen):
    bridge = launch.bridge(dpi(gpio=5), env=screen.env).ready()
    assert not screen.high
    reload(launch, bridge, dpi(gpio=5), hat="k2-pi0")
    assert screen.high == {26}


def test_a_lit_port_stays_on_while_its_display_is_retried(launch, screen):
    bridge = launch.bridge(dpi(port=1), hat="k2-pi0", env=screen.env).ready()
    light(bridge, screen, 11)
    screen.set("stuck")
    bridge.send("Art-Net", packets.artdmx(1, bytes(60)))
    # The third failure comes after an open that failed too.
    wait_for(lambda: bridge.status()["chains"][0]["failures"] > 2)
    screen.clear("stuck")
    wait_for(lambda: bridge.status()["healthy"])
    assert states(screen, 13) == {"op dh"}


@pytest.mark.parametrize("set_up", [True, False])
def test_release_pins_switches_the_ports_off_after_a_crash(launch, screen, set_up):
    if set_up:
        on_patch(screen.pi, "boot-config --apply", dpi(port=2), hat="k2-pi0")
    bridge = launch.bridge(dpi(port=2), hat="k2-pi0", env=screen.env).ready()
    screen.pi.put("pins/27", "op dh\n")
    assert launch(*COMMAND, "release-pins", env=screen.env).wait() == 0
    assert screen.high == {26, 27}
    bridge.stop(signal.SIGKILL)
    assert launch(*COMMAND, "release-pins", env=screen.env).wait() == 0
    assert (screen.high, screen.routed) == ({27}, set())


@pytest.mark.parametrize(
    ("top", "data_state", "left_high"), [({"hat": "k2-pi0"}, "op dl", set()), ({}, "a2", {26})]
)
def test_release_pins_tells_an_enable_pin_from_another_programs_by_the_boot_settings(
    launch, screen, top, data_state, left_high
):
    on_patch(screen.pi, "boot-config --apply", dpi(gpio=5), **top)
    screen.pi.put("pins/5", f"{data_state}\n")
    screen.pi.put("pins/26", "op dh\n")
    assert launch(*COMMAND, "release-pins", env=screen.env).wait() == 0
    assert (screen.high, screen.routed) == (left_high, set())


@pytest.mark.parametrize("other", [dpi(gpio=13), chain(output={"driver": "ws281x", "gpio": 13})])
def test_a_chain_on_an_enable_pin_loads_but_keeps_dpi_from_opening(other):
    for chains in ([dpi(port=1), other], [other, dpi(port=1)]):
        patch = plan(*chains, hat="k2-pi0", board="pi4")
        [barred] = [each.output for each in patch.transfers if each.output.hazards]
        assert barred.title.startswith("dpi")
        assert any("will not open: it needs GPIO 13" in text for text in patch.warnings)
        assert "enable pin" in barred.hazards[0].fix
        assert "GPIO 13" not in barred.claims()
    patch = plan(dpi(port=2), other, hat="k2-pi0", board="pi4")
    assert not any(each.output.hazards for each in patch.transfers)
    assert "GPIO 26" in patch.transfers[0].claims
    assert any("fuses" in note for note in patch.notes)


def test_gpio_15_is_taken_from_the_serial_port_only_for_its_own_port(screen):
    pi = screen.pi
    pi.give_pins("soc/serial@1", [14, 15])
    for port, line, takes_serial in ((2, "gpio=23,27=op,dl", False), (1, "gpio=15,22=op,dl", True)):
        pi.put(CONFIG)
        pi.put(CMDLINE, "console=serial0,115200 rootwait\n")
        said = on_patch(pi, "doctor", dpi(port=port), hat="k2-pi-servo")
        assert ("GPIO 15 is in use by the serial port" in said) == takes_serial
        on_patch(pi, "boot-config --apply", dpi(port=port), hat="k2-pi-servo")
        assert line in pi.host.config
        assert ("enable_uart=0" in pi.host.config) == takes_serial
        assert ("serial0" not in (pi.root / CMDLINE).read_text()) == takes_serial
