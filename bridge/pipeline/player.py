"""Plays a sequence into the merge while no console is sending.

The player is in one of three states:

    idle      No sequence is cued.
    waiting   A sequence is cued, but a console is sending or the first frame has not been read.
    playing   Each step submits the newest frame that is due. Late frames are skipped.

It changes state as follows:

    idle     -> waiting   A sequence is cued.
    waiting  -> playing   Every patched universe has been silent for its chains' timeout. If a
                          console was sending before, the chains fade in.
    playing  -> waiting   Another source appears, so the receiver drops the sequence. A looping
                          sequence will start again from its beginning.
    playing  -> idle      The sequence ends, fails or is stopped; or another source appears and the
                          sequence does not loop.

Afterwards the sequence's universes are blanked, so that its last frame does not stay on the LEDs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from universes.receiver import Receiver
from universes.sources import Source, SourceKind
from universes.terms import NEVER

SEQUENCE = SourceKind("sequence", "Sequence", 3600, is_fallback=True)

_POLL_FOR_QUIET, _POLL_FOR_A_FRAME = 0.25, 0.002
# This lets all of a console's first frame arrive, so that no chain blinks before it.
_BLANK_AFTER = 0.1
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
    def close(self) -> None: ...


@dataclass(frozen=True)
class Cue:
    """A request to play a sequence."""

    name: str
    # Opens a feed that starts at the given frame number.
    open: Callable[[int], Feed]
    loop: bool = True
    fade_time: float = 0.0
    manual: bool = False


class Player:
    """Plays the cued sequence as a source that gives way to every other."""

    def __init__(self, receiver: Receiver, fade_in: Callable[[float, float], None]) -> None:
        """`fade_in(now, seconds)` starts a cross-fade on every chain. `seconds=0` cancels it."""
        self._receiver, self._fade_in = receiver, fade_in
        self.cue: Cue | None = None
        self.feed: Feed | None = None
        # The cue that failed, and why.
        self.failure: tuple[Cue, str] | None = None
        self._source = Source(SEQUENCE, "")
        self._began: float | None = None
        self._levels: UniverseLevels = {}
        self._step = 0.05
        self._spared: tuple[int, ...] = ()
        self._next_at = self._blank_at = NEVER
        # The universes that still hold levels that the sequence no longer drives.
        self._to_blank: set[int] = set()
        self._lost_after: Mapping[int, float] = {}
        # True if a console had the LEDs before this cue, which then fades in.
        self._follows_console = False
        self._cued_at = 0.0
        # The longest time between submissions, so that no chain counts the sequence as lost.
        self._keep_alive = NEVER
        self.number = self.skipped = 0

    @property
    def is_playing(self) -> bool:
        return self._began is not None

    @property
    def wake_at(self) -> float:
        return min(self._next_at, self._blank_at)

    def position(self) -> float:
        """Return the time in seconds from the start of the sequence."""
        frames = self.feed.frames if self.feed and self.is_playing else 0
        return self.number % frames * self._step if frames else 0.0

    def configure(self, lost_after: Mapping[int, float]) -> None:
        """Take a new patch's timeout for each universe. A playing sequence keeps its position."""
        self._lost_after = lost_after
        self._keep_alive = min(lost_after.values(), default=NEVER) / 2
        if self.cue:
            self._reopen_feed(self.number + 1 if self.is_playing else 0)

    def play(self, cue: Cue | None, now: float) -> None:
        """Cue a sequence in place of the current one. `None` stops playback."""
        if self.is_playing:
            # If another sequence follows, delay the blanking so that the LEDs stay lit in between.
            self._withdraw(now, 10 * _BLANK_AFTER if cue else 0)
        self.cue = cue
        self.failure = None
        self._follows_console = False
        self._cued_at = now
        self._reopen_feed(0)
        self._next_at = now if cue else NEVER

    def quiet_at(self, longest: float = NEVER) -> float:
        """Return when every console will have been silent for its chains' timeout.

        `longest` caps that timeout.
        """
        quiet_at = -NEVER
        for number, timeout in self._lost_after.items():
            universe = self._receiver.universes[number]
            heard = [stream.last_seen for stream in universe.streams if not stream.kind.is_fallback]
            if universe.ended_at is None and number not in self._to_blank and not self.is_playing:
                heard.append(universe.last_heard)
            quiet_at = max(quiet_at, max(heard, default=-NEVER) + min(timeout, longest))
        return quiet_at

    def yield_to_other_sources(self, now: float) -> None:
        """Stop playing if another source has taken over.

        Call it before painting, so that a console's first frame is not faded.
        """
        if self._began is not None and self._source not in self._receiver.senders:
            self._withdraw(now, _BLANK_AFTER)
            assert self.cue is not None
            self.cue = self.cue if self.cue.loop else None
            self._reopen_feed(0)
            self._follows_console = True
            self._next_at = now if self.cue else NEVER

    def advance(self, now: float) -> None:
        """Do any blanking or playback step that is due."""
        self.yield_to_other_sources(now)
        if self._blank_at <= now:
            self._receiver.blank(self._to_blank, now)
            self._to_blank, self._blank_at = set(), NEVER
        if self.cue and self.feed and self._next_at <= now:
            if self._began is None:
                self._try_to_start(self.cue, self.feed, now)
            else:
                self._play_step(self.cue, self.feed, self._began, now)

    def _try_to_start(self, cue: Cue, feed: Feed, now: float) -> None:
        """Start playing if the consoles are silent and the first frame is ready."""
        brief = cue.manual and not self._follows_console
        failure, quiet_at = feed.failure, self.quiet_at(BRIEF_QUIET if brief else NEVER)
        if quiet_at > now:
            self._next_at = min(quiet_at, now + _POLL_FOR_QUIET)
            # If the console keeps sending, wait for its chains' whole timeout.
            self._follows_console |= not brief or quiet_at > self._cued_at + BRIEF_QUIET
            if failure and not feed.frames:
                self._fail(cue, failure, now)
        elif first := feed.take(0):
            self._source, self._began = Source(SEQUENCE, cue.name), now
            self._fade_in(now, cue.fade_time if self._follows_console else 0)
            self.number = self.skipped = 0
            self._submit(feed, first[1], now)
            self._next_at = now + min(self._step, self._keep_alive)
        elif failure:
            self._fail(cue, failure, now)
        else:
            self._next_at = now + _POLL_FOR_A_FRAME

    def _play_step(self, cue: Cue, feed: Feed, began: float, now: float) -> None:
        """Submit the newest frame that is due, or stop if the sequence has ended or failed."""
        due = int((now - began) / self._step + 1e-6)
        if not cue.loop and 1 < feed.frames <= due:
            self.play(None, now)
            return
        failure, taken = feed.failure, feed.take(due)
        if taken:
            self.skipped += max(0, taken[0] - self.number - 1)
            self.number = taken[0]
            self._submit(feed, taken[1], now)
        elif failure and due > self.number:
            self._fail(cue, failure, now)
            return
        else:
            # The disk is slow or the step is long. Repeat the frame, so that no chain sees a loss.
            self._receiver.submit(self._source, self._levels, 0, now, self._spared)
        self._next_at = min(began + (due + 1) * self._step, now + self._keep_alive)

    def _submit(self, feed: Feed, levels: UniverseLevels, now: float) -> None:
        if levels.keys() != self._levels.keys():
            self._to_blank |= self._levels.keys()
            self._receiver.withdraw(self._source)
            self._blank_at = now
        self._levels, self._step, self._spared = levels, feed.step, feed.spared
        self._receiver.submit(self._source, levels, 0, now, self._spared)

    def _withdraw(self, now: float, blank_after: float) -> None:
        """Take the sequence out of the merge, and schedule the blanking of its universes."""
        self._receiver.withdraw(self._source)
        self._to_blank |= self._levels.keys()
        self._began, self._levels = None, {}
        self._blank_at = now + blank_after
        self._fade_in(now, 0)

    def _fail(self, cue: Cue, failure: str, now: float) -> None:
        self.play(None, now)
        self.failure = cue, failure

    def _reopen_feed(self, first: int) -> None:
        if self.feed:
            self.feed.close()
        self.feed = self.cue.open(first) if self.cue else None
