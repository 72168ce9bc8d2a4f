"""When to leave a socket unread for a millisecond.

A slow link spaces a frame's packets so that each would be a wake-up, which costs more than reading
ten. Bursts repeat, so the last one's size and this one's pace so far say how much is still to come.
The end of a burst is read at once, so that its frame is not delayed.
"""

from universes.terms import NEVER

NAP = 0.001
# A pause this long ends a burst.
_GAP = 0.004
# A nap must save this many packets' wake-ups, and leave this much of the burst to come. Where a
# sync packet will end it, a nap must not overrun at all.
_WORTH, _LEAST_LEFT, _LEAST_LEFT_TO_SYNC = 4, 0.7 * NAP, 1.4 * NAP
_LEAST_SEEN = 0.00015


class Bursts:
    def __init__(self) -> None:
        self._began = self._last = -NEVER
        # Packets in this burst, those of its first read, and those of the burst before.
        self._count = self._first = self._usual = 0

    def should_nap(self, packets: int, now: float, *, awaits_sync: bool) -> bool:
        """Call after each read."""
        if now - self._last > _GAP:
            self._usual, self._began, self._count, self._first = self._count, now, 0, packets
        self._last = now
        self._count += packets
        if (elapsed := now - self._began) < _LEAST_SEEN:
            return False
        rate = (self._count - self._first) / elapsed
        # A stream with no pauses has no end to wait for.
        endless = elapsed > 0.1 and not awaits_sync
        left = NEVER if endless else self._usual - self._count
        least = _LEAST_LEFT_TO_SYNC if awaits_sync else _LEAST_LEFT
        return rate * NAP >= _WORTH and left > rate * least
