"""Keeps the page's reads to a tenth of the event loop's time, however many clients ask for what."""

import asyncio
import time
import types
from collections.abc import Coroutine, Generator
from typing import Any, TypeVar

# Each second of work is paid for with this many of waiting. The tenth also has to cover parsing.
_PRICE = 12.0
# What may be spent at once after a rest, so that a small page never waits.
_SAVINGS = 0.1

T = TypeVar("T")


class ReadBudget:
    def __init__(self) -> None:
        self._paid_at = 0.0
        self._queue = asyncio.Lock()

    async def turn(self) -> None:
        """Wait, in order of arrival, until the work so far has been paid for."""
        async with self._queue:
            await asyncio.sleep(max(0.0, self._paid_at - _SAVINGS - time.monotonic()))

    @types.coroutine
    def charged(self, work: Coroutine[Any, Any, T]) -> Generator[Any, Any, T]:
        """Await this in place of `work`. Only its own steps count, not what runs between them."""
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
                self._paid_at = max(self._paid_at, time.monotonic()) + _PRICE * spent
            try:
                step, given = work.send, (yield awaited)
            except BaseException as error:
                step, given = work.throw, error
