"""Who else has a pin, in words that lead to the setting which gave it away."""

from collections.abc import Iterable, Iterator

from ..base.errors import Fault
from . import bootfiles
from .host import Host
from .tree import Node

# By the start of a node's name: what it is, and how to free its pins.
_KINDS = {
    "i2c": ("I2C", "remove 'dtparam=i2c_arm=on' or the i2c overlay from config.txt"),
    "i2s": ("I2S audio", "remove 'dtparam=i2s=on' and any sound card's overlay from config.txt"),
    "onewire": ("1-Wire", "remove 'dtoverlay=w1-gpio' from config.txt"),
    "serial": (
        "the serial port",
        "turn the serial console and port off in raspi-config, and remove any uart overlay",
    ),
    "spi": ("SPI", "remove 'dtparam=spi=on' or that bus's overlay from config.txt"),
    "ws2812": ("a pio chain", "run 'sudo pixelbridge boot-config --apply' on the patch"),
}
_SECOND_SELECT = 7


def clashes(host: Host, pins: Iterable[int], own: Iterable[Node | None] = ()) -> Iterator[Fault]:
    """One fault for each other device that the running kernel has given any of the pins."""
    taken: dict[Node, list[int]] = {}
    ours = {node.path for node in own if node}
    for pin in sorted(pins):
        for node in host.pin_users.get(pin, ()):
            if node.path not in ours:
                taken.setdefault(node, []).append(pin)
    for node, held in taken.items():
        kind = next((kind for kind in _KINDS if node.name.startswith(kind)), "")
        title, fix = _KINDS.get(kind, ("another device", "remove its overlay from config.txt"))
        if node is host.tree.labelled("spi0") and held == [_SECOND_SELECT]:
            fix = f"put '{bootfiles.SPI0_ALONE}' in config.txt"
        listed = ", ".join(map(str, held))
        yield Fault(
            f"GPIO {listed} is in use by {title} ({node.name})",
            f"{fix}, then reboot; or use other pins",
        )
