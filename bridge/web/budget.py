"""Keeps the page's reads to a tenth of the event loop's time, however many clients ask for what."""

import asyncio
import time
import types
from collections.abc import Coroutine, Generator
from typing import Any, TypeVar

# After each second of work, reads wait this many. It is over nine because parsing is not measured.
_WAIT_PER_SECOND = 12.0
# This many seconds of waiting may be owed before anyone waits, so a small page never does.
_BURST = 0.1

T = TypeVar("T")


class ReadBudget:
    """Measures the CPU time that reads take, and makes later reads wait in proportion."""

    def __init__(self) -> None:
        self._rested_at = 0.0
        self._queue = asyncio.Lock()

    async def turn(self) -> None:
        """Wait, in order of arrival, until the rest that earlier work needs has passed."""
        async with self._queue:
            await asyncio.sleep(max(0.0, self._rested_at - _BURST - time.monotonic()))

    @types.coroutine
    def measured(self, work: Coroutine[Any, Any, T]) -> Generator[Any, Any, T]:
        """Run `work`, and count the time of its own steps but not of what runs between them."""
        step, given = work.send, None
        while True:
            began = time.thread_time()
            try:
                awaited = step(given)
            except StopIteration as done:
                result: T = done.value
                return result
            finally:
                spent = time.thread_time() - began
                self._rested_at = max(self._rested_at, time.monotonic()) + _WAIT_PER_SECOND * spent
            try:
                step, given = work.send, (yield awaited)
            except BaseException as error:
                step, given = work.throw, error
