"""Keeps segments at their addresses while a draft is changed around them.

A segment with no address of its own follows the one before, so a change to one segment would move
others. The keeper notes every address first. After the change it pins the first segment that has
moved, by writing its old address into the patch, and then looks again. Those that follow on from a
pinned segment need no pin of their own.
"""

from collections.abc import Iterator

import numpy as np

from ..base.errors import UsageError, quoted
from ..patch.addressing import Indexes, address_of
from .draft_addresses import SegmentAddress, addresses_in
from .draft_chains import SegmentPlace, chains_in, listed_segments, segment_path
from .draft_editor import DraftEditor


class AddressKeeper:
    """The addresses from before one change."""

    def __init__(self, editor: DraftEditor) -> None:
        self._editor = editor
        self.before = addresses_in(editor)
        # For each chain, the address that each of its segments must keep, or None if it need not.
        # Whoever adds, removes or moves chains or segments does the same to these lists.
        self.kept: list[list[SegmentAddress | None]] = [[] for _ in chains_in(editor)]
        for address in self.before:
            self.kept[address.place.chain].append(address)

    def release(self, chain: int, segment: int | None = None) -> None:
        """Let a segment move, or all of a chain's."""
        segments = self.kept[chain]
        for index in range(len(segments)) if segment is None else [segment]:
            segments[index] = None

    def pin_moved(self) -> None:
        """Put each kept segment back at its addresses."""
        self._refuse_unknown_followers()
        pinned: set[SegmentPlace] = set()
        while moved := self._first_moved("slots", pinned):
            place, slots = moved
            set_first_slot(self._editor, place, int(slots[0]))
        pinned = set()
        # They are kept even with DDP off, because any stored sequence is numbered the same way.
        while moved := self._first_moved("ddp", pinned):
            place, offsets = moved
            # A segment that partly repeats another has no single run to be put back on.
            if np.all(np.diff(offsets) == 1):
                set_first_ddp_offset(self._editor, place, int(offsets[0]))

    def moves(self) -> Iterator[str]:
        """Yield a sentence for each kept segment that is no longer at its addresses."""
        for old, new in self._pairs():
            name = quoted(new.name)
            if old.slots is not None and new.slots is not None and _differ(old.slots, new.slots):
                universe, channel = address_of(int(new.slots[0]))
                yield f"{name} has moved, and starts at universe {universe}, channel {channel}."
            if old.ddp is not None and new.ddp is not None and _differ(old.ddp, new.ddp):
                first, last = int(new.ddp[0]) + 1, int(new.ddp[-1]) + 1
                yield f"{name} has other DDP channels, from {first} to {last}."

    def _pairs(self) -> Iterator[tuple[SegmentAddress, SegmentAddress]]:
        """Yield the old and the new address of each kept segment."""
        for new in addresses_in(self._editor):
            chain, segment = new.place
            if segment < len(self.kept[chain]) and (old := self.kept[chain][segment]):
                yield old, new

    def _first_moved(
        self, field: str, pinned: set[SegmentPlace]
    ) -> tuple[SegmentPlace, Indexes] | None:
        """Return a moved segment that is not in `pinned` and its old `field`, and add it there."""
        for old, new in self._pairs():
            before, after = getattr(old, field), getattr(new, field)
            has_moved = before is not None and (after is None or _differ(before, after))
            if has_moved and new.place not in pinned:
                pinned.add(new.place)
                return new.place, before
        return None

    def _refuse_unknown_followers(self) -> None:
        """Raise UsageError if a segment whose address is not known now follows another one."""
        earlier = dict(zip(self.before, [None, *self.before], strict=False))
        previous: SegmentAddress | None = None
        for old in (address for chain in self.kept for address in chain):
            follows = old and old.slots is None and old.settings and old.settings.universe is None
            if old and follows and previous is not None and previous is not earlier.get(old):
                raise UsageError(
                    f"the address of {quoted(old.name)} is not known, so it could not be kept; "
                    "mend the errors in it and before it first"
                )
            previous = old


def set_first_slot(editor: DraftEditor, place: SegmentPlace, slot: int) -> None:
    path, (universe, channel) = segment_path(editor, place), address_of(slot)
    chain = chains_in(editor)[place.chain]
    inherits_channel = listed_segments(chain) and "channel" in chain
    editor.set((*path, "universe"), universe)
    editor.set((*path, "channel"), channel if channel > 1 or inherits_channel else None)


def set_first_ddp_offset(editor: DraftEditor, place: SegmentPlace, offset: int) -> None:
    editor.set((*segment_path(editor, place), "ddp_channel"), offset + 1)


def _differ(before: Indexes, after: Indexes) -> bool:
    """Compare as much as both have, since a segment that is resized keeps its start."""
    count = min(len(before), len(after))
    return not np.array_equal(before[:count], after[:count])
