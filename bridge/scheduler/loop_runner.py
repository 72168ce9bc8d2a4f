"""Makes the calls of devices that cannot block from the event loop itself, all on one timer."""

from collections.abc import Callable
from heapq import heappop, heappush

from universes.terms import NEVER

from ..outputs.base import Output
from ..pi.host import Host
from .writer import Call, Writer


class Timetable:
    """A loop timer for each of a hundred chains would cost more than their frames do."""

    def __init__(self, now: Callable[[], float], set_alarm: Callable[[float, float], None]) -> None:
        """`set_alarm(at, now)` must lead to a call of `ring` by that time."""
        self.now, self._set_alarm = now, set_alarm
        self._entries: list[tuple[float, int, LoopRunner]] = []
        self._ringing = False

    def book(self, runner: "LoopRunner", at: float, now: float) -> None:
        heappush(self._entries, (at, id(runner), runner))
        if not self._ringing and self._entries[0][0] == at:
            self._set_alarm(at, now)

    def ring(self) -> None:
        entries, now = self._entries, self.now()
        self._ringing = True
        while entries and entries[0][0] <= now:
            at, _, runner = heappop(entries)
            runner.keep_booking(at)
        self._ringing = False
        if entries:
            self._set_alarm(entries[0][0], now)


class LoopRunner:
    def __init__(
        self, writer: Writer, shift: int, device: Output, host: Host, timetable: Timetable
    ) -> None:
        self._writer, self._shift, self._device, self._host = writer, shift, device, host
        self._timetable = timetable
        self._booked = NEVER

    def wake(self) -> None:
        writer, now = self._writer, self._timetable.now()
        while isinstance(step := writer.next_call(self._shift, now), Call):
            writer.finish(step, step.make(self._device, self._host), now)
        if step is not None and step < self._booked:
            self._booked = step
            self._timetable.book(self, step, now)

    def keep_booking(self, at: float) -> None:
        if self._booked == at:
            self._booked = NEVER
            self.wake()
