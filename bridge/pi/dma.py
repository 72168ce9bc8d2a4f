"""Finds which DMA channels are safe to use, and which the running kernel has taken."""

import re

from .boards import Board
from .host import Host

# The DMA channels of RP1, the Pi 5's I/O chip. An SPI bus holds two from boot, and each PIO chain
# needs one.
RP1_CHANNELS = 8
_LEGACY_CHANNEL = 0


def safe_channels(board: Board | None) -> list[int]:
    """Return the DMA channels that rpi_ws281x may use, best first.

    The firmware and the SD card use those below 8, and a Pi 4's channels 11 to 14 are of another
    design. The kernel allocates the rest from the lowest number up.
    """
    return [10, 9, 8] if board and board.name == "pi4" else [10, 9, 8, 11, 12, 13, 14]


def channels_in_use(host: Host) -> set[int]:
    """Return the hardware numbers of the DMA channels that the kernel is using.

    sysfs numbers each controller's channels from 0 with no gaps, so the controller's channel mask
    is needed to find the hardware numbers.
    """
    controllers: dict[str, dict[int, bool]] = {}
    for name in host.names_in("/sys/class/dma"):
        if match := re.fullmatch(r"(dma\d+)chan(\d+)", name):
            in_use = host.read(f"/sys/class/dma/{name}/in_use") == "1"
            controllers.setdefault(match[1], {})[int(match[2])] = in_use
    used = set()
    for controller, channels in controllers.items():
        node = f"/sys/class/dma/{controller}chan{min(channels)}/device/of_node"
        mask = int.from_bytes(host.read_bytes(f"{node}/brcm,dma-channel-mask"))
        numbers = [number for number in range(16) if mask >> number & 1] or list(range(16))
        # Raspberry Pi's kernel keeps channel 0 for an older interface, and does not list it.
        if mask and numbers[0] == _LEGACY_CHANNEL and len(channels) < len(numbers):
            del numbers[0]
        used |= {numbers[n] for n, in_use in channels.items() if in_use and n < len(numbers)}
    return used


def rp1_channels_held(host: Host) -> int:
    """Count the RP1 DMA channels that enabled devices other than PIO hold."""
    on_rp1 = (node for node in host.tree.enabled() if "/rp1/" in node.path)
    devices = (node for node in on_rp1 if not node.name.startswith("pio"))
    return sum(len(node.text("dma-names").split("\0")) for node in devices if node.cells("dmas"))
