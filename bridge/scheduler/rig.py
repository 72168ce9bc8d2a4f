"""The set of open outputs, and changing it for a new patch without a dark frame."""

import asyncio
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ..errors import FaultError, UserError
from ..patch.plan import TransferPlan
from ..pi.host import Host
from .locks import PinLocks
from .loop_writer import LoopWriter, Timetable
from .thread_writer import ThreadWriter
from .writer import Writer


@dataclass
class Changeover:
    """Made by `Rig.match`. After `open`, end it with `commit` or `roll_back`."""

    lines: Sequence[TransferPlan]
    writers: list[Writer] = field(default_factory=list)
    fresh: list[Writer] = field(default_factory=list)
    # Stopped early, because a new output needs their pins.
    displaced: list[Writer] = field(default_factory=list)


class Rig:
    def __init__(self, host: Host) -> None:
        self._host = host
        self._locks = PinLocks()
        self._timetable = Timetable()
        self.writers: list[Writer] = []

    def match(self, lines: Sequence[TransferPlan]) -> Changeover:
        """Give each line the open output that it already has, or a new one."""
        change, spare = Changeover(lines), list(self.writers)
        for line in lines:
            writer = next((each for each in spare if _same_output(each.line, line)), None)
            if writer is None:
                writer = self._new_writer(line)
                change.fresh.append(writer)
            else:
                spare.remove(writer)
            change.writers.append(writer)
        return change

    def _new_writer(self, line: TransferPlan) -> Writer:
        if line.output.blocks:
            return ThreadWriter(line, self._host)
        return LoopWriter(line, self._host, self._timetable)

    async def open(self, change: Changeover) -> list[str]:
        """Open the new outputs, which stay silent. Returns the errors of those that would not."""
        self._locks.hold(_pins([*self.writers, *change.fresh]))
        needed = set[str]().union(*(writer.line.claims for writer in change.fresh))
        displaced = [writer for writer in self.writers if writer.line.claims & needed]
        for writer in displaced:
            if not writer.line.output.reopens_while_hung and writer.is_stalled(time.monotonic()):
                problem = f"{writer.line.output.title} hangs, and cannot be reopened while it does"
                raise FaultError(problem, "restart pixelbridge")
        change.displaced = displaced
        await asyncio.gather(*(w.stop(_handover(w, change.lines)) for w in change.displaced))
        errors = []
        results = await asyncio.gather(*(w.open() for w in change.fresh), return_exceptions=True)
        for writer, result in zip(change.fresh, results, strict=True):
            if isinstance(result, UserError):
                writer.fault = str(result)
                errors.append(f"chain {writer.line.chains[0].name}: {result}")
            elif result is not None:
                raise result
        return errors

    async def roll_back(self, change: Changeover) -> None:
        await asyncio.gather(*(writer.stop() for writer in change.fresh))
        for writer in change.displaced:
            writer.pacer.offer(0, writer.pacer.latest[0])
            writer.start()
        self._locks.hold(_pins(self.writers))

    async def commit(self, change: Changeover) -> None:
        """Call once the chains have been painted."""
        dropped = set(self.writers) - set(change.writers) - set(change.displaced)
        self.writers = change.writers
        for writer, line in zip(self.writers, change.lines, strict=True):
            writer.line, writer.pacer.interval = line, line.interval
        for writer in change.fresh:
            writer.start()
        await _blank(dropped)
        self._locks.hold(_pins(self.writers))

    async def first_frames(self) -> None:
        """Wait, briefly, until every working output has begun a frame."""
        for _ in range(250):
            if all(writer.pacer.frames or writer.fault for writer in self.writers):
                return
            await asyncio.sleep(0.002)

    async def close(self) -> None:
        await _blank(self.writers)
        self.writers = []
        self._locks.hold(set())
        self._timetable.close()


def _pins(writers: Iterable[Writer]) -> set[str]:
    return set[str]().union(*(w.line.claims for w in writers if w.line.output.waveform))


async def _blank(writers: Iterable[Writer]) -> None:
    await asyncio.gather(*(writer.stop(_handover(writer, ())) for writer in writers))


def _same_output(old: TransferPlan, new: TransferPlan) -> bool:
    return (old.output.strands, old.output.board) == (new.output.strands, new.output.board)


def _handover(writer: Writer, lines: Sequence[TransferPlan]) -> list[bytes]:
    """An output's last frame: LEDs that a new chain takes over stay lit, and the rest go dark."""
    kept = {strand.settings.place: strand.size for line in lines for strand in line.output.strands}
    return [
        frame[: kept.get(strand.settings.place, 0)].ljust(len(frame), b"\0")
        for strand, frame in zip(writer.line.output.strands, writer.pacer.latest, strict=True)
    ]
