"""Drives an output from a thread of its own, and retries when the device fails or hangs."""

import asyncio
import logging
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue

from universes.terms import NEVER

from ..errors import UserError
from ..outputs.base import Output
from ..patch.plan import TransferPlan
from ..pi.host import Host
from .writer import HUNG_AFTER, Writer

FIRST_RETRY, LONGEST_RETRY = 0.25, 8.0
MAX_STUCK_THREADS = 3

log = logging.getLogger(__name__)


class ThreadWriter(Writer):
    def __init__(self, line: TransferPlan, host: Host) -> None:
        super().__init__(line)
        self.host = host
        self.hung = False
        self._worker = _Worker(self)
        self._stuck: list[_Worker] = []
        self._retry_at = NEVER

    async def open(self) -> None:
        self._worker.start()
        try:
            await asyncio.wait_for(asyncio.wrap_future(self._worker.opened), 2 * HUNG_AFTER)
        except TimeoutError:
            raise UserError(f"{self.line.output.title} hangs on opening. Fix: reboot") from None

    def start(self) -> None:
        if self._worker.stopping:
            self._stuck = [worker for worker in (*self._stuck, self._worker) if worker.is_alive()]
            self._worker = _Worker(self)
            self._worker.start()
        self._worker.go()

    def kick(self) -> None:
        self._worker.ring()

    async def stop(self, last: Sequence[bytes] | None = None) -> None:
        worker = self._worker
        worker.stop(last)
        give_up = time.monotonic() + HUNG_AFTER + 3 * self.line.output.period
        while worker.is_alive() and not self.hung and time.monotonic() < give_up:
            await asyncio.sleep(0.002)
        # If it wakes later, the device may be another output's by then.
        worker.stop(None)

    def is_stalled(self, now: float) -> bool:
        return self.hung or not self._worker.is_alive()

    def check(self, now: float) -> None:
        super().check(now)
        output = self.line.output
        if self._worker.stopping or now < self._worker.busy_since + HUNG_AFTER + output.period:
            self._retry_at = NEVER
            return
        self._stuck = [worker for worker in self._stuck if worker.is_alive()]
        if self._retry_at == NEVER:
            self.hung = True
            self.report(f"{output.title} hangs: a call has not returned for {HUNG_AFTER:g} s")
            self._retry_at = now + 2 ** len(self._stuck) - 1
        # A thread cannot be pulled out of a system call, so it is left behind.
        room = len(self._stuck) < MAX_STUCK_THREADS
        if now >= self._retry_at and room and output.reopens_while_hung:
            self._worker.stop(None)
            self._retry_at = NEVER
            self.start()

    def report(self, fault: str | None) -> None:
        names = " and ".join(chain.name for chain in self.line.chains)
        self.failures += fault is not None
        if fault is None:
            log.info("chain %s: the output works again", names)
        elif fault != self.fault:
            log.error("chain %s: %s; retrying", names, fault)
        self.fault = fault


class _Worker(threading.Thread):
    def __init__(self, writer: ThreadWriter) -> None:
        super().__init__(name=f"output {writer.line.output.title}", daemon=True)
        self._writer = writer
        # Its own instance, which no later worker shares.
        model = writer.line.output
        self._output: Output = type(model)(model.strands, model.board)
        self.opened: Future[None] = Future()
        self.opened.set_running_or_notify_cancel()
        self.busy_since = NEVER
        self.stopping = False
        self._going = False
        self._last: Sequence[bytes] | None = None
        self._bell: SimpleQueue[None] = SimpleQueue()
        self._retry = FIRST_RETRY

    def go(self) -> None:
        self._going = True
        self.ring()

    def ring(self) -> None:
        if self._bell.empty():
            self._bell.put(None)

    def stop(self, last: Sequence[bytes] | None) -> None:
        self._last, self.stopping = last, True
        self.ring()

    def run(self) -> None:
        while not self.stopping:
            try:
                self.busy_since = time.monotonic()
                self._output.open(self._writer.host)
                self.busy_since = NEVER
                if not self.opened.done():
                    self.opened.set_result(None)
                self._send_until_stopped()
            except Exception as error:
                self._failed(error)
            self.busy_since = time.monotonic()
            with suppress(OSError):
                self._output.close()
            self.busy_since = NEVER
            retry_at = time.monotonic() + max(self._retry, self._output.period)
            self._retry = min(2 * self._retry, LONGEST_RETRY)
            while not self.stopping and (wait := retry_at - time.monotonic()) > 0:
                self._wait(wait)

    def _failed(self, error: Exception) -> None:
        if not isinstance(error, UserError):
            cause = getattr(error, "strerror", None) or repr(error)
            fix = "run 'pixelbridge doctor' with this patch"
            error = UserError(f"{self._output.title} failed: {cause}. Fix: {fix}")
        if self._going and not self.stopping:
            self._writer.hung = False
            self._writer.report(str(error))
        if not self.opened.done():
            self.opened.set_exception(error)

    def _send_until_stopped(self) -> None:
        writer, pacer = self._writer, self._writer.pacer
        while not self.stopping:
            wait = pacer.due - time.monotonic() if self._going else 60
            if wait > 0:
                self._wait(wait)
                continue
            self._write(pacer.take())
            self._retry = FIRST_RETRY
            if writer.fault is not None and not self.stopping:
                writer.hung = False
                writer.report(None)
        if (last := self._last) is not None:
            self._wait_for_wire()
            self._write(last)
        self._wait_for_wire()

    def _write(self, frames: Sequence[bytes]) -> None:
        pacer = self._writer.pacer
        self.busy_since = time.monotonic()
        started = self._output.write(frames)
        self.busy_since = NEVER
        # A worker that was left behind must not turn the clock back for its successor.
        pacer.sent(max(started, pacer.started))

    def _wait_for_wire(self) -> None:
        time.sleep(max(0.0, self._writer.pacer.wire_free_at - time.monotonic()))

    def _wait(self, seconds: float) -> None:
        with suppress(Empty):
            self._bell.get(timeout=seconds)
