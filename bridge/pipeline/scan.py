"""When to hand a frame to an output that scans without pause.

A frame that is handed over early blocks a newer one, and one that is late waits a whole scan. So
the newest is taken a `lead` before the next scan. How long encoding and waking take depends on the
board and its load, so the lead grows each time that a scan is missed, and shrinks slowly.
"""

import math

from universes.terms import NEVER

FIRST_LEAD, LEAST_LEAD = 0.008, 0.003
_GROWTH, _DECAY = 1.5, 0.999


class Scan:
    def __init__(self, period: float) -> None:
        self._period, self.lead = period, min(FIRST_LEAD, period)
        self._began = self._capped_until = -NEVER
        # The scan that a waiting frame was held for.
        self._aimed = NEVER

    def slot(self, earliest: float, now: float, *, waiting: bool) -> float:
        """When to take a frame for the first scan from `earliest` that can still be caught."""
        if self._began == -NEVER:
            return now
        ahead = max(earliest, self._capped_until, now) - self._began
        scan = self._began + max(1, math.ceil(ahead / self._period - 1e-6)) * self._period
        if waiting and now < scan - self.lead:
            self._aimed = min(self._aimed, scan)
        return scan - self.lead

    def began(self, at: float, interval: float) -> None:
        """A cap on the rate is kept on average: every other scan would be far below it."""
        missed = at > self._aimed + self._period / 2
        lead = self.lead * (_GROWTH if missed else _DECAY)
        self.lead = min(max(lead, LEAST_LEAD), self._period)
        self._capped_until = max(self._capped_until, at - self._period) + interval
        self._began, self._aimed = at, NEVER

    def stopped(self) -> None:
        self._began, self._aimed = -NEVER, NEVER
