"""A file's frame as levels by universe.

A recording names its universes. Any other file has a show's absolute channels, which are numbered
over the patch just as DDP's are.
"""

import numpy as np
from numpy.typing import NDArray

from universes.terms import SLOTS

from ..base.errors import spans
from ..patch.plan import Plan
from ..patch.reception import master_slot
from .header import BadSequence, FseqHeader, RecordedFrom


class FrameSplitter:
    def __init__(self, header: FseqHeader, plan: Plan, first_channel: int | None) -> None:
        master, self._index = master_slot(plan.patch), None
        recorded = header.recorded
        self.spared = () if master in (None, recorded and recorded.master) else (master or 0,)
        if recorded:
            self._rows = self._recorded_rows(recorded, plan)
            return
        index = _index(header, plan, first_channel)
        rows = np.flatnonzero((index >= 0).any(axis=1)).tolist()
        self._rows = [(plan.layout.universes[row], n * SLOTS) for n, row in enumerate(rows)]
        # -1 reads the zero that is put after the frame.
        self._index = index[rows].ravel()

    @property
    def size(self) -> int:
        return len(self._rows) * SLOTS

    def cut(self, frame: bytes) -> dict[int, bytes]:
        if self._index is not None:
            frame = np.frombuffer(frame + b"\0", np.uint8).take(self._index).tobytes()
        return {number: frame[at : at + SLOTS] for number, at in self._rows}

    def _recorded_rows(self, recorded: RecordedFrom, plan: Plan) -> list[tuple[int, int]]:
        read = plan.layout.lost_after.keys()
        if read.isdisjoint(recorded.universes):
            raise BadSequence(
                f"it was recorded from universe {spans(recorded.universes)}, and the chains read "
                f"{spans(read)}",
                "record it again, or change the patch",
            )
        wanted = read if self.spared else set(plan.layout.universes)
        return [(n, row * SLOTS) for row, n in enumerate(recorded.universes) if n in wanted]


def _index(header: FseqHeader, plan: Plan, first_channel: int | None) -> NDArray[np.intp]:
    """For each patched universe, each slot's place in a frame, or -1."""
    layout, channels = plan.layout, plan.layout.ddp.offsets
    if first_channel is not None and channels.size:
        channels = channels - channels.min() + first_channel - 1
    places, at = np.full(len(channels), -1, np.intp), 0
    for first, count in header.ranges:
        inside = (channels >= first) & (channels < first + count)
        places[inside] = channels[inside] - first + at
        at += count
    if not (places >= 0).any():
        held = ", ".join(f"{first + 1}-{first + count}" for first, count in header.ranges[:4])
        taken = f"{channels.min() + 1}-{channels.max() + 1}" if channels.size else "none"
        raise BadSequence(
            f"it has channels {held}, and the patch takes {taken}", "correct first_channel"
        )
    index = np.full(layout.dark, -1, np.intp)
    index[layout.positions(layout.ddp.slots)] = places
    return index.reshape(-1, SLOTS)
