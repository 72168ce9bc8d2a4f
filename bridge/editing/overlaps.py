"""Finds segments that read the same channels, and moves segments along to part them."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from universes.terms import SLOTS

from ..base.errors import UsageError, quoted
from ..patch.addressing import BadKey, Indexes, address_of, input_slots
from .address_keeper import set_first_ddp_offset, set_first_slot
from .draft_addresses import SegmentAddress, addresses_in
from .draft_chains import SegmentPlace
from .draft_editor import DraftEditor
from .draft_types import DraftOverlap

_MOST_OVERLAPS = 50
_DDP_PLACE = "DDP channel {}. That matters only for DDP and for sequences"


def overlaps_in(addresses: list[SegmentAddress], *, has_ddp: bool) -> list[DraftOverlap]:
    """Return the pairs of segments that share channels. Each names the one that starts first."""
    return list(islice(_overlaps(addresses, has_ddp), _MOST_OVERLAPS))


def _overlaps(addresses: list[SegmentAddress], has_ddp: bool) -> Iterator[DraftOverlap]:
    reported: set[frozenset[SegmentPlace]] = set()
    for field in ("slots", "ddp") if has_ddp else ("slots",):
        for first, second, shared in _sharing(addresses, field):
            if (pair := frozenset([first.place, second.place])) in reported:
                continue
            reported.add(pair)
            universe, channel = address_of(int(shared[0]))
            where = f"universe {universe}, channel {channel}"
            where = where if field == "slots" else _DDP_PLACE.format(int(shared[0]) + 1)
            is_mirror = getattr(first, field)[0] == getattr(second, field)[0]
            yield {
                "chain": first.place.chain,
                "segment": first.place.segment,
                "other_chain": second.place.chain,
                "other_segment": second.place.segment,
                "same_start": bool(is_mirror),
                "is_new": True,
                "text": (
                    f"{quoted(first.name)} and {quoted(second.name)} both read {len(shared)} "
                    f"channels, from {where}."
                ),
            }


def _sharing(
    addresses: list[SegmentAddress], field: str
) -> Iterator[tuple[SegmentAddress, SegmentAddress, Indexes]]:
    """Yield each pair of segments that have values of `field` in common, with those values."""
    ordered = _in_order(addresses, field)
    for index, (first, values) in enumerate(ordered):
        last = values.max()
        for second, other_values in islice(ordered, index + 1, None):
            if other_values.min() > last:
                break
            if len(shared := np.intersect1d(values, other_values)):
                yield first, second, shared


def _in_order(addresses: list[SegmentAddress], field: str) -> list[tuple[SegmentAddress, Indexes]]:
    known = [(each, values) for each in addresses if (values := getattr(each, field)) is not None]
    return sorted(known, key=lambda pair: int(pair[1].min()))


def move_others_along(editor: DraftEditor, place: SegmentPlace) -> set[SegmentPlace]:
    """Move the segments that start inside this one to just after it, and so on up to a gap.

    Segments that start together stay together. Return the places of those that were moved.
    """
    addresses = addresses_in(editor)
    [own] = [each for each in addresses if each.place == place]
    if own.slots is None:
        raise UsageError(f"the address of {quoted(own.name)} is not known; mend its errors first")
    moved: set[SegmentPlace] = set()
    start, end, new_start = int(own.slots.min()), int(own.slots.max()), None
    for other, slots in _in_order(addresses, "slots"):
        if slots[0] < start or (slots[0] == start and new_start is None):
            continue
        if slots[0] > start:
            if slots[0] > end:
                break
            start = int(slots[0])
            # A segment that began a universe goes on beginning one.
            is_first = start % SLOTS == 0
            new_start = (end // SLOTS + 1) * SLOTS if is_first else int(_slots_after(other, end)[0])
        assert new_start is not None
        set_first_slot(editor, other.place, new_start)
        end = max(end, int(_slots_after(other, new_start - 1).max()))
        moved.add(other.place)
    return moved


def move_ddp_along(editor: DraftEditor, place: SegmentPlace, before: list[SegmentAddress]) -> None:
    """Do the same for DDP. `before` has the addresses from before any segment was moved."""
    ordered = _in_order(before, "ddp")
    runs = [(each.place, int(offsets[0]), len(offsets)) for each, offsets in ordered]
    own = [(first, first + size) for each, first, size in runs if each == place]
    if not own:
        return
    [(start, end)], shift = own, 0
    for other, first, size in runs:
        if first < start:
            continue
        if first > start:
            start, shift = first, max(0, end - first)
        if shift:
            set_first_ddp_offset(editor, other, first + shift)
            end = max(end, first + shift + size)


def _slots_after(address: SegmentAddress, last_slot: int) -> Indexes:
    """Return the slots that a segment would have if it followed on from this one."""
    assert address.settings and address.width and address.slots is not None
    following = address.settings.model_copy(update={"universe": None, "channel": None})
    try:
        pixels = len(address.slots) // address.width
        return input_slots(following, pixels, address.width, last_slot).ravel()
    except BadKey as error:
        problem = f"{quoted(address.name)} cannot move along: its '{error.key}' {error}"
        raise UsageError(problem) from None
