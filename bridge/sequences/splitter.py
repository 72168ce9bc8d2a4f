"""Splits a file's frame into levels by universe.

A recording names its universes. Any other file has xLights' absolute channels, which are numbered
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
    """Maps one file's channels to one patch's universes."""

    def __init__(self, header: FseqHeader, plan: Plan, first_channel: int | None) -> None:
        self._channel_index = None
        master, recorded = master_slot(plan.patch), header.recorded
        # The slots that playback leaves alone: the master's, unless the file recorded that slot.
        self.spared: tuple[int, ...] = ()
        if master is not None and not (recorded and recorded.master == master):
            self.spared = (master,)
        if recorded:
            self._rows = self._recorded_rows(recorded, plan)
            return
        index = _channel_index(header, plan, first_channel)
        rows = np.flatnonzero((index >= 0).any(axis=1)).tolist()
        self._rows = [(plan.layout.universes[row], n * SLOTS) for n, row in enumerate(rows)]
        # -1 reads the zero that is put after the frame.
        self._channel_index = index[rows].ravel()

    @property
    def size(self) -> int:
        """The number of bytes in a frame once it is split."""
        return len(self._rows) * SLOTS

    def split(self, frame: bytes) -> dict[int, bytes]:
        if self._channel_index is not None:
            frame = np.frombuffer(frame + b"\0", np.uint8).take(self._channel_index).tobytes()
        return {number: frame[offset : offset + SLOTS] for number, offset in self._rows}

    def _recorded_rows(self, recorded: RecordedFrom, plan: Plan) -> list[tuple[int, int]]:
        """Pair each wanted universe with its offset in a recorded frame."""
        chain_universes = plan.layout.lost_after.keys()
        if chain_universes.isdisjoint(recorded.universes):
            raise BadSequence(
                f"it was recorded from universe {spans(recorded.universes)}, and the chains read "
                f"{spans(chain_universes)}",
                "record it again, or change the patch",
            )
        wanted = chain_universes if self.spared else set(plan.layout.universes)
        return [(n, row * SLOTS) for row, n in enumerate(recorded.universes) if n in wanted]


def _channel_index(header: FseqHeader, plan: Plan, first_channel: int | None) -> NDArray[np.intp]:
    """Return each slot's offset in a frame, or -1, with one row for each patched universe."""
    layout, channels = plan.layout, plan.layout.ddp.offsets
    if first_channel is not None and channels.size:
        channels = channels - channels.min() + first_channel - 1
    offsets, offset = np.full(len(channels), -1, np.intp), 0
    for first, count in header.ranges:
        inside = (channels >= first) & (channels < first + count)
        offsets[inside] = channels[inside] - first + offset
        offset += count
    if not (offsets >= 0).any():
        in_file = ", ".join(f"{first + 1}-{first + count}" for first, count in header.ranges[:4])
        in_patch = f"{channels.min() + 1}-{channels.max() + 1}" if channels.size else "none"
        raise BadSequence(
            f"it has channels {in_file}, and the patch takes {in_patch}", "correct first_channel"
        )
    index = np.full(layout.dark, -1, np.intp)
    index[layout.positions(layout.ddp.slots)] = offsets
    return index.reshape(-1, SLOTS)
