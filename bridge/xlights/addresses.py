"""Turns xLights' absolute channels into the keys that address a segment."""

from typing import Any

from universes.e131 import MAX_UNIVERSE
from universes.terms import SLOTS

from .networks import Controller
from .showfiles import Unreadable

Keys = dict[str, Any]

ADDRESS_KEYS = ("universe", "channel", "universe_size", "universe_sizes", "ddp_channel")
# DDP has no universes, so its channels are mapped onto full universes from this number up. Art-Net
# cannot address these, and another controller is unlikely to multicast to them.
FIRST_DDP_UNIVERSE = 50001
DDP_CHANNELS = (MAX_UNIVERSE + 1 - FIRST_DDP_UNIVERSE) * SLOTS


def address(controller: Controller, start: int, channels: int) -> Keys:
    """Return the address keys for `channels` channels from the absolute channel `start`."""
    if controller.protocol == "DDP":
        output = controller.outputs[0]
        universe, slot = divmod(start - output.first, SLOTS)
        return {
            "universe": FIRST_DDP_UNIVERSE + universe,
            "channel": slot + 1,
            "universe_size": SLOTS,
            "ddp_channel": start if output.keeps_channel_numbers else start - output.first + 1,
        }
    spanned = [
        output
        for output in controller.outputs
        if output.size and output.end > start and output.first < start + channels
    ]
    first, *rest = spanned
    if len({output.universe for output in spanned}) < len(spanned):
        raise Unreadable("two of its outputs have the same universe number")
    # Sequences number their channels as DDP does, so `ddp_channel` keeps xLights' gaps and order.
    keys: Keys = {
        "universe": first.universe,
        "channel": start - first.first + 1,
        "ddp_channel": start,
    }
    if all(
        (output.universe, output.size) == (first.universe + n, first.size)
        for n, output in enumerate(rest, 1)
    ):
        return keys | {"universe_size": first.size}
    return keys | {"universe_sizes": {output.universe: output.size for output in spanned}}
