"""Which slots feed which LEDs. A slot is universe * 512 + channel - 1."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from universes import e131
from universes.terms import SLOTS

from ..config.problems import ProblemCode
from ..config.schema import Segment

# A plan keeps its large arrays in 32 bits, which halves their memory. No frame is indexed by them.
Indexes = NDArray[Any]


class BadKey(Exception):
    """A key's value cannot be used. The caller adds the path of its chain or segment."""

    def __init__(self, key: str, code: ProblemCode, message: str) -> None:
        super().__init__(message)
        self.key = key
        self.code = code


def address_of(slot: int) -> tuple[int, int]:
    """Return a slot's universe, and its channel from 1."""
    return slot // SLOTS, slot % SLOTS + 1


# Like segments usually come together, and can then share one array.
@lru_cache(maxsize=1)
def led_sources(
    leds: int, group: int, zigzag: int, reverse: bool, *, zigzag_whole_runs: bool
) -> Indexes:
    """Return each LED's input pixel: group the LEDs, fold them into a zigzag, then reverse."""
    places = np.arange(leds, dtype=np.int32)
    if zigzag:
        run = places // zigzag
        start = run * zigzag
        last = np.minimum(start + zigzag, leds) - 1
        is_reversed = run % 2 == 1
        if zigzag_whole_runs:
            is_reversed &= start + zigzag <= leds
        places = np.where(is_reversed, start + last - places, places)
    return (places // group)[:: -1 if reverse else 1]


def input_slots(segment: Segment, pixels: int, width: int, after: int | None) -> Indexes:
    """Return the slots of each input pixel. `after` is the last slot of the segment before."""
    universe, offset = _start(segment, after)
    sizes = segment.universe_sizes
    if sizes and universe not in sizes:
        raise BadKey(
            "universe_sizes", ProblemCode.CONFLICT, f"does not list universe {universe}; add it"
        )
    size = sizes[universe] if sizes else segment.universe_size
    if segment.channel is not None:
        _check_channel(segment.channel, size, width)
    if sizes:
        slots = _through_listed(sizes, universe, offset, pixels * width)
    elif size:
        channels = min(offset, size) + np.arange(pixels * width)
        slots = (universe + channels // size) * SLOTS + channels % size
    else:
        slots = _whole_pixels(universe, offset, pixels, width)
    if (last := int(slots.max()) // SLOTS) > e131.MAX_UNIVERSE:
        raise BadKey(
            "universe",
            ProblemCode.OVER_LIMIT,
            f"runs on to universe {last}, past {e131.MAX_UNIVERSE}; start lower",
        )
    return slots.astype(np.int32).reshape(pixels, width)


def universes_read(
    segment: Segment, pixels: int, width: int, after: int | None
) -> tuple[Sequence[int], int]:
    """Return the universes that `input_slots` would give, and its last slot, with no array."""
    universe, offset = _start(segment, after)
    channels = pixels * width
    if sizes := segment.universe_sizes:
        listed, read = list(sizes), []
        for number in listed[listed.index(universe) :] if universe in sizes else ():
            if (room := sizes[number] - offset) > 0:
                read.append(number)
                if channels <= room:
                    return read, number * SLOTS + offset + channels - 1
                channels -= room
            offset = 0
        # The list is wrong, and `input_slots` says how.
        return read, universe * SLOTS
    size = segment.universe_size or SLOTS // width * width
    room = max(0, size - offset) if segment.universe_size else (SLOTS - offset) // width * width
    if channels <= room:
        return [universe], universe * SLOTS + offset + channels - 1
    filled, last_offset = divmod(channels - room - 1, size)
    first, last = universe if room else universe + 1, universe + 1 + filled
    return range(first, last + 1), last * SLOTS + last_offset


def _start(segment: Segment, after: int | None) -> tuple[int, int]:
    """Return the universe in which a segment starts, and its offset there from 0."""
    if segment.universe is not None:
        universe, offset = segment.universe, 0
    elif after is not None:
        universe, offset = address_of(after)
    else:
        message = "the first segment has no universe; add 'universe: 1'"
        raise BadKey("universe", ProblemCode.MISSING_KEY, message)
    return universe, offset if segment.channel is None else segment.channel - 1


def _check_channel(channel: int, size: int | None, width: int) -> None:
    if size and channel > size:
        raise BadKey(
            "channel",
            ProblemCode.CONFLICT,
            f"is past the universe's {size} slots; give 1 to {size}",
        )
    if not size and channel - 1 + width > SLOTS:
        raise BadKey(
            "channel",
            ProblemCode.CONFLICT,
            f"a {width}-channel pixel does not fit at {channel}; start by {SLOTS + 1 - width}, "
            "or set 'universe_size: 512' to let it straddle two universes",
        )


def _whole_pixels(universe: int, offset: int, pixels: int, width: int) -> NDArray[np.intp]:
    """Return slots that never split a pixel between two universes."""
    in_first, in_each = (SLOTS - offset) // width, SLOTS // width
    pixel = np.arange(pixels)
    later = pixel - in_first
    starts = np.where(
        later < 0, offset + pixel * width, (1 + later // in_each) * SLOTS + later % in_each * width
    )
    return np.ravel(universe * SLOTS + starts[:, None] + np.arange(width))


def _through_listed(sizes: dict[int, int], first: int, offset: int, count: int) -> NDArray[np.intp]:
    """Return `count` slots that fill the listed universes in order, starting in `first`."""
    numbers = list(sizes)
    runs, needed = [], count
    for number in numbers[numbers.index(first) :]:
        runs.append(number * SLOTS + np.arange(offset, sizes[number])[:needed])
        needed, offset = needed - len(runs[-1]), 0
        if not needed:
            return np.concatenate(runs)
    raise BadKey(
        "universe_sizes",
        ProblemCode.CONFLICT,
        f"ends {needed} channels too soon; list another universe",
    )
