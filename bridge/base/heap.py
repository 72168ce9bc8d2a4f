"""Keeps glibc from holding on to freed memory. With another C library, this does nothing."""

import ctypes

_LIBC = ctypes.CDLL(None)
_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Call it before any thread starts. Each would get a heap of its own, which holes then swell
    as reloads replace the threads; and under the GIL they seldom allocate at once anyway."""
    if mallopt := getattr(_LIBC, "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)
