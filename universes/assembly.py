"""Finds a sender's frame boundaries when it sends no sync.

A frame closes when every streaming part has come, when one repeats, or when the sender has been
quiet for longer than its packets usually spread. Order is never assumed. Sequence numbers only
decide what timing cannot: whether a packet after a pause ends this frame or begins the next.

Three universes at 40 fps, with times in ms. `_expected` starts as A, B and C.

      0.0  A   opens a frame: `_arrived` is A
      0.1  B
      0.2  C   `_arrived` covers `_expected`, so the frame is committed at once
     25.0  A   opens the next; `_period` learns 25, which caps any wait at 20
     25.1  B   C is lost
     45.1      `deadline`: A and B are committed, and `_timed_out` remembers them
     50.0  A   is in `_timed_out`, so it is not a late part, and opens a frame
     50.1  B
     65.0  C   late, but this frame's: `_spread` rises to 15, and later frames wait for it

The wait is 8 ms plus twice `_spread`, which starts at 6 ms and decays while packets keep together.
Had C come at 46, just after the deadline, it would have been a late part: committed as the rest
of its own frame, and not taken for the start of the next. After four frames without C (`_misses`),
it leaves `_expected`, and A and B close a frame alone. It returns once it has come in two frames
close together (`_unexpected_at`).
"""

from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

from .terms import NEVER

SHORTEST_WAIT = 0.008
FIRST_WAIT = 0.020
LONGEST_WAIT = 0.030
# A part that is absent from this many frames running is idle, and is not waited for.
IDLE_AFTER = 4

# Packets that are closer than this are always of one burst.
PAUSE = 0.001
_SPREAD_DECAY = 0.995
# A wait as long as the frame period would pair the end of one frame with the start of the next.
_SHARE_OF_PERIOD = 0.8


class FramePart:
    """Something that arrives once in each frame: a universe, or a DDP packet at one offset."""

    __slots__ = (
        "bit",
        "counts_by_one",
        "freezes",
        "last_seen",
        "latest",
        "lost",
        "seen_before",
        "sequence",
        "step",
    )

    def __init__(self, bit: int, now: float) -> None:
        self.bit = bit
        self.last_seen = self.seen_before = now
        self.latest = b""
        self.sequence = -1
        self.step = 0
        self.lost = 0
        self.counts_by_one = False
        self.freezes = False

    def note_packet(self, data: bytes, now: float) -> None:
        """Note a packet's data and its time of arrival."""
        self.seen_before, self.last_seen, self.latest = self.last_seen, now, data

    def count(self, sequence: int, step: int) -> None:
        """Note an accepted sequence number, `step` on from the last one."""
        self.sequence, self.step = sequence, step
        self.counts_by_one |= step == 1
        self.lost = step - 1 if self.counts_by_one and 1 < step <= IDLE_AFTER else 0


P = TypeVar("P", bound=FramePart)


class Assembler(Generic[P]):
    """Gathers one sender's parts for one group of universes, and commits them together."""

    def __init__(
        self,
        parts: int,
        commit: Callable[[dict[P, bytes]], None],
        waiting: set["Assembler[Any]"],
    ) -> None:
        self._commit = commit
        self._waiting = waiting
        self._frame: dict[P, bytes] = {}
        self._previous: dict[P, bytes] = {}
        self._arrived = 0
        # Nothing is known yet, so every part is expected for the first two frames.
        self._expected = (1 << parts) - 1
        self._misses = dict.fromkeys(_bits(self._expected), IDLE_AFTER - 2)
        self._unexpected_at: dict[int, int] = {}
        self._timed_out = 0
        self._frames = 0
        self._last_arrival = -NEVER
        # The pause before this frame, and how many frames its first part had skipped.
        self._pause_before = NEVER
        self._frames_skipped = 0
        self._period = 0.0
        self._spread = (FIRST_WAIT - SHORTEST_WAIT) / 2

    @property
    def deadline(self) -> float:
        """When to stop waiting for the rest of the frame."""
        return self._last_arrival + min(SHORTEST_WAIT + 2 * self._spread, self._longest_gap())

    def add(self, part: P, data: bytes, now: float) -> None:
        """Add a part to the open frame, or start the next. Commit the frame once it is whole."""
        if not self._arrived:
            self._open(part, now)
        elif self._arrived & part.bit:
            self.close()
            self._open(part, now)
        elif (gap := now - self._last_arrival) > PAUSE:
            if self._begins_next(part, self._frame, gap):
                self.close()
                self._open(part, now)
            elif gap > self._spread:
                self._spread = min(gap, LONGEST_WAIT)
        self._frame[part] = data
        self._last_arrival = now
        self._arrived = arrived = self._arrived | part.bit
        if arrived & self._expected == self._expected:
            self.close()

    def pass_whole(self, first: P, bits: int, now: float) -> bool:
        """Return whether parts are a whole frame with nothing unusual, and if so count it.

        The caller then notes their packets and commits them.
        """
        if bits != self._expected or self._arrived or self._timed_out or self._misses:
            return False
        self._learn_period(now - first.last_seen)
        self._last_arrival = now
        self._frames += 1
        self._spread *= _SPREAD_DECAY
        return True

    def time_out(self) -> None:
        """Commit an unfinished frame, and remember its parts in case the rest arrive late."""
        arrived = self._arrived if self._arrived & self._expected else 0
        self.close()
        self._timed_out = arrived

    def close(self) -> None:
        """Commit the open frame, if there is one."""
        if not self._arrived:
            return
        self._frames += 1
        self._spread *= _SPREAD_DECAY
        if self._arrived != self._expected or self._misses:
            self._update_expected()
        self._previous, self._frame = self._frame, {}
        self._arrived = 0
        self._waiting.discard(self)
        self._commit(self._previous)

    def _open(self, part: P, now: float) -> None:
        self._waiting.add(self)
        gap = now - self._last_arrival
        if self._timed_out:
            committed, self._timed_out = self._timed_out, 0
            if self._is_late_part(part, committed, gap):
                self._arrived = committed
                self._spread = max(self._spread, gap)
                return
        self._pause_before = gap
        self._frames_skipped = part.lost and self._frames_ahead(part)
        if part.bit & self._expected:
            self._learn_period(now - part.seen_before)

    def _learn_period(self, interval: float) -> None:
        if interval > 0:
            # The cap stops one long pause from being taken for a slow frame rate.
            interval = interval if interval < 0.1 else 0.1
            self._period += (interval - self._period) / 8 if self._period else interval

    def _is_late_part(self, part: P, committed: int, gap: float) -> bool:
        """Return whether a part belongs to the frame that has just timed out."""
        return (
            not committed & part.bit
            and not part.lost
            and gap < self._longest_gap()
            and not self._begins_next(part, self._previous, gap)
        )

    def _begins_next(self, part: P, frame: dict[P, bytes], gap: float) -> bool:
        """Return whether a part's sequence number shows that it starts a frame after `frame`."""
        if self._frames_ahead(part) > self._frames_skipped:
            return True
        # Most senders give all of a frame's universes one number. Counters can also be one apart
        # by chance, so the pause has to be long enough to be a frame boundary.
        return (
            part.sequence >= 0
            and part.step <= 1
            and gap > self._shortest_boundary()
            and all((part.sequence - other.sequence) & 255 == 1 for other in frame)
        )

    def _shortest_boundary(self) -> float:
        """Return the pause that must pass before a part that has lost nothing can begin a frame."""
        return 0.4 * min(self._pause_before, self._longest_gap())

    def _frames_ahead(self, part: P) -> int:
        """Count the packets that a part has lost, beyond the frames that closed without it."""
        return max(0, part.lost - self._misses.get(part.bit, 0))

    def _longest_gap(self) -> float:
        """Return the longest pause that can fall inside one frame."""
        if not self._period:
            return FIRST_WAIT
        return min(max(_SHARE_OF_PERIOD * self._period, SHORTEST_WAIT / 2), LONGEST_WAIT)

    def _update_expected(self) -> None:
        """Stop expecting parts that have gone idle, and expect those that have resumed."""
        misses = {
            bit: self._misses.get(bit, 0) + 1 for bit in _bits(self._expected & ~self._arrived)
        }
        for bit in _bits(self._arrived & ~self._expected):
            # Allow two frames, since a part that trails the rest closes a frame of its own.
            if self._frames - self._unexpected_at.get(bit, -2) <= 2:
                self._expected |= bit
            self._unexpected_at[bit] = self._frames
        self._misses = {bit: count for bit, count in misses.items() if count < IDLE_AFTER}
        for bit in misses.keys() - self._misses.keys():
            self._expected &= ~bit


def _bits(mask: int) -> Iterator[int]:
    while mask:
        bit = mask & -mask
        yield bit
        mask ^= bit
