"""Gives the output manager its clock, threads and locks, so that tests can replace them."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress

from ..base.alarm import Alarm
from ..pi.host import Host
from .locks import PinLocks
from .loop_runner import LoopRunner, RunnerTimer
from .thread_runner import ThreadRunner
from .writer import Writer


class Runtime(ABC):
    """Everything that the output manager needs from the operating system and the event loop."""

    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    async def pause(self) -> None:
        """Wait briefly, while other work runs."""

    @abstractmethod
    def start(self, writer: Writer, generation: int) -> Callable[[], None]:
        """Start a runner with its own device object. Return the function that wakes it."""

    @abstractmethod
    def call_soon(self, change: Callable[[], None]) -> None:
        """Run `change` on the event loop, then reset the pipeline's timer. Any thread may call."""

    @abstractmethod
    def lock_pins(self, claims: set[str]) -> None:
        """Keep other processes off exactly these pins and buses, or raise FaultError."""


class LoopRuntime(Runtime):
    """The real runtime, on the running asyncio loop."""

    def __init__(self, host: Host, update_pipeline: Callable[[], None]) -> None:
        self._host, self._update_pipeline = host, update_pipeline
        self._loop = asyncio.get_running_loop()
        self._locks = PinLocks()
        self._alarm = Alarm(lambda: self._runner_timer.run_due())
        self._runner_timer: RunnerTimer = RunnerTimer(time.monotonic, self._alarm.set)

    def now(self) -> float:
        return time.monotonic()

    async def pause(self) -> None:
        await asyncio.sleep(0.002)

    def start(self, writer: Writer, generation: int) -> Callable[[], None]:
        device = writer.output.unopened_copy()
        if device.blocks:
            return ThreadRunner(writer, generation, device, self._host).wake
        return LoopRunner(writer, generation, device, self._host, self._runner_timer).wake

    def call_soon(self, change: Callable[[], None]) -> None:
        # A hung call may return after the loop has closed.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(change)
            self._loop.call_soon_threadsafe(self._update_pipeline)

    def lock_pins(self, claims: set[str]) -> None:
        self._locks.hold(claims)

    def close(self) -> None:
        self._alarm.cancel()
