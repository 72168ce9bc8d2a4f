"""Provides a timer for fractions of a millisecond, which the event loop's own timers cannot count.

Python has no timerfd before 3.13, so this uses ctypes.
"""

import asyncio
import ctypes
import os
import time
from collections.abc import Callable

# Neither call waits, so they keep the GIL.
_libc = ctypes.PyDLL(None, use_errno=True)
_create, _set_time = _libc.timerfd_create, _libc.timerfd_settime
# C's `struct itimerspec`: seconds and nanoseconds between repeats, and then until the first expiry.
_Times = ctypes.c_long * 4


class FineTimer:
    """Calls a callback on the running event loop, once for each `start`."""

    def __init__(self, callback: Callable[[], None]) -> None:
        self._loop, self._callback = asyncio.get_running_loop(), callback
        self._fd = _create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._fd < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self._times, self._stopped = _Times(), _Times()
        self._loop.add_reader(self._fd, self._expire)

    def start(self, seconds: float) -> None:
        """Set the time until the call, which must be under a second."""
        self._times[3] = max(1, int(seconds * 1e9))
        _set_time(self._fd, 0, self._times, None)

    def close(self) -> None:
        if self._fd >= 0:
            self._loop.remove_reader(self._fd)
            os.close(self._fd)
            self._fd = -1

    def _expire(self) -> None:
        # Setting it also clears the expiry. A read would raise if it had been started again.
        _set_time(self._fd, 0, self._stopped, None)
        self._callback()
