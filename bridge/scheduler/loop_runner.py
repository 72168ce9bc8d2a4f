"""Runs writers on the event loop, for devices whose calls cannot block."""

from collections.abc import Callable
from heapq import heappop, heappush

from universes.terms import NEVER

from ..outputs.base import Output
from ..pi.host import Host
from ..pipeline.frame import Frame
from ..pipeline.transfer import REFRESH_INTERVAL
from .writer import Call, Writer


class RunnerTimer:
    """One timer that wakes all the loop runners.

    A separate loop timer for each of a hundred chains would cost more than their frames do.
    """

    def __init__(self, now: Callable[[], float], set_alarm: Callable[[float, float], None]) -> None:
        """`set_alarm(at, now)` must arrange for `ring` to be called by the time `at`."""
        self.now, self._set_alarm = now, set_alarm
        self._entries: list[tuple[float, int, LoopRunner]] = []
        self._running = False

    def schedule(self, runner: "LoopRunner", at: float, now: float) -> None:
        heappush(self._entries, (at, id(runner), runner))
        if not self._running and self._entries[0][0] == at:
            self._set_alarm(at, now)

    def run_due(self) -> None:
        """Wake every runner that is due, and set the alarm for the next one."""
        entries, now = self._entries, self.now()
        self._running = True
        while entries and entries[0][0] <= now:
            at, _, runner = heappop(entries)
            runner.on_timer(at)
        self._running = False
        if entries:
            self._set_alarm(entries[0][0], now)


class LoopRunner:
    """Makes one writer's device calls from the event loop."""

    def __init__(
        self, writer: Writer, generation: int, device: Output, host: Host, runner_timer: RunnerTimer
    ) -> None:
        self._writer, self._generation, self._device, self._host = writer, generation, device, host
        self._runner_timer = runner_timer
        self._wake_at = NEVER
        if len(writer.transfer.strips) == 1:
            writer.transfer.send_at_once = self._send_at_once

    def _send_at_once(self, frame: Frame) -> bool:
        """Send a new frame if it is due, and the timer is already set in time for its refresh."""
        now = self._runner_timer.now()
        return self._wake_at <= now + REFRESH_INTERVAL and self._writer.write_at_once(
            self._device, frame, now
        )

    def wake(self) -> None:
        """Make every call that is due, then schedule the next wake-up."""
        writer, now = self._writer, self._runner_timer.now()
        while isinstance(step := writer.next_call(self._generation, now), Call):
            writer.finish(step, step.make(self._device, self._host), now)
        if step is not None and step < self._wake_at:
            self._wake_at = step
            self._runner_timer.schedule(self, step, now)

    def on_timer(self, at: float) -> None:
        """Wake, unless the wake-up for `at` has been replaced by another."""
        if self._wake_at == at:
            self._wake_at = NEVER
            self.wake()
