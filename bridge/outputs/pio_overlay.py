"""Reads a ws2812-pio device's settings from the running kernel, or from config.txt."""

import os
from typing import NamedTuple

from ..pi import bootfiles
from ..pi.host import Host
from ..pi.tree import Node

_DEFAULTS = {"gpio": "4", "num_leds": "60", "brightness": "255", "rgbw": "off"}


class PioSetup(NamedTuple):
    """The overlay parameters of one ws2812-pio device."""

    gpio: str | None
    leds: str
    rgbw: bool
    # True with brightness=0, where the kernel sends the bytes with no gamma of its own.
    passes_through: bool
    # The device's node, if the settings came from the running kernel.
    node: Node | None = None


def running_setups(host: Host) -> list[Node]:
    """Return the device tree node of each enabled ws2812-pio device."""
    return [node for node in host.tree.enabled() if node.cells("rpi,num-leds")]


def running_setup(host: Host, device: str) -> PioSetup | None:
    """Return the device's settings in the running kernel, if it has the device."""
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
    """Return the device's settings for the next boot, if config.txt has the device."""
    for index, parameters in enumerate(bootfiles.overlays(host.config, "ws2812-pio")):
        if _is_named(parameters.get("dev_name", "leds%d"), index, device):
            values = _DEFAULTS | parameters
            rgbw = values["rgbw"] in bootfiles.TRUE
            return PioSetup(values["gpio"], values["num_leds"], rgbw, values["brightness"] == "0")
    return None


def _is_named(pattern: str, index: int, device: str) -> bool:
    return pattern.replace("%d", str(index)) == os.path.basename(device)
