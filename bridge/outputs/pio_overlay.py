"""How a ws2812-pio device is set up: in the running kernel, and in config.txt for the next boot."""

import os
from typing import NamedTuple

from ..pi import bootfiles
from ..pi.host import Host
from ..pi.tree import Node

_DEFAULTS = {"gpio": "4", "num_leds": "60", "brightness": "255", "rgbw": "off"}


class PioSetup(NamedTuple):
    gpio: str | None
    leds: str
    rgbw: bool
    passes_through: bool
    node: Node | None = None


def running_setups(host: Host) -> list[Node]:
    return [node for node in host.tree.enabled() if node.cells("rpi,num-leds")]


def running_setup(host: Host, device: str) -> PioSetup | None:
    for index, node in enumerate(running_setups(host)):
        if _is_named(node.text("dev-name"), index, device):
            gpio = node.cells("leds-gpios")[1:2]
            return PioSetup(
                str(gpio[0]) if gpio else None,
                str(node.cells("rpi,num-leds")[0]),
                "rpi,rgbw" in node.properties,
                node.cells("rpi,brightness") == (0,),
                node,
            )
    return None


def configured_setup(host: Host, device: str) -> PioSetup | None:
    for index, given in enumerate(bootfiles.overlays(host.config, "ws2812-pio")):
        if _is_named(given.get("dev_name", "leds%d"), index, device):
            keys = _DEFAULTS | given
            rgbw = keys["rgbw"] in bootfiles.TRUE
            return PioSetup(keys["gpio"], keys["num_leds"], rgbw, keys["brightness"] == "0")
    return None


def _is_named(pattern: str, index: int, device: str) -> bool:
    return pattern.replace("%d", str(index)) == os.path.basename(device)
