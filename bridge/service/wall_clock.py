"""The time of day, once it can be trusted.

A Pi before the 5 has no clock, and starts at the time when it last stopped. The time counts as set
when the system says that it is, or when somebody has stepped it while the bridge runs.
"""

import asyncio
import time

from ..pi.host import Host
from ..pi.time_sync import is_clock_set

_ASK_EVERY = 10.0
# A change of this many seconds against the monotonic clock is a step, and not a drift.
_STEP = 30.0


class WallClock:
    """Gives the time of day, or None while it may be wrong."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self.is_set = False
        self._offset = time.time() - time.monotonic()
        self._ask_at = 0.0

    def time(self) -> float | None:
        return time.time() if self.is_set else None

    async def check(self) -> None:
        """Find out whether the time has been set. The system is asked only every few seconds."""
        now = time.monotonic()
        self.is_set = self.is_set or abs(time.time() - now - self._offset) > _STEP
        if not self.is_set and now >= self._ask_at:
            self._ask_at = now + _ASK_EVERY
            self.is_set = await asyncio.to_thread(is_clock_set, self._host)
