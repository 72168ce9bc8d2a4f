"""Turns an FPP player's packets into songs that begin, move and end. It has no I/O and no clock.

The follower is in one of three states:

    idle      There is no song.
    opened    A song is named, and its clock has not started.
    started   The song's clock is running.

It changes state as follows:

    any     -> opened    OPEN.
    any     -> started   START or SYNC of another song, which is how a song is joined half way.
    opened  -> started   START or SYNC.
    any     -> idle      STOP of this song, or blank. Also silence, unless the song is playing.

A player may send each packet by multicast, broadcast and unicast, and Wi-Fi delays each kind
differently. So a late copy must neither restart a song nor bring back one that has ended.

One player is followed at a time. Another is ignored until the first falls silent.
"""

from dataclasses import dataclass, field
from typing import Protocol

from universes.multisync import Action, Blank, SongSync
from universes.terms import NEVER

from ..pipeline.player import STAY_BETWEEN_SONGS
from ..pipeline.song_clock import SongClock

# A player that has sent nothing for this long is not running a show.
SILENCE = 5.0
# Copies of one packet arrive within this time.
_COPY_TIME = 1.0


@dataclass(eq=False)
class Song:
    """One playing of one sequence."""

    name: str
    clock: SongClock = field(default_factory=SongClock)
    started_at: float = NEVER
    # The last time that the player gave.
    seconds: float | None = None
    # The file's step and length in seconds, once it has been found.
    step: float | None = None
    length: float = NEVER


class SongListener(Protocol):
    """Is told what the player has done."""

    def song_began(self, song: Song, now: float) -> None: ...

    def song_moved(self, song: Song, now: float) -> None:
        """The song's clock has started, jumped or changed its speed."""

    def song_ended(self, stay: float, now: float) -> None:
        """The last frame may stay for `stay` seconds. It may be called with no song."""


class Follower:
    """Keeps the song that the player is playing."""

    def __init__(self, listener: SongListener) -> None:
        self._listener = listener
        self.song: Song | None = None
        # The player's address, and when it last named a song.
        self.player: str | None = None
        self.heard_at = -NEVER
        # The address of another player that named a different song, and when.
        self.ignored: tuple[str, float] | None = None
        self._ended: tuple[Song, float] | None = None

    def receive(self, message: SongSync | Blank, address: str, now: float) -> None:
        if address != self.player and now < self.heard_at + SILENCE:
            # One player may send from two addresses.
            known = [song.name for song in (self.song, self._ended and self._ended[0]) if song]
            if isinstance(message, SongSync) and message.name not in known:
                self.ignored = address, now
        elif isinstance(message, Blank):
            self.end(0.0, now)
        elif not self._is_late_copy(message, now):
            self.player, self.heard_at = address, now
            self._follow(message, now)

    def end(self, stay: float, now: float) -> None:
        if self.song:
            self._ended = self.song, now
            self.song = None
        self._listener.song_ended(stay, now)

    def _follow(self, message: SongSync, now: float) -> None:
        song = self.song if self.song and self.song.name == message.name else None
        if message.action is Action.STOP:
            if song:
                self.end(STAY_BETWEEN_SONGS, now)
            return
        if song is None or (message.action is Action.OPEN and now > song.started_at + _COPY_TIME):
            song = self._begin(message.name, now)
        if message.action is Action.START and not song.clock.has_started:
            song.clock.start(now)
            song.started_at = now
            self._listener.song_moved(song, now)
        elif message.action is Action.SYNC:
            self._hear_time(song, message, now)

    def _begin(self, name: str, now: float) -> Song:
        if self.song:
            self.end(STAY_BETWEEN_SONGS, now)
        self.song = Song(name)
        self._listener.song_began(self.song, now)
        return self.song

    def _hear_time(self, song: Song, message: SongSync, now: float) -> None:
        seconds = message.seconds
        if not seconds and message.frame:
            if song.step is None:
                return
            seconds = message.frame * song.step
        # A player sends nothing while it stands still, so the same time again is a copy.
        if seconds != song.seconds:
            song.seconds, song.started_at = seconds, min(song.started_at, now)
            song.clock.hear(seconds, now)
            self._listener.song_moved(song, now)

    def _is_late_copy(self, message: SongSync, now: float) -> bool:
        """Return whether a packet gives a time from the last moments of a song that has ended."""
        if self._ended is None or message.action is not Action.SYNC:
            return False
        ended, ended_at = self._ended
        position = ended.clock.position(ended_at)
        if message.name != ended.name or now > ended_at + _COPY_TIME or position is None:
            return False
        is_restarted = self.song is not None and self.song.name == ended.name
        # In a song that was restarted at once, the new times are among the old ones.
        earliest = _COPY_TIME if is_restarted else 0.0
        return max(earliest, position - _COPY_TIME) <= message.seconds <= position + 0.1
