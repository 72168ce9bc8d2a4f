"""Plays the stored sequences that an FPP player names, and keeps a list of those that it cannot."""

import asyncio
import logging
import time
from pathlib import Path
from typing import NamedTuple

from universes.multisync import Blank, SongSync
from universes.terms import NEVER

from ..base.errors import UserError, printable, quoted
from ..base.ratelimit import RateLimit
from ..base.state import SEQUENCE_SUFFIX
from ..pipeline.pipeline import Pipeline
from ..pipeline.player import Cue
from .follower import SILENCE, Follower, Song
from .header import FseqHeader
from .library import Library, NoSuchSequence, file_name
from .playback import Playback
from .reader import open_sequence
from .status import RemoteStatus

# FPP's own remotes play this in place of any song that they lack.
FALLBACK = "fallback.fseq"
# Anyone can send names, so files are opened no more often than this.
_LEAST_TIME_BETWEEN_OPENS = 0.1
_MOST_PROBLEMS = 20
_PROBLEM_SHOWN_FOR = 24 * 3600.0
# The player's copy of a song may run on for this long after the stored one, with no hint.
_LENGTH_TOLERANCE = 1.0

log = logging.getLogger(__name__)


class _Problem(NamedTuple):
    """Why a song did not play. No `reason` means that it is not stored."""

    reason: str | None
    at: float


class Remote:
    """Finds each song's file, and has `Playback` play it on the song's clock."""

    def __init__(self, pipeline: Pipeline, playback: Playback) -> None:
        self._pipeline, self._player, self._playback = pipeline, pipeline.player, playback
        self._follower = Follower(self)
        # The present song's cue, once its file has been found.
        self._cue: Cue | None = None
        # Its file's length in seconds. A scene has no end.
        self._cue_length = NEVER
        self._must_open = False
        self._opener: asyncio.Task[None] | None = None
        self._problems: dict[str, _Problem] = {}
        self._log_limit = RateLimit(per_second=0.1, burst=5)

    def receive(self, message: SongSync | Blank, address: str, now: float) -> None:
        self._note_failure(now)
        self._follower.receive(message, address, now)
        self._playback.default_waits_until = self._follower.heard_at + SILENCE

    def tick(self, now: float) -> None:
        """Note what has gone wrong, and drop a song that nobody plays. Call it once a second."""
        self._note_failure(now)
        self._problems = {
            name: each
            for name, each in self._problems.items()
            if now < each.at + _PROBLEM_SHOWN_FOR
        }
        if (song := self._follower.song) is None:
            return
        if (song.seconds or 0) > song.length + _LENGTH_TOLERANCE:
            reason = "it is shorter than the player's copy; send it again with FPP Connect"
            self._note_problem(song.name, reason, now)
        plays_to_an_end = self._is_cued and self._player.is_playing and self._cue_length < NEVER
        if now > self._follower.heard_at + SILENCE and not plays_to_an_end:
            self._follower.end(0.0, now)

    def file_changed(self, name: str) -> None:
        """Forget the problem of a file that was stored or deleted, and look for the song again."""
        host_name, song = self._pipeline.plan.name, self._follower.song
        for song_name in list(self._problems):
            if name in _own_file_names(song_name, host_name):
                del self._problems[song_name]
        if song and name in (*_own_file_names(song.name, host_name), FALLBACK):
            self._open()

    def folder_changed(self) -> None:
        self._problems = {}
        self._open()

    def patch_changed(self) -> None:
        """Give the stored songs that did not play another chance."""
        self._problems = {name: each for name, each in self._problems.items() if not each.reason}
        if not self._is_cued:
            self._open()

    def reset(self) -> None:
        """End the song, and forget the player."""
        if self._follower.song:
            self._follower.end(0.0, time.monotonic())
        self._follower, self._problems = Follower(self), {}

    def status(self, now: float) -> RemoteStatus:
        follower = self._follower
        return {
            "player": follower.player,
            "silent_s": round(now - follower.heard_at, 1) if follower.player else None,
            "song": follower.song.name if follower.song else None,
            "missing": [name for name, each in self._problems.items() if each.reason is None],
        }

    def faults(self) -> list[str]:
        """Name the stored songs that did not play, the latest first."""
        latest_first = reversed(self._problems.items())
        return [_describe(name, each.reason) for name, each in latest_first if each.reason]

    def hints(self, now: float) -> list[str]:
        """Name the songs that are not stored. A show may leave a remote out of some on purpose."""
        hints = [_describe(name, None) for name in reversed(self.status(now)["missing"])]
        if (ignored := self._follower.ignored) and now < ignored[1] + 2 * SILENCE:
            hints.append(
                f"A second FPP player, at {ignored[0]}, is being ignored. Turn MultiSync off on "
                "one of the players, or list only the right one in inputs.allow."
            )
        return hints

    def song_began(self, song: Song, now: float) -> None:
        if self._player.universes and not self._player.is_playing:
            self._player.expect_a_cue(now)
        self._playback.is_song_dismissed = False
        self._pipeline.off_song.clear()
        self._open()

    def song_moved(self, song: Song, now: float) -> None:
        if self._is_cued:
            self._playback.follow_song_clock()
        elif self._cue and (song.clock.position(now) or 0.0) < self._cue_length:
            # The player has gone back into a file that had played to its end.
            self._open()

    def song_ended(self, stay: float, now: float) -> None:
        # A file that has played to its end leaves its last frame, with no cue.
        if self._is_cued or (self._player.cue is None and self._player.universes):
            self._playback.end_song(stay)
        self._cue = None

    @property
    def _is_cued(self) -> bool:
        return self._cue is not None and self._player.cue is self._cue

    def _open(self) -> None:
        self._must_open = True
        if self._opener is None or self._opener.done():
            self._opener = asyncio.create_task(self._open_latest_songs())

    async def _open_latest_songs(self) -> None:
        while self._must_open and (song := self._follower.song):
            self._must_open = False
            await self._open_song(song)
            await asyncio.sleep(_LEAST_TIME_BETWEEN_OPENS)

    async def _open_song(self, song: Song) -> None:
        host_name, found, reason = self._pipeline.plan.name, None, None
        try:
            found = await asyncio.to_thread(
                _find_song, self._playback.library, song.name, host_name
            )
        except UserError as error:
            reason = None if isinstance(error, NoSuchSequence) else str(error)
        is_own = found is not None and found[0].name in _own_file_names(song.name, host_name)
        if not is_own:
            self._note_problem(song.name, reason, time.monotonic())
        if song is not self._follower.song or self._playback.is_song_dismissed:
            return
        if found is None:
            self._cue = None
            self._playback.end_song(0.0)
            return
        path, header = found
        song.step = header.step_ms / 1000
        self._cue_length = header.frames * song.step if header.frames > 1 else NEVER
        song.length = self._cue_length if is_own else NEVER
        if is_own:
            self._problems.pop(song.name, None)
        self._cue = self._playback.play_song(path, song.clock)

    def _note_failure(self, now: float) -> None:
        failure, song = self._player.failure, self._follower.song
        if failure and song and failure[0] is self._cue:
            self._cue = None
            self._note_problem(song.name, failure[1], now)

    def _note_problem(self, name: str, reason: str | None, now: float) -> None:
        known = self._problems.pop(name, None)
        self._problems[name] = _Problem(reason, now)
        if len(self._problems) > _MOST_PROBLEMS:
            del self._problems[next(iter(self._problems))]
        if (known is None or known.reason != reason) and self._log_limit.allows(0, now):
            log.warning("%s", printable(_describe(name, reason)))


def _describe(name: str, reason: str | None) -> str:
    if reason:
        return f"The FPP player's song {quoted(name)} cannot be played: {reason}."
    return f"The FPP player played {quoted(name)}, which is not stored. Send it with FPP Connect."


def _own_file_names(song: str, host_name: str) -> list[str]:
    """List the files that may hold a song, in FPP's order: this bridge's own version first."""
    names = []
    for name in (f"{song.removesuffix(SEQUENCE_SUFFIX)}-{host_name}", song):
        try:
            names.append(file_name(name))
        except UserError:
            continue
    return names


def _find_song(library: Library, song: str, host_name: str) -> tuple[Path, FseqHeader]:
    """Return a song's file and its header, or raise `UserError`. It waits for the disk."""
    for name in (*_own_file_names(song, host_name), FALLBACK):
        try:
            path = library.path_of(name)
        except NoSuchSequence:
            continue
        with open_sequence(path) as reader:
            return path, reader.header
    raise NoSuchSequence(song)
