"""Finds the devices that are using given pins, and says which setting would free them."""

from collections.abc import Iterable, Iterator

from ..base.errors import Fault
from ..base.fixes import APPLY_BOOT
from . import bootfiles
from .host import Host
from .tree import Node

# For each prefix of a node's name: what the device is, and how to free its pins.
_KINDS = {
    "i2c": ("I2C", "remove 'dtparam=i2c_arm=on' or the i2c overlay from config.txt"),
    "i2s": ("I2S audio", "remove 'dtparam=i2s=on' and any sound card's overlay from config.txt"),
    "onewire": ("1-Wire", "remove 'dtoverlay=w1-gpio' from config.txt"),
    "serial": (
        "the serial port",
        "turn the serial console and port off in raspi-config, and remove any uart overlay",
    ),
    "spi": ("SPI", "remove 'dtparam=spi=on' or that bus's overlay from config.txt"),
    "ws2812": ("a pio chain", f"{APPLY_BOOT} on the patch"),
}
_SPI0_SECOND_SELECT_PIN = 7


def pin_conflicts(
    host: Host, pins: Iterable[int], ignore: Iterable[Node | None] = ()
) -> Iterator[Fault]:
    """Yield a fault for each device that the running kernel has given any of the pins to.

    `ignore` holds the caller's own devices.
    """
    pins_by_device: dict[Node, list[int]] = {}
    ignored_paths = {node.path for node in ignore if node}
    for pin in sorted(pins):
        for node in host.pin_users.get(pin, ()):
            if node.path not in ignored_paths:
                pins_by_device.setdefault(node, []).append(pin)
    for node, held in pins_by_device.items():
        kind = next((kind for kind in _KINDS if node.name.startswith(kind)), "")
        title, fix = _KINDS.get(kind, ("another device", "remove its overlay from config.txt"))
        if node is host.tree.labelled("spi0") and held == [_SPI0_SECOND_SELECT_PIN]:
            fix = f"put '{bootfiles.SPI0_ALONE}' in config.txt"
        listed = ", ".join(map(str, held))
        yield Fault(
            f"GPIO {listed} is in use by {title} ({node.name})",
            f"{fix}, then reboot; or use other pins",
        )
