"""What the operator can do with sequences: play, stop, record, capture and set the master."""

import asyncio
import logging
import os
import time
from collections.abc import AsyncIterable, Callable
from contextlib import suppress
from pathlib import Path

from ..base.errors import UsageError, quoted
from ..base.state import StateFolder
from ..config.schema import Standalone
from ..pipeline.pipeline import Pipeline
from ..pipeline.player import BRIEF_QUIET, Cue
from .feed import FileFeed
from .library import Library, NoRoom, file_name
from .recording import RecordingSession
from .status import PlaybackStatus, SequencesStatus
from .upload import receive

# A standalone file that has failed may have been mended or mounted since.
RETRY = 10.0
_LONGEST_OPEN = 10.0

log = logging.getLogger(__name__)


class Playback:
    def __init__(
        self, pipeline: Pipeline, state: StateFolder | None, settle: Callable[[], None]
    ) -> None:
        self._pipeline, self._player, self._state, self._settle = (
            pipeline,
            pipeline.player,
            state,
            settle,
        )
        self.recording = RecordingSession(pipeline)
        self._standalone: Standalone | None = None
        self._stopped = False
        self._failure: tuple[Cue, str] | None = None
        self._retry_at = 0.0
        # The standalone file as it was when it was cued.
        self._stamp: object = None
        self._uploading, self._keeping = asyncio.Lock(), asyncio.Lock()
        self._checking: asyncio.Task[None] | None = None
        pipeline.level = state.master() if state else 1.0

    @property
    def library(self) -> Library:
        if self._state is None:
            raise UsageError("sequences need a state folder; start the bridge with --state-dir")
        return Library(self._state.sequences)

    def faults(self) -> list[str]:
        failed = self._player.failure or self._failure
        told = [f"{quoted(failed[0].name)} cannot be played: {failed[1]}."] if failed else []
        return told + self.recording.faults()

    def status(self) -> SequencesStatus:
        return {
            "master_level": self._pipeline.level,
            "playback": self._playback_status(),
            "recording": self.recording.status(),
        }

    def _playback_status(self) -> PlaybackStatus | None:
        player, cue = self._player, self._player.cue
        if cue is None:
            return None
        return {
            "name": cue.name,
            "state": "playing" if player.is_playing else "waiting",
            "loop": cue.loop,
            "standalone": not cue.by_hand,
            "position_s": round(player.position(), 2),
            "frames_skipped": player.skipped,
        }

    def follow_patch(self) -> None:
        """Call after each change of patch."""
        if (wanted := self._pipeline.plan.patch.standalone) != self._standalone:
            self._standalone, self._stopped, self._failure = wanted, False, None
            if not (self._player.cue and self._player.cue.by_hand):
                self._cue_standalone()
        elif self._failure and not self._player.cue and not self._stopped:
            self._cue_standalone()

    def tick(self, now: float) -> None:
        self.recording.tick(now)
        player = self._player
        if player.failure:
            if not self._failure or self._failure[1] != player.failure[1]:
                log.error("%s", self.faults()[0])
            self._failure, player.failure, self._retry_at = player.failure, None, now + RETRY
        elif player.is_playing and self._failure and self._failure[0].name == self._name:
            self._failure = None
        if player.cue or self._stopped or not self._standalone:
            return
        if not self._failure or self._failure[0].by_hand:
            self._cue_standalone()
        elif now >= self._retry_at and (self._checking is None or self._checking.done()):
            self._retry_at = now + RETRY
            self._checking = asyncio.create_task(self._retry(self._standalone))

    async def play(self, name: object, *, loop: bool, first_channel: int | None) -> None:
        """With no name, the standalone one. A file that cannot start changes nothing."""
        standalone = self._standalone
        if name is None:
            if standalone is None:
                raise UsageError("the patch has no 'standalone'; name a sequence")
            cue = self._cue_of(standalone)
        else:
            path = await asyncio.to_thread(self.library.existing, name)
            first = first_channel or (standalone.first_channel if standalone else None)
            fade_time = (standalone or Standalone(play=path.name)).fade_time

            def open_feed(number: int) -> FileFeed:
                return FileFeed(lambda: path, self._pipeline.plan, first, number)

            cue = Cue(path.name, open_feed, loop, fade_time, by_hand=True)
        await _try_out(cue)
        if not cue.loop and self._player.quiet_at(BRIEF_QUIET) > time.monotonic():
            raise UsageError("a console is sending; stop it first, or loop the sequence to wait")
        self._stopped, self._failure = False, None
        self._cue(cue)

    def stop(self) -> None:
        """The standalone sequence too, until the next play, change of `standalone` or restart."""
        self._stopped, self._failure = True, None
        self._cue(None)

    async def set_master(self, level: float) -> None:
        self._pipeline.set_level(level, time.monotonic())
        self._settle()
        if self._state:
            async with self._keeping:
                try:
                    await asyncio.to_thread(self._state.keep_master, self._pipeline.level)
                except OSError as error:
                    raise NoRoom(
                        error, "the master is set, but will not outlast a restart"
                    ) from None

    async def delete(self, name: object) -> None:
        path = await asyncio.to_thread(self.library.existing, name)
        self._check_unused(path)
        try:
            await asyncio.to_thread(path.unlink)
        except OSError as error:
            raise NoRoom(error) from None
        self.recording.forget()
        if self._name == path.name:
            self._cue(None)

    async def upload(
        self, name: object, size: int, chunks: AsyncIterable[bytes], *, replace: bool
    ) -> None:
        if self._uploading.locked():
            raise UsageError("another upload is running; try again when it has ended")
        async with self._uploading:
            path = await asyncio.to_thread(self.library.fresh, name, replace=replace)
            await receive(self.library, size, chunks, lambda: self._place(path, replace))
        if self._player.cue and self._name == path.name:
            self._cue(self._player.cue)
        self._retry_at = 0.0

    async def close(self) -> None:
        if self._checking:
            self._checking.cancel()
        self._player.play(None, time.monotonic())
        await self.recording.finish()

    @property
    def _name(self) -> str | None:
        return self._player.cue.name if self._player.cue else None

    def _place(self, path: Path, replace: bool) -> Path:
        self._check_unused(path)
        return self.library.fresh(path.name, replace=replace)

    def _check_unused(self, path: Path) -> None:
        if self.recording.name == path.name:
            raise UsageError(f"{quoted(path.name)} is being recorded; end the recording first")

    def _cue(self, cue: Cue | None) -> None:
        self._player.play(cue, time.monotonic())
        self._settle()

    def _cue_standalone(self) -> None:
        if self._standalone or self._player.cue:
            self._cue(self._cue_of(self._standalone) if self._standalone else None)

    def _cue_of(self, standalone: Standalone) -> Cue:
        def find() -> Path:
            self._stamp = _stamp(path := self._find(standalone.play))
            return path

        def open_feed(number: int) -> FileFeed:
            return FileFeed(find, self._pipeline.plan, standalone.first_channel, number)

        return Cue(Path(standalone.play).name, open_feed, fade_time=standalone.fade_time)

    def _find(self, file: str) -> Path:
        """In the sequences' folder, the state folder or the patch's; or by its whole path."""
        folders = [self._state.sequences, self._state.path] if self._state else []
        paths = [folder / file for folder in (*folders, Path(self._pipeline.plan.file).parent)]
        with suppress(UsageError):
            paths.append(self.library.folder / file_name(file))
        return next(filter(os.path.exists, paths), paths[0])

    async def _retry(self, standalone: Standalone) -> None:
        """Only a file that has changed: one that breaks half way would flash at each try."""
        stamp = await asyncio.to_thread(lambda: _stamp(self._find(standalone.play)))
        if stamp != self._stamp and not (self._player.cue or self._stopped):
            self._cue_standalone()


def _stamp(path: Path) -> object:
    with suppress(OSError):
        found = path.stat()
        return found.st_ino, found.st_size, found.st_ctime_ns
    return None


async def _try_out(cue: Cue) -> None:
    feed = cue.open(0)
    assert isinstance(feed, FileFeed)
    try:
        await asyncio.to_thread(feed.opened.wait, _LONGEST_OPEN)
    finally:
        feed.close()
    if not feed.frames:
        raise UsageError(f"{quoted(cue.name)} cannot be played: {feed.failure or 'the disk hangs'}")
