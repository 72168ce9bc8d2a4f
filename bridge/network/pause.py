"""Pauses for a fraction of a millisecond, which the event loop's own timers cannot count.

The loop waits too. That costs much less than taking a socket out of the loop and putting it back,
and holds the loop for no longer than painting a frame does.

Python has no timerfd before 3.13, so this uses ctypes.
"""

import ctypes
import os
import select
import time

# Neither call waits, so they keep the GIL.
_libc = ctypes.PyDLL(None, use_errno=True)
_create, _set_time = _libc.timerfd_create, _libc.timerfd_settime
# C's `struct itimerspec`: seconds and nanoseconds between repeats, and then until the first expiry.
_Times = ctypes.c_long * 4
# A limit in case the timer never expires, in milliseconds.
_LONGEST_WAIT = 1000


class PauseTimer:
    """A timer for short waits."""

    def __init__(self) -> None:
        self._fd = _create(time.CLOCK_MONOTONIC, os.O_CLOEXEC)
        if self._fd < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self._times = _Times()
        self._poller = select.poll()
        self._interrupters: list[int] | None = None

    def wait(self, seconds: float, interrupters: list[int]) -> bool:
        """Wait for under a second. Return False as soon as one of these descriptors can be read."""
        self._times[3] = max(1, int(seconds * 1e9))
        _set_time(self._fd, 0, self._times, None)
        if interrupters != self._interrupters:
            self._poller, self._interrupters = select.poll(), interrupters
            for fd in (self._fd, *interrupters):
                self._poller.register(fd, select.POLLIN)
        return self._poller.poll(_LONGEST_WAIT) == [(self._fd, select.POLLIN)]

    def close(self) -> None:
        if self._fd >= 0:
            os.close(self._fd)
            self._fd = -1
