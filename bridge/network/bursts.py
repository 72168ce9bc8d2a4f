"""Decides when to leave a socket unread for a moment, to save wake-ups.

A frame's packets come one after another, so each could wake the process, and a wake-up costs more
than reading ten packets. Bursts repeat, so the size and pace of the last one show how long this one
has left. A pause takes most of that time. The end of a burst is read at once, so that its frame is
not delayed. A pause begins with painting what has come, and only the rest of it is a wait.

The pace is measured at each read. A pause that outlasts its burst shows only that the pace is
higher, so the next pause is shorter. A sender may stall once, so a low pace counts only when the
two bursts before have both had it.
"""

from universes.terms import NEVER

# A shorter pause would cost more than it saves.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.0002, 0.001
# A gap this long ends a burst.
_GAP = 0.004
# A pause must save at least this many wake-ups.
_LEAST_PACKETS_SAVED = 4
# A pause takes this share of the time that is left, and less if a sync packet may close the burst.
_SHARE, _SHARE_BEFORE_SYNC = 0.75, 0.5
_FASTER = 1.5
# With fewer packets to come, painting in two parts costs more than the small reads that it saves.
_LEAST_LEFT_TO_PAINT = 24
# A burst's pace is not known until it has lasted this long.
_LEAST_ELAPSED = 0.00015


class Bursts:
    """Tracks the size and pace of one socket's bursts of packets."""

    def __init__(self) -> None:
        self._began = self._last = -NEVER
        # Packets in this burst, those of its first read, and those of the burst before.
        self._count = self._first_read_count = self._previous_count = 0
        # Packets a second within a burst, or 0 if that is not known.
        self._pace = 0.0
        # The same, for the two bursts before.
        self._earlier_paces = 0.0, 0.0
        self._has_paused = False
        # Whether more packets of this burst are expected.
        self.has_more = False
        self._left = 0.0

    def pause_after(self, packets: int, now: float, *, awaits_sync: bool) -> float:
        """Count the packets just read, and return the seconds to pause for, which may be 0."""
        if now - self._last > _GAP:
            self._previous_count = self._count
            self._earlier_paces = self._earlier_paces[1], self._pace
            self._began = now
            self._count, self._first_read_count = 0, packets
        self._last = now
        self._count += packets
        elapsed, has_paused, self._has_paused = now - self._began, self._has_paused, False
        # A stream with no gaps has no end to wait for.
        is_endless = elapsed > 0.1 and not awaits_sync
        left = NEVER if is_endless else self._previous_count - self._count
        self.has_more, self._left = left > 0, left
        if has_paused and not self.has_more:
            self._pace *= _FASTER
        elif elapsed >= _LEAST_ELAPSED and packets:
            self._pace = (self._count - self._first_read_count) / elapsed
        elif not self.has_more:
            self._pace = max(self._pace, self._count / _LEAST_ELAPSED)
        if not (self.has_more and self._pace):
            return 0.0
        share = _SHARE_BEFORE_SYNC if awaits_sync else _SHARE
        pace = max(self._pace, *self._earlier_paces)
        pause = min(share * left / pace, _LONGEST_PAUSE)
        return pause if pause * pace >= _LEAST_PACKETS_SAVED else 0.0

    def is_worth_painting(self, pause: float) -> bool:
        """Return whether to paint what has come, before the rest of the burst is read."""
        return pause >= _SHORTEST_PAUSE or self._left >= _LEAST_LEFT_TO_PAINT

    def begin_wait(self, seconds: float) -> bool:
        """Return whether what is left of a pause is worth waiting for, and note it if so."""
        self._has_paused = seconds >= _SHORTEST_PAUSE
        return self._has_paused
