"""One event-loop timer that follows a changing deadline cheaply."""

import asyncio
import math
import time
from collections.abc import Callable

from universes.terms import NEVER

# A timer this near is moved when its deadline recedes. One further off is left to ring early.
_NEAR = 0.05


class Alarm:
    """The callback may come early, and must check the time and set the alarm again."""

    def __init__(self, callback: Callable[[], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._callback = callback
        self._handle: asyncio.TimerHandle | None = None
        self._at = NEVER

    def set(self, at: float, now: float) -> None:
        if at == self._at or at > self._at > now + _NEAR:
            return
        self.cancel()
        if at < NEVER:
            self._at = at
            # uvloop's timers count whole milliseconds, and would round a short wait to a spin.
            delay = math.ceil(max(0.0, at - time.monotonic()) * 1000) / 1000
            self._handle = self._loop.call_later(delay, self._ring)

    def cancel(self) -> None:
        if self._handle is not None:
            self._handle.cancel()
        self._handle, self._at = None, NEVER

    def _ring(self) -> None:
        self._handle, self._at = None, NEVER
        self._callback()
