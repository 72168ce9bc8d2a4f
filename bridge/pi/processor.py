"""Reads how long this process has used a processor, or waited for one."""

import time
from typing import NamedTuple


class ProcessorTime(NamedTuple):
    """Seconds since the process began."""

    # The CPU time of all threads.
    used: float
    # The main thread's time in the run queue, or 0 if the kernel keeps no scheduler statistics.
    waited: float


def processor_time() -> ProcessorTime:
    try:
        with open("/proc/self/schedstat", "rb", buffering=0) as file:
            waited_ns = int(file.read(100).split()[1])
    except (OSError, IndexError, ValueError):
        waited_ns = 0
    return ProcessorTime(time.process_time(), waited_ns / 1e9)
