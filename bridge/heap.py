"""Gives freed memory back to the system."""

import ctypes

_MALLOC_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None)


def trim_heap() -> None:
    """For after work that used megabytes for a moment, which glibc would keep. It may block."""
    if _MALLOC_TRIM:
        _MALLOC_TRIM(ctypes.c_size_t(0))
