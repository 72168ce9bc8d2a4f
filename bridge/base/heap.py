"""Keeps glibc from holding on to freed memory. With another C library, this does nothing."""

import ctypes

_LIBC = ctypes.CDLL(None)
_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Make all threads allocate from one heap. Call it before any thread starts.

    Otherwise each thread gets its own heap, and these fragment and grow as reloads replace the
    threads. Under the GIL, threads seldom allocate at the same time anyway.
    """
    if mallopt := getattr(_LIBC, "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)
