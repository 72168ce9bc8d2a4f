"""Splits a file's frame into levels by universe.

A recording names its universes. Any other file has xLights' absolute channels, which
`placement` maps to the patch.
"""

import numpy as np
from numpy.typing import NDArray

from universes.terms import SLOTS

from ..base.errors import spans
from ..patch.plan import Plan
from ..patch.reception import master_slot
from .header import BadSequence, FseqHeader, RecordedFrom
from .placement import file_channels, slot_offsets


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
    index = slot_offsets(header, plan, first_channel)
    if not (index >= 0).any():
        channels = file_channels(header, plan, first_channel)
        in_file = ", ".join(f"{first + 1}-{first + count}" for first, count in header.ranges[:4])
        in_patch = f"{channels.min() + 1}-{channels.max() + 1}" if channels.size else "none"
        fix = "upload the layout from xLights, and render the sequence again"
        raise BadSequence(
            f"it has channels {in_file}, and the patch takes {in_patch}",
            fix if first_channel is None else "correct first_channel",
        )
    return index.reshape(-1, SLOTS)
