"""One recording at a time, from its start to its end."""

import asyncio
import logging
import time
from dataclasses import dataclass
from pathlib import Path

from universes.terms import NEVER

from ..base.errors import UsageError, quoted
from ..pipeline.pipeline import Pipeline
from .folder_lock import FolderLock
from .header import recording_header
from .library import Library
from .recorder import Recorder
from .status import RecordingStatus
from .writer import FseqWriter

USUAL_SECONDS, MOST_SECONDS = 600.0, 86400.0
SCENE_STEP_MS = 50
# xLights' own step, unless a source is faster than it, as DMX at 44 Hz is.
_STEP_MS, _FAST_STEP_MS, _FAST = 25, 20, 41.5

log = logging.getLogger(__name__)


@dataclass
class _Recording:
    name: str
    recorder: Recorder
    writer: FseqWriter
    timer: asyncio.TimerHandle


class RecordingSession:
    def __init__(self, pipeline: Pipeline, folder_lock: FolderLock) -> None:
        self._pipeline = pipeline
        self._folder_lock = folder_lock
        # The latest recording's writer, which may still be writing after the recording has ended.
        self._writer: FseqWriter | None = None
        self._take: _Recording | None = None
        self._last: _Recording | None = None

    @property
    def name(self) -> str | None:
        return self._take.name if self._take else None

    def status(self) -> RecordingStatus | None:
        if (take := self._take) is None:
            return None
        return {"name": take.name, "seconds": round(time.monotonic() - take.recorder.began, 1)}

    def faults(self) -> list[str]:
        if (take := self._last) is None or not take.writer.failure:
            return []
        kept = f"with {take.writer.frames} frames kept"
        return [f"The recording {quoted(take.name)} ended early, {kept}: {take.writer.failure}."]

    async def capture(self, path: Path) -> None:
        async with self._folder_lock.hold():
            universes = self._pipeline.receiver.universes.values()
            if all(universe.last_heard == -NEVER for universe in universes):
                raise UsageError(
                    "no levels have arrived, so there is no look to capture; send some"
                )
            writer = await self._open(path, Recorder(self._pipeline, 1, 0), SCENE_STEP_MS)
            writer.end(1)
            await asyncio.to_thread(writer.wait)

    async def record(self, path: Path, seconds: float, step_ms: int | None) -> None:
        async with self._folder_lock.hold():
            if self._take:
                raise UsageError(f"{quoted(self._take.name)} is being recorded; end that first")
            if self._writer:
                await asyncio.to_thread(self._writer.wait)
            universes = self._pipeline.receiver.universes.values()
            fast = any(stream.rate > _FAST for each in universes for stream in each.streams)
            step_ms = step_ms or (_FAST_STEP_MS if fast else _STEP_MS)
            recorder = Recorder(self._pipeline, step_ms / 1000, time.monotonic())
            self._writer = writer = await self._open(path, recorder, step_ms)
            recorder.began, recorder.give = time.monotonic(), writer.add
            recorder.hear(set(self._pipeline.receiver.universes), recorder.began)
            self._pipeline.tap = recorder.hear
            timer = asyncio.get_running_loop().call_later(seconds, self._end)
            self._take = self._last = _Recording(path.name, recorder, writer, timer)
            log.info("recording %s", quoted(path.name))

    async def finish(self) -> None:
        """Returns once the file is whole."""
        self._end()
        # A recording that is still starting holds the lock, and must end too.
        async with self._folder_lock.hold(even_if_closed=True):
            self._end()
            writer = self._writer
        if writer:
            await asyncio.to_thread(writer.wait)

    def forget(self) -> None:
        """The last one's failure is news no longer."""
        self._last = self._take

    def tick(self, now: float) -> None:
        if self._take and self._take.writer.failure:
            log.error("%s", self.faults()[0])
            self._end()
        elif self._take:
            self._take.recorder.catch_up(now)

    def _end(self) -> None:
        if take := self._take:
            take.timer.cancel()
            take.writer.end(take.recorder.finish(time.monotonic()))
            self._take = self._pipeline.tap = None

    async def _open(self, path: Path, recorder: Recorder, step_ms: int) -> FseqWriter:
        if not recorder.recorded.universes:
            raise UsageError("no patch is running; mend it first")
        # The caller chose the path before it held the lock.
        await asyncio.to_thread(Library(path.parent).fresh, path.name)
        header = recording_header(recorder.recorded, step_ms)
        return await asyncio.to_thread(FseqWriter, path, header, recorder.frame)
