"""Decides when to leave a socket unread for a millisecond, to save wake-ups.

A slow link spaces a frame's packets so that each would wake the process, and a wake-up costs more
than reading ten packets. Bursts repeat, so the size of the last one and the pace of this one show
how much is still to come. The end of a burst is read at once, so that its frame is not delayed.
"""

from universes.terms import NEVER

READ_PAUSE = 0.001
# A pause this long ends a burst.
_GAP = 0.004
# A pause must save at least this many wake-ups.
_LEAST_PACKETS_SAVED = 4
# This many seconds of the burst must be left. A pause must never delay a closing sync packet.
_LEAST_LEFT, _LEAST_LEFT_TO_SYNC = 0.7 * READ_PAUSE, 1.4 * READ_PAUSE
# A burst's pace is not known until it has lasted this long.
_LEAST_ELAPSED = 0.00015


class Bursts:
    """Tracks the size and pace of one socket's bursts of packets."""

    def __init__(self) -> None:
        self._began = self._last = -NEVER
        # Packets in this burst, those of its first read, and those of the burst before.
        self._count = self._first_read_count = self._previous_count = 0

    def should_pause(self, packets: int, now: float, *, awaits_sync: bool) -> bool:
        """Count the packets just read, and return whether to pause. Call it after each read."""
        if now - self._last > _GAP:
            self._previous_count = self._count
            self._began = now
            self._count, self._first_read_count = 0, packets
        self._last = now
        self._count += packets
        if (elapsed := now - self._began) < _LEAST_ELAPSED:
            return False
        rate = (self._count - self._first_read_count) / elapsed
        # A stream with no pauses has no end to wait for.
        endless = elapsed > 0.1 and not awaits_sync
        left = NEVER if endless else self._previous_count - self._count
        least = _LEAST_LEFT_TO_SYNC if awaits_sync else _LEAST_LEFT
        return rate * READ_PAUSE >= _LEAST_PACKETS_SAVED and left > rate * least
