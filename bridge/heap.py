"""Gives freed memory back to the system."""

import ctypes


def trim_heap() -> None:
    """For after work that used megabytes for a moment, which glibc would keep. It may block."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))
