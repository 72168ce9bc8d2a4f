"""The operator's commands for sequences: play, stop, upload, delete and set the master.

The default sequence is the schedule's looping one if there is one, and otherwise the patch's
`standalone`. It is cued whenever nothing else is, unless the operator has stopped playback. If it
fails, it is cued again after a change of patch, or once its file has changed.

An FPP player's song replaces any cue. The default sequence then waits until that player is silent.
"""

import asyncio
import dataclasses
import logging
import os
import time
from collections.abc import AsyncIterable, AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

from universes.terms import NEVER

from ..base.errors import UsageError, listed, quoted
from ..base.state import StateFolder, find_standalone, stored_name
from ..config.schema import Standalone
from ..outputs.virtual import recording_faults
from ..pipeline.pipeline import Pipeline
from ..pipeline.player import BRIEF_QUIET, Cue
from ..pipeline.song_clock import SongClock
from ..pipeline.stack import Layer
from ..pipeline.zone_state import ScheduledSequence
from .feed import FileFeed
from .folder_lock import FolderLock
from .library import Library, StorageFailure, file_name
from .placement import coverage_adder, usual_first_channel
from .recording import RecordingSession
from .status import PlaybackStatus, SequenceListing, SequencesStatus
from .upload import ScratchFile, scratch_file
from .upload_in_pieces import Piece, UploadsInPieces

# Seconds between looks at a failed default file, which may have been fixed or mounted since.
RETRY = 10.0
_OPEN_TIMEOUT = 10.0
_MASTER_REST = 1.0

log = logging.getLogger(__name__)


class PlayListener(Protocol):
    """Is told that a sequence has been played by hand, and when the command came."""

    def __call__(self, asked_at: float, *, is_standalone: bool) -> None: ...


@dataclass(eq=False)
class _PendingPlay:
    """A play command whose file is still being tried."""

    # None for the standalone sequence.
    name: str | None


class Playback:
    """Decides which sequence the player has, and carries out the commands for sequences."""

    def __init__(
        self, pipeline: Pipeline, state: StateFolder | None, update_pipeline: Callable[[], None]
    ) -> None:
        """`update_pipeline` is called after each change, so that it takes effect at once."""
        self._pipeline = pipeline
        self._player = pipeline.player
        self._state = state
        self._update_pipeline = update_pipeline
        self._folder_lock = FolderLock()
        self.recording = RecordingSession(pipeline, self._folder_lock)
        # Oldest first. A later command cancels a play by removing it from here.
        self._pending_plays: list[_PendingPlay] = []
        self._standalone: Standalone | None = None
        self._scheduled: ScheduledSequence | None = None
        self._stopped = False
        self.default_waits_until = -NEVER
        # Set when the operator stops or replaces a song. The remote clears it at the next song.
        self.is_song_dismissed = False
        # The last cue that failed, and why.
        self._failure: tuple[Cue, str] | None = None
        self._retry_at = 0.0
        # The version of the file that was last opened.
        self._opened_version: object = None
        # Checking a compressed file takes tens of megabytes, so uploads are checked one at a time.
        self._upload_check_lock = asyncio.Lock()
        self._master_lock = asyncio.Lock()
        self._master_rests_at = NEVER
        # The master's own level, while a restore holds the LEDs below it.
        self._uncapped_master: float | None = None
        self._master_task: asyncio.Task[None] | None = None
        self._retry_task: asyncio.Task[None] | None = None
        # Called when someone plays or stops a sequence.
        self.on_play: PlayListener = lambda asked_at, *, is_standalone: None
        self.on_stop: Callable[[float], None] = lambda now: None
        self._master_fault: str | None = None
        level = state.master() if state else 1.0
        if state and level is None:
            self._master_fault = f"{state.master_file} is damaged, so the master is at 0%. Set it."
            log.error("%s", self._master_fault)
        pipeline.level = level or 0.0
        if state:
            state.remove_scratch_files()

    @property
    def library(self) -> Library:
        if self._state is None:
            raise UsageError("sequences need a state folder; start the bridge with --state-dir")
        return Library(self._state.sequences)

    def faults(self) -> list[str]:
        """Say why playback or any kind of recording has failed."""
        faults = []
        if failure := self._new_failure or self._failure:
            cue, reason = failure
            faults.append(f"{quoted(cue.name)} cannot be played: {reason}.")
        faults += self.recording.faults() + recording_faults()
        return [*faults, self._master_fault] if self._master_fault else faults

    def hints(self) -> list[str]:
        """Name the chains that the playing file leaves dark, wholly or in part."""
        player = self._player
        covers = player.feed.coverage if isinstance(player.feed, FileFeed) else None
        if not (covers and player.cue and player.is_playing and (covers.part or covers.none)):
            return []
        # A chain that shows a console or a look has no need of the sequence.
        in_need = {
            chain.plan.name
            for chain in self._pipeline.chains
            if chain.stack.layer in (Layer.SEQUENCE, Layer.ON_LOSS)
        }
        return [
            f"{quoted(player.cue.name)} has {amount} of the channels of {listed(names)}. Check "
            "that the patch and the sequence come from the same layout."
            for amount, chains in (("only some", covers.part), ("none", covers.none))
            if (names := [quoted(name) for name in chains if name in in_need])
        ]

    def listing(self) -> SequenceListing:
        """List the stored sequences, with what the patch uses each for. It waits for the disk."""
        plan = self._pipeline.plan
        listing, patch = self.library.listing(coverage_adder(plan)), plan.patch
        at_start = patch.standalone and self._find(patch.standalone.play)
        scheduled = {entry.sequence for entry in patch.schedule}
        for entry in listing["sequences"]:
            entry["plays_at_start"] = at_start == self.library.folder / entry["name"]
            entry["is_scheduled"] = entry["name"] in scheduled
        return listing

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
            "standalone": not cue.manual,
            "position_s": round(player.position(), 2),
            "frames_skipped": player.skipped,
            "is_from_fpp_player": cue.clock is not None,
        }

    def follow_patch(self) -> None:
        """Apply the patch's `standalone`. Call it after each change of patch."""
        if (wanted := self._pipeline.plan.patch.standalone) != self._standalone:
            self._standalone = wanted
            self._stopped, self._failure = False, None
            if not (self._player.cue and self._player.cue.manual):
                self._cue_default_unless_in_a_show()
        elif self._failure and not self._player.cue and not self._stopped:
            self._cue_default_unless_in_a_show()

    def tick(self, now: float) -> None:
        """Note failures, and cue the default sequence if it is due. Call it once a second."""
        self.recording.tick(now)
        if self._master_rests_at <= now:
            self._master_task = asyncio.create_task(self._save_rested_master())
        player = self._player
        if failure := self._new_failure:
            if not self._failure or self._failure[1] != failure[1]:
                log.error("%s", self.faults()[0])
            self._failure, player.failure = failure, None
            self._retry_at = now + RETRY
        elif player.is_playing and self._failure and self._failure[0].name == self._cued_name:
            self._failure = None
        if player.cue or self._stopped or not (self._scheduled or self._standalone):
            return
        if now < self.default_waits_until:
            return
        if not self._failure or (self._failure[0].manual and not self._scheduled):
            self._cue_default()
        elif now >= self._retry_at and (self._retry_task is None or self._retry_task.done()):
            self._retry_at = now + RETRY
            self._retry_task = asyncio.create_task(self._retry_if_changed())

    async def play(self, name: object, *, loop: bool, first_channel: int | None) -> None:
        """Play a stored sequence, or the standalone one if `name` is None.

        The file is tried first, so that one that cannot start changes nothing. A stop, a play or a
        delete of that file which comes meanwhile is the later command, and so it wins.
        """
        self._folder_lock.check_open()
        asked_at, pending = (
            time.monotonic(),
            _PendingPlay(None if name is None else file_name(name)),
        )
        self._pending_plays.append(pending)
        try:
            cue = await self._cue_for(pending.name, loop, first_channel)
            await _check_playable(cue)
            self._folder_lock.check_open()
            if pending not in self._pending_plays:
                return
            if not cue.loop and self._player.quiet_at(BRIEF_QUIET) > time.monotonic():
                raise UsageError(
                    "a console is sending; stop it first, or loop the sequence to wait"
                )
            del self._pending_plays[: self._pending_plays.index(pending)]
        finally:
            with suppress(ValueError):
                self._pending_plays.remove(pending)
        self._stopped, self._failure, self._scheduled = False, None, None
        self.is_song_dismissed = True
        self.on_play(asked_at, is_standalone=cue.is_standalone)
        if cue.is_standalone:
            # The patch may have changed while the file was being tried.
            self._cue_default()
            return
        # If the standalone sequence came back after playing once, it would seem to loop.
        self._stopped = not cue.loop and name is None
        self._cue(cue)

    def play_scheduled(self, sequence: ScheduledSequence | None) -> None:
        """Play the schedule's sequence, or with None end it. A failure shows as a fault."""
        self._pending_plays.clear()
        self._stopped, self._failure, self._scheduled = False, None, None
        if self._is_player_in_charge:
            self._scheduled = sequence if sequence and sequence.loop and self._state else None
        elif sequence is None:
            self._cue(None)
        elif self._state is None:
            log.error("%s cannot be played with no state folder", quoted(sequence.name))
        elif sequence.loop or self._player.quiet_at(BRIEF_QUIET) <= time.monotonic():
            self._scheduled = sequence if sequence.loop else None
            self._cue(self._scheduled_cue(sequence))

    def play_song(self, path: Path, clock: SongClock) -> Cue:
        """Play a stored sequence on an FPP player's clock."""
        cue = dataclasses.replace(self._stored_cue(path, False, None), clock=clock)
        # The default sequence is worth another try afterwards.
        self._failure = None
        self._cue(cue)
        return cue

    def follow_song_clock(self) -> None:
        self._player.follow_clock(time.monotonic())
        self._update_pipeline()

    def end_song(self, stay: float) -> None:
        """Stop playing, and leave the last frame for some seconds."""
        self._player.play(None, time.monotonic(), stay)
        self._update_pipeline()

    async def check_playable(self, name: str) -> None:
        """Raise UsageError unless a stored sequence can be played through the running patch."""
        await _check_playable(await self._cue_for(name, True, None))

    async def play_key(self, name: str) -> str:
        """Return a `standalone.play` that means a stored sequence, and no file beside the patch."""
        beside_patch = Path(self._pipeline.plan.file).parent / name
        is_ambiguous = await asyncio.to_thread(os.path.exists, beside_patch)
        return f"{self.library.folder.name}/{file_name(name)}" if is_ambiguous else name

    def stop(self) -> None:
        """Stop playing, until the next play command, change of `standalone` or restart."""
        self._pending_plays.clear()
        self._stopped, self._failure, self._scheduled = True, None, None
        self._cue(None)

    def stop_by_hand(self) -> None:
        """Carry out the operator's Stop. If an FPP player's song is cued, only that song ends."""
        self.is_song_dismissed = True
        if self._player.cue and self._player.cue.clock:
            self._pending_plays.clear()
            self.end_song(0.0)
        else:
            self.stop()
            self.on_stop(time.monotonic())

    def resume(self) -> None:
        """Undo a stop, so that the standalone sequence plays again."""
        self._stopped = False
        self._cue_default_unless_in_a_show()

    async def set_master(self, level: float, *, is_moving: bool = False) -> None:
        """Set the master. A level that `is_moving` is written to the disk only once it rests."""
        self._folder_lock.check_open()
        self._uncapped_master = None
        self._show_master(level)
        self._master_rests_at = time.monotonic() + _MASTER_REST
        if not is_moving:
            await self._save_master()

    @property
    def own_master(self) -> float:
        """The master's level, without any cap."""
        return self._pipeline.level if self._uncapped_master is None else self._uncapped_master

    def cap_master(self, highest: float) -> None:
        """Lower the master until it is set or uncapped. The lower level is not saved."""
        self._uncapped_master = level = self.own_master
        self._show_master(min(level, highest))

    def uncap_master(self) -> None:
        level, self._uncapped_master = self.own_master, None
        self._show_master(level)

    def refuse_changes_while(self, is_being_restored: Callable[[], bool]) -> None:
        self._folder_lock.is_being_restored = is_being_restored

    @asynccontextmanager
    async def hold_files(self) -> AsyncIterator[None]:
        """End any recording, and keep the sequences and the master's file from changing."""
        await self.recording.finish()
        async with self._folder_lock.hold(even_if_closed=True), self._master_lock:
            yield

    def start_afresh(self, master: float) -> None:
        """Play what a start would, because a restore has replaced the sequences and the master."""
        self._uncapped_master, self._master_rests_at, self._master_fault = None, NEVER, None
        self._show_master(master)
        self._pending_plays.clear()
        self._stopped, self._failure, self._scheduled = False, None, None
        self._player.failure = None
        self.recording.forget()
        self._cue_default_unless_in_a_show()

    async def delete(self, name: object) -> None:
        library, stored = self.library, file_name(name)
        async with self._folder_lock.hold():
            self._check_not_recording(stored)
            await asyncio.to_thread(library.delete, stored)
        self.recording.forget()
        self._pending_plays = [play for play in self._pending_plays if play.name != stored]
        if self._is_cued(stored):
            self._cue(None)

    async def upload(
        self, name: object, size: int, chunks: AsyncIterable[bytes], *, replace: bool
    ) -> None:
        """Store a sequence. `size` is the length that the client announced, or 0."""
        self._folder_lock.check_open()
        # The name is checked first so as to fail early, and again once it cannot be taken.
        await self._path_for_upload(name, replace)
        async with scratch_file(self.library.folder, size) as scratch:
            await scratch.receive(chunks)
            await self._store(scratch, name, replace)

    async def upload_piece(self, uploads: UploadsInPieces, piece: Piece) -> bool:
        """Take a piece of a sequence, and return whether it has now replaced any of its name."""
        self._folder_lock.check_open()
        await self._path_for_upload(piece.name, replace=True)
        store = partial(self._store, name=piece.name, replace=True)
        return await uploads.receive(piece, self.library.folder, store)

    async def _store(self, scratch: ScratchFile, name: object, replace: bool) -> None:
        async with self._upload_check_lock:
            await scratch.check()
        async with self._folder_lock.hold():
            path = await self._path_for_upload(name, replace)
            await scratch.rename(path)
        if self._is_cued(path.name):
            self._cue(self._player.cue)
        self._retry_at = 0.0

    async def close(self) -> None:
        """Stop playing, finish any recording, and refuse all later commands."""
        self._folder_lock.closed = True
        if self._retry_task:
            self._retry_task.cancel()
        self._player.play(None, time.monotonic())
        await self.recording.finish()
        if self._master_rests_at < NEVER:
            await self._save_rested_master()

    @property
    def _new_failure(self) -> tuple[Cue, str] | None:
        """The player's failure, unless it is a song's, which the remote reports."""
        failure = self._player.failure
        return None if failure and failure[0].clock else failure

    @property
    def _is_player_in_charge(self) -> bool:
        """Whether an FPP player's song is cued, or the bridge is waiting for its next one."""
        cue = self._player.cue
        return bool(cue.clock) if cue else time.monotonic() < self.default_waits_until

    @property
    def _cued_name(self) -> str | None:
        return self._player.cue.name if self._player.cue else None

    def _is_cued(self, name: str) -> bool:
        """Return whether a stored sequence is cued. A patch may name it without its suffix."""
        return stored_name(self._cued_name or "") == name

    def _show_master(self, level: float) -> None:
        self._pipeline.set_level(level, time.monotonic())
        self._update_pipeline()

    async def _save_master(self) -> None:
        self._master_rests_at = NEVER
        if self._state is None:
            return
        async with self._master_lock:
            try:
                await asyncio.to_thread(self._state.save_master, self.own_master)
            except OSError as error:
                raise StorageFailure(
                    error, "the master is set, but will not outlast a restart"
                ) from None
        self._master_fault = None

    async def _save_rested_master(self) -> None:
        try:
            await self._save_master()
        except StorageFailure as failure:
            self._master_fault = f"{str(failure).capitalize()}."
            log.warning("%s", failure)

    async def _path_for_upload(self, name: object, replace: bool) -> Path:
        path = await asyncio.to_thread(self.library.path_for_new, name, replace=replace)
        self._check_not_recording(path.name)
        return path

    def _check_not_recording(self, name: str) -> None:
        if self.recording.name == name:
            raise UsageError(f"{quoted(name)} is being recorded; end the recording first")

    async def _cue_for(self, name: str | None, loop: bool, first_channel: int | None) -> Cue:
        """Make the cue for a play command."""
        standalone = self._standalone
        if name is None:
            if standalone is None:
                raise UsageError("the patch has no 'standalone'; name a sequence")
            if loop and first_channel is None:
                return self._standalone_cue(standalone)
            first_channel = first_channel or standalone.first_channel
            cue = self._standalone_cue(
                standalone.model_copy(update={"first_channel": first_channel})
            )
            return dataclasses.replace(cue, loop=loop, manual=True, is_standalone=False)
        path = await asyncio.to_thread(self.library.path_of, name)
        return self._stored_cue(path, loop, first_channel)

    def _stored_cue(self, path: Path, loop: bool, first_channel: int | None) -> Cue:
        standalone = self._standalone
        first_channel = first_channel or usual_first_channel(self._pipeline.plan)
        fade_time = (standalone or Standalone(play=path.name)).fade_time

        def open_feed(first_frame: int) -> FileFeed:
            plan = self._pipeline.plan
            return FileFeed(lambda: self._note_version(path), plan, first_channel, first_frame)

        return Cue(path.name, open_feed, loop, fade_time, manual=True)

    def _scheduled_cue(self, sequence: ScheduledSequence) -> Cue:
        cue = self._stored_cue(self.library.folder / sequence.name, sequence.loop, None)
        return dataclasses.replace(cue, start_fade_time=sequence.fade_time)

    def _cue(self, cue: Cue | None) -> None:
        if self._folder_lock.closed:
            return
        self._player.play(cue, time.monotonic())
        self._update_pipeline()

    def _cue_default_unless_in_a_show(self) -> None:
        if not self._is_player_in_charge:
            self._cue_default()

    def _cue_default(self) -> None:
        """Cue the default sequence, or clear the cue if there is none."""
        if self._scheduled:
            self._cue(self._scheduled_cue(self._scheduled))
        elif self._standalone or self._player.cue:
            self._cue(self._standalone_cue(self._standalone) if self._standalone else None)

    def _standalone_cue(self, standalone: Standalone) -> Cue:
        def find() -> Path:
            return self._note_version(self._find(standalone.play))

        def open_feed(first_frame: int) -> FileFeed:
            return FileFeed(find, self._pipeline.plan, standalone.first_channel, first_frame)

        name = Path(standalone.play).name
        return Cue(name, open_feed, fade_time=standalone.fade_time, is_standalone=True)

    def _find(self, file: str) -> Path:
        return find_standalone(file, self._pipeline.plan.file, self._state)

    def _note_version(self, path: Path) -> Path:
        """Note the version of a file that is being opened. It waits for the disk."""
        self._opened_version = _file_version(path)
        return path

    async def _retry_if_changed(self) -> None:
        """Cue the default sequence again if its file has changed.

        A file that breaks half way would make the LEDs flash at every retry.
        """
        scheduled, standalone = self._scheduled, self._standalone

        def present_version() -> object:
            if scheduled:
                return _file_version(self.library.folder / scheduled.name)
            return standalone and _file_version(self._find(standalone.play))

        version = await asyncio.to_thread(present_version)
        if version != self._opened_version and not (self._player.cue or self._stopped):
            self._cue_default()


def _file_version(path: Path) -> object:
    """Return a value that changes whenever the file does, or None if the file is missing."""
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_size, status.st_ctime_ns
    return None


async def _check_playable(cue: Cue) -> None:
    """Raise UsageError unless the cue's first frame can be read."""
    feed = cue.open(0)
    assert isinstance(feed, FileFeed)
    try:
        await asyncio.to_thread(feed.opened.wait, _OPEN_TIMEOUT)
    finally:
        feed.close()
    if not feed.frames:
        reason = feed.failure or "the disk does not answer; check it"
        raise UsageError(f"{quoted(cue.name)} cannot be played: {reason}")
