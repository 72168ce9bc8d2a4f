"""The event loop that the long-running commands share."""

import asyncio
import gc
import resource
import signal
import sys
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import uvloop

_POOL_THREADS = 8


def run_until_stopped(
    job: Callable[[asyncio.Event], Coroutine[None, None, None]], seconds: float | None = None
) -> None:
    """Run a job on uvloop. The job's event is set by a stop signal, or after `seconds`."""
    # An output thread waits this long for a busy event loop; Python's default is 5 ms.
    sys.setswitchinterval(0.0005)
    # Every 20 multicast groups on an interface need one more file descriptor.
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))

    async def main() -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        loop.set_default_executor(_prestarted_pool())
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT):
            loop.add_signal_handler(number, stop.set)
        # A closed terminal must not leave LEDs lit. Under nohup, the job keeps running.
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            loop.add_signal_handler(signal.SIGHUP, stop.set)
        if seconds:
            loop.call_later(seconds, stop.set)
        await job(stop)

    # Garbage collection then skips everything imported, and stays too short to delay a frame.
    gc.freeze()
    gc.enable()
    uvloop.run(main())


def _prestarted_pool() -> ThreadPoolExecutor:
    """Return a thread pool whose threads have all been started.

    A pool that grew on demand would block the event loop to start each thread, while frames run.
    """
    pool = ThreadPoolExecutor(_POOL_THREADS, "pool")
    all_started = threading.Barrier(_POOL_THREADS)
    for _ in range(_POOL_THREADS):
        pool.submit(all_started.wait)
    return pool


async def stopped_within(stop: asyncio.Event, seconds: float) -> bool:
    """Wait up to `seconds` for the stop event, and return whether it is set."""
    with suppress(TimeoutError):
        await asyncio.wait_for(stop.wait(), seconds)
    return stop.is_set()
