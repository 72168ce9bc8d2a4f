"""Which DMA channels are free, by the device trees and by the running kernel."""

import re

from .boards import Board
from .host import Host

# RP1 has eight. An SPI bus holds two from boot, and each PIO chain needs one.
RP1_CHANNELS = 8
_LEGACY_CHANNEL = 0


def safe_channels(board: Board | None) -> list[int]:
    """Best first. The firmware and the SD card have those below 8, and a Pi 4's 11 to 14 are of
    another design. The kernel hands out the rest from the bottom."""
    return [10, 9, 8] if board and board.name == "pi4" else [10, 9, 8, 11, 12, 13, 14]


def channels_in_use(host: Host) -> set[int]:
    """sysfs numbers each controller's channels from 0, leaving out those that it does not have."""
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
        # Raspberry Pi's kernel keeps the first for an older interface, and does not list it.
        if mask and numbers[0] == _LEGACY_CHANNEL and len(channels) < len(numbers):
            del numbers[0]
        used |= {numbers[n] for n, in_use in channels.items() if in_use and n < len(numbers)}
    return used


def rp1_channels_held(host: Host) -> int:
    """By the devices other than PIO that the running kernel has enabled."""
    devices = (n for n in host.tree.enabled() if "/rp1/" in n.path and not n.name.startswith("pio"))
    return sum(len(node.text("dma-names").split("\0")) for node in devices if node.cells("dmas"))
