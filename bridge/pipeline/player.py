"""Plays a sequence into levels of its own, which are the sequence layer of each stack.

The player is in one of three states:

    idle      No sequence is cued.
    waiting   A sequence is cued, but a console is sending or the first frame has not been read.
    playing   Each step takes the newest frame that is due. Late frames are skipped.

It changes state as follows:

    idle     -> waiting   A sequence is cued.
    waiting  -> playing   Every chain has been silent for its own timeout. If a console was sending
                          before, the chains fade in.
    playing  -> waiting   A console appears. A looping sequence will start again from its beginning.
    playing  -> idle      The sequence ends, fails or is stopped; or a console appears and the
                          sequence does not loop.

With `takeover: chain` the player ignores consoles, and each chain's stack puts its own on top.

A cue with a `clock` is an FPP player's song. It takes its position from that clock, and so it also
waits for the clock to start, and rejoins at the clock's position after a console.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from universes.receiver import Receiver
from universes.terms import NEVER, SLOTS

from ..patch.plan import Plan
from .song_clock import SongClock

_POLL_FOR_QUIET, _POLL_FOR_A_FRAME = 0.25, 0.002
# The last frame stays this long, so that no chain blinks before all of a console's first frame has
# arrived, or before the next sequence has been read.
_STAY_FOR_CONSOLE, _STAY_FOR_SUCCESSOR = 0.1, 1.0
# An FPP player's next song, or else its blank, follows within this time.
STAY_BETWEEN_SONGS = 0.25
# If a song's clock passes more frames than this in one step, it has jumped.
_MOST_FRAMES_IN_A_STEP = 10
# A manual cue waits only for a console's usual repeat interval, not for a chain's timeout.
BRIEF_QUIET = 1.2

UniverseLevels = Mapping[int, bytes]


class Feed(ABC):
    """A reader that supplies a sequence's frames, read ahead, as levels for each universe.

    Frame numbers keep counting up when the sequence loops.
    """

    # The seconds per frame and the frame count. These and `spared` are set before the first frame
    # is returned.
    step, frames = 0.05, 0
    # Slots that the sequence must not drive, such as the master dimmer's.
    spared: tuple[int, ...] = ()
    # The reason that no more frames will come.
    failure: str | None = None

    @abstractmethod
    def take(self, due: int) -> tuple[int, UniverseLevels] | None:
        """Return the number and levels of the newest frame up to `due`, or None if none is new."""

    @abstractmethod
    def seek(self, due: int) -> None:
        """Drop the frames that were read ahead, and go on from another."""

    @abstractmethod
    def close(self) -> None: ...


@dataclass(frozen=True)
class Cue:
    """A request to play a sequence."""

    name: str
    # Opens a feed that starts at the given frame number.
    open: Callable[[int], Feed]
    loop: bool = True
    # The fade when it follows a console, and when it does not.
    fade_time: float = 0.0
    manual: bool = False
    start_fade_time: float = 0.0
    is_standalone: bool = False
    clock: SongClock | None = None


class Player:
    """Plays the cued sequence. The pipeline reads `levels` whenever `has_new_frame` is set."""

    def __init__(self, receiver: Receiver, plan: Plan) -> None:
        self._receiver = receiver
        self.cue: Cue | None = None
        self.feed: Feed | None = None
        # The cue that failed, and why.
        self.failure: tuple[Cue, str] | None = None
        self.number = self.skipped = 0
        self.has_new_frame = False
        # Set when the sequence starts or `universes` changes, until the pipeline has followed.
        self.has_new_universes = False
        # The cross-fade with which the chains take up a sequence that has just started.
        self.fade_in: float | None = None
        self._began: float | None = None
        self._step = 0.05
        self._spared: tuple[int, ...] = ()
        self._next_at = self._clear_at = NEVER
        # True if a console had the LEDs before this cue, which then fades in.
        self._follows_console = False
        self._cued_at = 0.0
        # The frame of a song that the feed was last asked for.
        self._song_frame = 0
        self.configure(plan)

    @property
    def is_playing(self) -> bool:
        return self._began is not None

    @property
    def wake_at(self) -> float:
        return min(self._next_at, self._clear_at)

    @property
    def rate(self) -> float:
        return 1 / self._step

    def position(self) -> float:
        """Return the time in seconds from the start of the sequence."""
        frames = self.feed.frames if self.feed and self.is_playing else 0
        return self.number % frames * self._step if frames else 0.0

    def levels_of(self, universe: int) -> memoryview:
        return self._memory[self._offsets[universe] :][:SLOTS]

    def level_at(self, slot: int | None) -> float | None:
        """Return a slot's level from 0 to 1, or None if the sequence does not drive that slot."""
        if slot is None or slot // SLOTS not in self.universes or slot in self._spared:
            return None
        return self.levels_of(slot // SLOTS)[slot % SLOTS] / 255

    def copy_from_consoles(self, universes: Iterable[int]) -> None:
        """Take the consoles' levels, for the rest of a chain that the sequence covers in part."""
        for number in universes:
            self.levels_of(number)[:] = self._receiver.universes[number].levels

    def configure(self, plan: Plan) -> None:
        """Follow a new patch. A sequence keeps its place, but has no levels until its next step."""
        # These are laid out as the receiver's levels are.
        self.levels = np.zeros(plan.layout.dark + 1, np.uint8)
        self._memory = self.levels.data
        self._offsets = {number: row * SLOTS for row, number in enumerate(plan.layout.universes)}
        # The universes that `levels` holds the sequence's frame for.
        self.universes: frozenset[int] = frozenset()
        # For each universe that chains read, the longest of their timeouts.
        by_timeout = sorted(plan.chains, key=lambda chain: chain.settings.on_loss.timeout)
        self._timeouts = {n: c.settings.on_loss.timeout for c in by_timeout for n in c.universes}
        if plan.patch.takeover == "chain":
            self._timeouts = {}
        if self.cue:
            self._reopen_feed(self.number + 1 if self.is_playing else 0)

    def play(self, cue: Cue | None, now: float, stay: float = 0.0) -> None:
        """Cue a sequence in place of the current one. `None` stops playback, after `stay`."""
        if self.is_playing or not cue:
            self._stop(now + (_STAY_FOR_SUCCESSOR if cue else stay))
        self.cue = cue
        self.failure = None
        self._follows_console = False
        self._cued_at = now
        self._reopen_feed(0)
        self._next_at = now if cue else NEVER

    def follow_clock(self, now: float) -> None:
        """Take the next step at once, because the cue's clock has changed."""
        self._next_at = now if self.cue else NEVER

    def expect_a_cue(self, now: float) -> None:
        """Have the pipeline take the sequence layer away, unless a sequence starts soon."""
        self._clear_at = now + _STAY_FOR_SUCCESSOR

    def quiet_at(self, longest: float = NEVER) -> float:
        """Return when no console will keep the sequence waiting. `longest` caps each timeout."""
        quiet_at = -NEVER
        for number, timeout in self._timeouts.items():
            universe = self._receiver.universes[number]
            heard = [stream.last_seen for stream in universe.streams]
            if universe.ended_at is None:
                heard.append(universe.last_heard)
            quiet_at = max(quiet_at, max(heard, default=-NEVER) + min(timeout, longest))
        return quiet_at

    def yield_to_console(self, now: float) -> None:
        """Stop playing if a console has appeared on one of the sequence's universes."""
        universes = self._receiver.universes
        if self.is_playing and any(universes[n].streams for n in self._watched()):
            self._stop(now + _STAY_FOR_CONSOLE)
            assert self.cue is not None
            self.cue = self.cue if self.cue.loop or self.cue.clock else None
            self._reopen_feed(0)
            self._follows_console = True
            self._next_at = now if self.cue else NEVER

    def advance(self, now: float) -> None:
        """Do any playback step that is due, or take away a last frame that has stayed its time."""
        self.yield_to_console(now)
        if self.cue and self.feed and self._next_at <= now:
            if self._began is None:
                self._try_to_start(self.cue, self.feed, now)
            else:
                self._play_step(self.cue, self.feed, now)
        if self._clear_at <= now:
            self.universes, self._clear_at = frozenset(), NEVER
            self.has_new_frame = self.has_new_universes = True

    def _watched(self) -> set[int]:
        return self._timeouts.keys() & self.universes

    def _try_to_start(self, cue: Cue, feed: Feed, now: float) -> None:
        """Start playing if the consoles are silent and the first frame is ready."""
        brief = cue.manual and not (cue.clock or self._follows_console)
        failure, quiet_at = feed.failure, self.quiet_at(BRIEF_QUIET if brief else NEVER)
        if quiet_at > now:
            self._next_at = min(quiet_at, now + _POLL_FOR_QUIET)
            # If the console keeps sending, wait for its chains' whole timeout.
            self._follows_console |= not brief or quiet_at > self._cued_at + BRIEF_QUIET
            if failure and not feed.frames:
                self._fail(cue, failure, now)
        elif (due := self._frame_due(cue, feed, now)) is None:
            self._wait_for_song(cue, feed, now)
        elif self._has_ended(cue, feed, due):
            self.play(None, now)
        elif first := feed.take(due):
            self._began, self._clear_at, self.universes = now, NEVER, frozenset()
            self.fade_in = cue.fade_time if self._follows_console else cue.start_fade_time
            self.number, self.skipped = first[0], 0
            self._show(feed, first[1], now)
            self._next_at = self._time_of(cue, due + 1)
        elif failure:
            self._fail(cue, failure, now)
        else:
            self._next_at = now + _POLL_FOR_A_FRAME

    def _play_step(self, cue: Cue, feed: Feed, now: float) -> None:
        """Show the newest frame that is due, or stop if the sequence has ended or failed."""
        if (due := self._frame_due(cue, feed, now)) is None:
            self._wait_for_song(cue, feed, now)
            return
        if self._has_ended(cue, feed, due):
            self.play(None, now, STAY_BETWEEN_SONGS if cue.clock else 0.0)
            return
        failure, taken = feed.failure, feed.take(due)
        if taken:
            self.skipped += max(0, taken[0] - self.number - 1)
            self.number = taken[0]
            self._show(feed, taken[1], now)
        elif failure and due > self.number:
            self._fail(cue, failure, now)
            return
        self._next_at = self._time_of(cue, due + 1)

    def _frame_due(self, cue: Cue, feed: Feed, now: float) -> int | None:
        """Return the frame that is due. None means a song whose clock or file is not ready."""
        if cue.clock is None:
            return 0 if self._began is None else int((now - self._began) / self._step + 1e-6)
        position = cue.clock.position(now)
        if position is None or not feed.frames:
            return None
        self._step = feed.step
        due = int(position / self._step + 1e-4)
        if not 0 <= due - self._song_frame <= _MOST_FRAMES_IN_A_STEP:
            feed.seek(due)
            self.number = max(0, due - 1)
        self._song_frame = due
        return due

    def _time_of(self, cue: Cue, frame: int) -> float:
        if cue.clock:
            return cue.clock.time_of(frame * self._step)
        assert self._began is not None
        return self._began + frame * self._step

    def _has_ended(self, cue: Cue, feed: Feed, due: int) -> bool:
        return not cue.loop and 1 < feed.frames <= due

    def _wait_for_song(self, cue: Cue, feed: Feed, now: float) -> None:
        assert cue.clock is not None
        if feed.failure:
            self._fail(cue, feed.failure, now)
        else:
            self._next_at = now + (_POLL_FOR_A_FRAME if cue.clock.has_started else _POLL_FOR_QUIET)

    def _show(self, feed: Feed, frame: UniverseLevels, now: float) -> None:
        if not self.universes:
            # A chain that the sequence covers only in part keeps its other pixels as they are.
            self.levels[:] = self._receiver.levels
            self.universes, self.has_new_universes = frozenset(frame), True
            self._step, self._spared = feed.step, feed.spared
            if self.fade_in is not None:
                # Its consoles have been judged lost, and their last levels must not come back.
                self._receiver.forget(self._watched(), now)
        memory, offsets = self._memory, self._offsets
        for number, levels in frame.items():
            memory[offsets[number] : offsets[number] + SLOTS] = levels
        self.has_new_frame = True

    def _stop(self, clear_at: float) -> None:
        self._began, self.fade_in, self._clear_at = None, None, clear_at

    def _fail(self, cue: Cue, failure: str, now: float) -> None:
        self.play(None, now)
        self.failure = cue, failure

    def _reopen_feed(self, first: int) -> None:
        if self.feed:
            self.feed.close()
        self.feed = self.cue.open(first) if self.cue else None
        self._song_frame = first
