"""Where the patch's channels lie in a rendered sequence, and which chains a file covers.

A rendered file has the whole show's channels, or listed ranges of them. The patch numbers its
channels for DDP, and `show_channel` says where DDP channel 1 is in the show. A `first_channel`
overrides both: it is the file's channel for the lowest patched one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from universes.multisync import LONGEST_RANGES

from ..base.errors import listed, quoted
from ..patch.plan import Plan
from .header import FseqHeader
from .status import SequenceEntry

# xLights rounds a frame's channels up to a multiple of this.
_FRAME_ROUNDING = 4


class Coverage(NamedTuple):
    """The names of the chains for which a file has all, some and none of the channels."""

    whole: list[str]
    part: list[str]
    none: list[str]

    def in_words(self) -> str:
        if not (self.part or self.none):
            return "Covers every chain."
        if not (self.whole or self.part):
            return "Covers no chain."
        groups = {"Covers": self.whole, "Covers only part of": self.part, "Misses": self.none}
        return " ".join(
            f"{verb} {listed([quoted(name) for name in names], most=8)}."
            for verb, names in groups.items()
            if names
        )


def usual_first_channel(plan: Plan) -> int | None:
    """Return the `first_channel` for a play that gives none."""
    return plan.patch.standalone.first_channel if plan.patch.standalone else None


def file_channels(header: FseqHeader, plan: Plan, first_channel: int | None) -> NDArray[np.int64]:
    """Return the file's channel, from 0, for each entry of the patch's DDP map."""
    channels = plan.layout.ddp.offsets.astype(np.int64)
    if first_channel is None and _is_for_this_bridge_alone(header, plan):
        return channels
    return channels + _shift(plan, first_channel)


def slot_offsets(header: FseqHeader, plan: Plan, first_channel: int | None) -> NDArray[np.intp]:
    """Return each patched slot's offset in a frame, or -1, laid out as the receiver's levels."""
    layout, channels = plan.layout, file_channels(header, plan, first_channel)
    offsets, offset = np.full(len(channels), -1, np.intp), 0
    for first, count in header.ranges:
        inside = (channels >= first) & (channels < first + count)
        offsets[inside] = channels[inside] - first + offset
        offset += count
    index = np.full(layout.dark, -1, np.intp)
    index[layout.positions(layout.ddp.slots)] = offsets
    return index


def coverage(header: FseqHeader, plan: Plan, first_channel: int | None) -> Coverage:
    found = Coverage([], [], [])
    in_file = None if header.recorded else slot_offsets(header, plan, first_channel) >= 0
    recorded = set(header.recorded.universes if header.recorded else ())
    for chain in plan.chains:
        if in_file is None:
            has = np.array([number in recorded for number in chain.universes])
        else:
            slots = np.concatenate([segment.slots.ravel() for segment in chain.segments])
            has = in_file[plan.layout.positions(slots)]
        (found.whole if has.all() else found.part if has.any() else found.none).append(chain.name)
    return found


def coverage_adder(plan: Plan) -> Callable[[SequenceEntry, FseqHeader], None]:
    """Return a function that adds a file's coverage to its entry in a listing."""
    # A show's files nearly all have the same channels.
    known: dict[object, Coverage] = {}

    def add(entry: SequenceEntry, header: FseqHeader) -> None:
        key = tuple(header.ranges), header.is_sparse, header.recorded
        if key not in known:
            known[key] = coverage(header, plan, usual_first_channel(plan))
        whole, part, none = known[key]
        entry["covers"] = {"whole": whole, "part": part, "none": none}
        entry["covers_in_words"] = known[key].in_words()

    return add


def channel_ranges(plan: Plan) -> str:
    """List the show's channels that the patch reads, as FPP does: from 0, with both ends included.

    The smallest gaps are closed until the list fits in a ping. It is empty if there are no chains.
    """
    offsets = plan.layout.ddp.offsets
    if not offsets.size:
        return ""
    shift = _shift(plan, usual_first_channel(plan))
    breaks = np.flatnonzero(offsets[1:] != offsets[:-1] + 1)
    firsts, lasts = offsets[np.append(0, breaks + 1)], offsets[np.append(breaks, -1)]
    order = np.argsort(firsts)
    firsts = firsts[order].astype(np.int64) + shift
    lasts = np.maximum.accumulate(lasts[order]).astype(np.int64) + shift
    gaps = firsts[1:] - lasts[:-1] - 1
    # Each range takes at least four characters.
    widest = [at for at in np.argsort(-gaps)[: LONGEST_RANGES // 4].tolist() if gaps[at] > 0]
    while True:
        kept = sorted(widest)
        ends = zip([0, *(at + 1 for at in kept)], [*kept, -1], strict=True)
        text = ",".join(f"{firsts[first]}-{lasts[last]}" for first, last in ends)
        if len(text) <= LONGEST_RANGES:
            return text
        widest.pop()


def _shift(plan: Plan, first_channel: int | None) -> int:
    """Return what is added to a DDP channel to give the show's channel."""
    offsets = plan.layout.ddp.offsets
    if first_channel is not None and offsets.size:
        return first_channel - 1 - int(offsets.min())
    return plan.patch.show_channel - 1


def _is_for_this_bridge_alone(header: FseqHeader, plan: Plan) -> bool:
    """Return whether a file is exactly as long as the patch, and too short to be the whole show's.

    xLights exports such a file for one controller. It starts at DDP channel 1.
    """
    offsets = plan.layout.ddp.offsets
    if header.is_sparse or not offsets.size:
        return False
    needed = int(offsets.max()) + 1
    rounded = -(-needed // _FRAME_ROUNDING) * _FRAME_ROUNDING
    return header.channels in (needed, rounded) and header.channels < needed + _shift(plan, None)
