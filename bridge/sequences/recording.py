"""Records the merged input to a sequence, or captures one frame of it as a scene."""

import asyncio
import logging
import time
from dataclasses import dataclass
from pathlib import Path

from ..base.errors import UsageError, quoted
from ..pipeline.chain import Chain
from ..pipeline.pipeline import Pipeline
from ..pipeline.stack import Layer
from .folder_lock import FolderLock
from .header import recording_header
from .library import Library
from .recorder import Recorder
from .status import RecordingStatus
from .writer import FseqWriter

DEFAULT_SECONDS, MAX_SECONDS = 600.0, 86400.0
SCENE_STEP_MS = 50
# The step is xLights' usual one, unless a source is faster than that, as DMX at 44 Hz is.
_STEP_MS, _FAST_STEP_MS = 25, 20
_FAST_FPS = 41.5

log = logging.getLogger(__name__)


@dataclass
class _Recording:
    """The parts of one recording. The timer ends it when its time is up."""

    name: str
    recorder: Recorder
    writer: FseqWriter
    timer: asyncio.TimerHandle


class RecordingSession:
    """Runs one recording at a time, and remembers why the latest one failed."""

    def __init__(self, pipeline: Pipeline, folder_lock: FolderLock) -> None:
        self._pipeline = pipeline
        self._folder_lock = folder_lock
        # The latest recording's writer, which may still be writing after the recording has ended.
        self._writer: FseqWriter | None = None
        self._current: _Recording | None = None
        self._latest: _Recording | None = None

    @property
    def name(self) -> str | None:
        return self._current.name if self._current else None

    def status(self) -> RecordingStatus | None:
        if (recording := self._current) is None:
            return None
        return {
            "name": recording.name,
            "seconds": round(time.monotonic() - recording.recorder.began, 1),
            "has_levels": recording.recorder.has_levels,
        }

    def faults(self) -> list[str]:
        if (recording := self._latest) is None:
            return []
        if reason := recording.writer.failure:
            kept = f"with {recording.writer.frames} frames kept"
            return [f"The recording {quoted(recording.name)} ended early, {kept}: {reason}."]
        if recording.writer.discards:
            return [f"The recording {quoted(recording.name)} was not kept, because no levels came."]
        return []

    async def capture(self, path: Path) -> None:
        """Store the present levels as a sequence of one frame."""
        async with self._folder_lock.hold():
            self._refuse_unless_levels_show()
            writer = await self._create_file(path, Recorder(self._pipeline, 1, 0), SCENE_STEP_MS)
            writer.end(1)
            await asyncio.to_thread(writer.wait)

    async def record(self, path: Path, seconds: float, step_ms: int | None) -> None:
        """Start a recording that ends after `seconds`, or when `finish` is called."""
        async with self._folder_lock.hold():
            if self._current:
                raise UsageError(f"{quoted(self._current.name)} is being recorded; end that first")
            if self._writer:
                await asyncio.to_thread(self._writer.wait)
            universes = self._pipeline.receiver.universes.values()
            fast = any(
                stream.rate > _FAST_FPS for universe in universes for stream in universe.streams
            )
            step_ms = step_ms or (_FAST_STEP_MS if fast else _STEP_MS)
            recorder = Recorder(self._pipeline, step_ms / 1000, time.monotonic())
            self._writer = writer = await self._create_file(path, recorder, step_ms)
            recorder.began, recorder.on_frame = time.monotonic(), writer.add
            recorder.take_levels(set(self._pipeline.receiver.universes), recorder.began)
            recorder.has_levels = any(map(_shows_levels, self._pipeline.chains))
            self._pipeline.on_frame = recorder.take_levels
            timer = asyncio.get_running_loop().call_later(seconds, self._end)
            self._current = self._latest = _Recording(path.name, recorder, writer, timer)
            log.info("recording %s", quoted(path.name))

    async def finish(self) -> None:
        """End any recording, and wait until its file is complete."""
        self._end()
        # A recording that is still starting holds the lock, and must end too.
        async with self._folder_lock.hold(even_if_closed=True):
            self._end()
            writer = self._writer
        if writer:
            await asyncio.to_thread(writer.wait)

    def forget(self) -> None:
        """Stop reporting the failure of a recording that has ended."""
        self._latest = self._current

    def tick(self, now: float) -> None:
        """End a recording that has failed, or keep a quiet one growing. Call it once a second."""
        if self._current and self._current.writer.failure:
            log.error("%s", self.faults()[0])
            self._end()
        elif self._current:
            self._current.recorder.catch_up(now)

    def _refuse_unless_levels_show(self) -> None:
        """A scene holds levels, so one taken while something else shows would not look the same."""
        chains = self._pipeline.chains
        if any(chain.stack.layer in (Layer.TEST, Layer.BLACKOUT) for chain in chains):
            raise UsageError(
                "a test or a Blackout is showing, and a scene cannot hold that; release it"
            )
        if chains and not any(map(_shows_levels, chains)):
            raise UsageError(
                "no levels are showing, so there is no scene to capture; send some, or save a look"
            )

    def _end(self) -> None:
        if recording := self._current:
            recording.timer.cancel()
            recording.writer.discards = not recording.recorder.has_levels
            recording.writer.end(recording.recorder.finish(time.monotonic()))
            self._current = self._pipeline.on_frame = None

    async def _create_file(self, path: Path, recorder: Recorder, step_ms: int) -> FseqWriter:
        if not recorder.recorded.universes:
            raise UsageError("no patch is running; correct the patch first")
        # The caller chose the path before it held the lock.
        await asyncio.to_thread(Library(path.parent).path_for_new, path.name)
        header = recording_header(recorder.recorded, step_ms)
        return await asyncio.to_thread(FseqWriter, path, header, recorder.frame)


def _shows_levels(chain: Chain) -> bool:
    """Return whether a chain shows a console or a sequence, or holds what a console left lit."""
    is_held = (
        chain.stack.layer is Layer.ON_LOSS and not chain.loss.shows_loss and chain.frame.lit_ma > 0
    )
    return is_held or chain.stack.layer in (Layer.CONSOLE, Layer.SEQUENCE)
