"""Provides an event-loop timer that follows a changing deadline cheaply."""

import asyncio
import math
import time
from collections.abc import Callable

from universes.terms import NEVER

_NEAR = 0.05


class Alarm:
    """Calls a callback by a deadline that may change with every frame.

    The callback may come early, so it must check the time and set the alarm again.

    There are two timers, because near deadlines come and go with every frame while a far one stays.
    A timer is not moved when its deadline only gets later, except that the far one is moved just
    before it would fire, which costs less than a wake-up.
    """

    def __init__(self, callback: Callable[[], None]) -> None:
        self._near, self._far = _Timer(callback), _Timer(callback)

    def set(self, at: float, now: float) -> None:
        """Make sure that the callback is called no later than `at`."""
        if at < now + _NEAR:
            if at < self._near.at:
                self._near.set(at)
            return
        if self._near.at < NEVER:
            self._near.set(NEVER)
        if at < self._far.at or self._far.at < now + _NEAR:
            self._far.set(at)

    def cancel(self) -> None:
        self._near.set(NEVER)
        self._far.set(NEVER)


class _Timer:
    """One loop timer, which `set(NEVER)` cancels."""

    def __init__(self, callback: Callable[[], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._callback = callback
        self._handle: asyncio.TimerHandle | None = None
        self.at = NEVER

    def set(self, at: float) -> None:
        if self._handle is not None:
            self._handle.cancel()
        self._handle, self.at = None, at
        if at < NEVER:
            # uvloop's timers count whole milliseconds, and would round a short wait to a spin.
            delay = math.ceil(max(0.0, at - time.monotonic()) * 1000) / 1000
            self._handle = self._loop.call_later(delay, self._fire)

    def _fire(self) -> None:
        self._handle, self.at = None, NEVER
        self._callback()
