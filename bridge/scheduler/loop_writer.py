"""Drives outputs that cannot block from the event loop itself, all on one timer."""

from collections.abc import Sequence
from heapq import heappop, heappush
from time import monotonic

from universes.terms import NEVER

from ..patch.plan import TransferPlan
from ..pi.host import Host
from .alarm import Alarm
from .writer import HUNG_AFTER, Writer


class Timetable:
    """A loop timer for each of a hundred chains would cost more than their frames do."""

    def __init__(self) -> None:
        self._entries: list[tuple[float, int, LoopWriter]] = []
        self._alarm = Alarm(self._ring)
        self._ringing = False

    def book(self, writer: "LoopWriter", at: float, now: float) -> None:
        heappush(self._entries, (at, id(writer), writer))
        if not self._ringing and self._entries[0][0] == at:
            self._alarm.set(at, now)

    def close(self) -> None:
        self._alarm.cancel()

    def _ring(self) -> None:
        entries, now = self._entries, monotonic()
        self._ringing = True
        while entries and entries[0][0] <= now:
            at, _, writer = heappop(entries)
            if writer.booked == at:
                writer.booked = NEVER
                writer.kick()
        self._ringing = False
        if entries:
            self._alarm.set(entries[0][0], now)


class LoopWriter(Writer):
    def __init__(self, line: TransferPlan, host: Host, timetable: Timetable) -> None:
        super().__init__(line)
        self._host, self._output, self._timetable = host, line.output, timetable
        self._running = False
        self.booked = NEVER

    async def open(self) -> None:
        self._output.open(self._host)

    def start(self) -> None:
        self._running = True
        self.kick()

    def kick(self) -> None:
        if self._running:
            pacer, now = self.pacer, monotonic()
            if now >= (due := pacer.due):
                pacer.sent(self._output.write(pacer.take()))
                due = pacer.due
            if due < self.booked:
                self.booked = due
                self._timetable.book(self, due, now)

    async def stop(self, last: Sequence[bytes] | None = None) -> None:
        self._running = False
        self._output.close()

    def is_stalled(self, now: float) -> bool:
        return now > self.pacer.due + HUNG_AFTER
