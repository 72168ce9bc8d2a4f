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
    """Run a job on uvloop. Its event is set by a signal to end, or by the time limit."""
    # An output thread waits this long for a busy event loop; Python's default is 5 ms.
    sys.setswitchinterval(0.0005)
    # Each 20 multicast groups on each interface take a descriptor.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    async def main() -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        loop.set_default_executor(_full_pool())
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT):
            loop.add_signal_handler(number, stop.set)
        # A closed terminal must not leave LEDs lit. Under nohup, it is no request to stop.
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            loop.add_signal_handler(signal.SIGHUP, stop.set)
        if seconds:
            loop.call_later(seconds, stop.set)
        await job(stop)

    # Collections then skip everything imported, and stay too short to delay a frame.
    gc.freeze()
    gc.enable()
    uvloop.run(main())


def _full_pool() -> ThreadPoolExecutor:
    """A pool that grew on demand would stop the loop to start each thread, in mid-show."""
    pool = ThreadPoolExecutor(_POOL_THREADS, "pool")
    everyone = threading.Barrier(_POOL_THREADS)
    for _ in range(_POOL_THREADS):
        pool.submit(everyone.wait)
    return pool


async def stopped_within(stop: asyncio.Event, seconds: float) -> bool:
    with suppress(TimeoutError):
        await asyncio.wait_for(stop.wait(), seconds)
    return stop.is_set()
