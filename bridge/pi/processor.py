"""Reads how long this process has used a processor, or waited for one."""

import time


def busy_seconds() -> float:
    """Return the CPU time of all threads, plus the main thread's time in the run queue.

    A kernel that keeps no scheduler statistics gives only the first.
    """
    try:
        with open("/proc/self/schedstat", "rb", buffering=0) as file:
            waited_ns = int(file.read(100).split()[1])
    except (OSError, IndexError, ValueError):
        waited_ns = 0
    return time.process_time() + waited_ns / 1e9
