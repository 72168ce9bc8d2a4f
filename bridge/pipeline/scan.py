"""Decides when to hand a frame to an output that scans continuously.

A frame that is handed over early blocks a newer one, and a late frame waits for a whole scan. So
the newest frame is taken `lead` seconds before the next scan. The time needed to wake and encode
depends on the board and its load, so the lead grows whenever a scan is missed, and otherwise
shrinks slowly.
"""

import math

from universes.terms import NEVER

INITIAL_LEAD, MIN_LEAD = 0.008, 0.003
_GROWTH, _DECAY = 1.5, 0.999


class ScanTimer:
    """Predicts an output's scans, and adapts the lead time to them."""

    def __init__(self, period: float) -> None:
        self._period, self.lead = period, min(INITIAL_LEAD, period)
        self._began = self._capped_until = -NEVER
        # The start of the scan that a waiting frame is being held for.
        self._target_scan = NEVER

    def take_at(self, earliest: float, now: float, *, waiting: bool) -> float:
        """Return when to take a frame, for the first scan from `earliest` that is still ahead."""
        if self._began == -NEVER:
            return now
        ahead = max(earliest, self._capped_until, now) - self._began
        scan = self._began + max(1, math.ceil(ahead / self._period - 1e-6)) * self._period
        if waiting and now < scan - self.lead:
            self._target_scan = min(self._target_scan, scan)
        return scan - self.lead

    def record_start(self, at: float, interval: float) -> None:
        """Record that the scan of a frame began, and adjust the lead.

        The frame rate cap, `interval`, is kept on average. Keeping it for each frame could mean
        using only every other scan, which is far below the cap.
        """
        missed = at > self._target_scan + self._period / 2
        lead = self.lead * (_GROWTH if missed else _DECAY)
        self.lead = min(max(lead, MIN_LEAD), self._period)
        self._capped_until = max(self._capped_until, at - self._period) + interval
        self._began, self._target_scan = at, NEVER

    def reset(self) -> None:
        """Forget the scan timing, because the output has stopped."""
        self._began, self._target_scan = -NEVER, NEVER
