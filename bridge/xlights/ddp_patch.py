"""Works out how an existing patch numbers a DDP controller's channels.

Some patches have the controller on universes from 1, and not from `FIRST_DDP_UNIVERSE`. A console
may be sending to those universes, so an update keeps them.
"""

from collections.abc import Mapping
from dataclasses import replace

from universes.terms import SLOTS

from ..patch.plan import ChainPlan
from .addresses import DDP_CHANNELS, FIRST_DDP_UNIVERSE
from .importer import PixelPort
from .last_import import LastImport
from .networks import ShowOutput
from .ports import NO_PORT, PixelString


def has_low_universes(chains: Mapping[int, ChainPlan], last_import: LastImport) -> bool:
    """Say whether the imported chains are a DDP controller's, on universes from 1."""
    if recorded := [segment for port in chains for segment in last_import.ports.get(port, [])]:
        return all(output.protocol == "DDP" for output in last_import.outputs) and all(
            int(segment.keys.get("universe", 0)) < FIRST_DDP_UNIVERSE for segment in recorded
        )
    # Before there was a record, only a DDP controller's segments were given a `ddp_channel`.
    universes = [
        int(segment.slots[0, 0]) // SLOTS
        for chain in chains.values()
        for segment in chain.segments
        if segment.settings.ddp_channel
    ]
    return bool(universes) and max(universes) < FIRST_DDP_UNIVERSE


def on_low_universes(port: PixelPort) -> PixelPort:
    """Return a DDP controller's port with its universes counted from 1."""
    segments = [
        replace(s, keys=s.keys | {"universe": s.keys["universe"] - FIRST_DDP_UNIVERSE + 1})
        for s in port.segments
    ]
    return replace(port, segments=segments)


def output_in_patch(
    chains: Mapping[int, ChainPlan], strings: Mapping[int, list[PixelString]]
) -> ShowOutput | None:
    """Return the DDP output that gives these uploaded strings the addresses in the patch.

    An upload does not say where its controller starts. A patch with no record still shows that, if
    it has the same strings on the same ports. Otherwise the result is None.
    """
    outputs = set()
    for port in chains.keys() - {NO_PORT}:
        segments = {s.name: s for s in chains[port].segments if s.settings.ddp_channel}
        starts = {string.name: string.start or 1 for string in strings.get(port, [])}
        if segments.keys() != starts.keys():
            return None
        for name, start in starts.items():
            universe, slot = divmod(int(segments[name].slots[0, 0]), SLOTS)
            universe -= FIRST_DDP_UNIVERSE if universe >= FIRST_DDP_UNIVERSE else 1
            offset, sent_as = universe * SLOTS + slot, segments[name].settings.ddp_channel
            if sent_as not in (start, offset + 1) or not 0 <= offset < start:
                return None
            outputs.add(ShowOutput("DDP", "", 0, start - offset, DDP_CHANNELS, sent_as == start))
    return outputs.pop() if len(outputs) == 1 else None
