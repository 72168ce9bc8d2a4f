"""The dpi driver in the installed service, on a display of the kernel's own."""

import random

from tests.emulated.appliance import CHIP, PATCH
from tests.emulated.guest import until
from tests.support import packets
from tests.support.chain_model import BadWaveform
from tests.support.display import FLIP, Scanned
from tests.support.patches import chain, patch_text


def on_24_pins(pixels, **more):
    outputs = ({"driver": "dpi", "gpio": pin, **more} for pin in range(4, 28))
    chains = [chain(pixels=pixels, output=output, universe=None) for output in outputs]
    return patch_text(chains[0] | {"universe": 1}, *chains[1:])


def assert_screen_shows(pi, pixels):
    levels = random.Random(pixels).randbytes(24 * pixels * 3)

    def is_shown():
        for universe, slots in packets.split(levels):
            pi.multicast(universe, slots)
        words = pi.screendump()
        height, width = words.shape
        # QEMU keeps no clock, so the Pi 5's is supplied.
        screen = Scanned(0, FLIP, 6400, width, width, height, height + 3, words)
        try:
            shown = [screen.latched(pin, CHIP, "pi5") for pin in range(4, 28)]
        except (BadWaveform, IndexError):
            return False
        return b"".join(shown) == packets.grb(levels)

    until(is_shown, "the levels on the screen")


def test_packets_reach_all_24_bits_of_a_display_that_the_patch_names(pi):
    pi.write(PATCH, on_24_pins(10))
    pi.run("systemctl reload pixelbridge", status=1)
    assert "overlay is not loaded" in pi.status()["reload_error"]
    assert pi.run(
        "head -c 4 /boot/firmware/overlays/pixelbridge-dpi.dtbo | od -An -tx1"
    ).split() == ["d0", "0d", "fe", "ed"]
    pid = pi.unit("MainPID")
    for pixels in (10, 250):
        pi.apply(on_24_pins(pixels, stand_in="/dev/dri/card0"))
        assert_screen_shows(pi, pixels)
    assert pi.unit("MainPID") == pid
    assert "no pin is driven" in " ".join(pi.status()["warnings"])
    pi.run("systemctl stop pixelbridge")
    assert "code=exited ; status=0" in pi.unit("ExecStopPost")
