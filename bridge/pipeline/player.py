"""Plays a sequence into the merge while no console is heard.

    idle      nothing is cued
    waiting   a console is heard, or the first frame has yet to be read
    playing   each step submits the newest frame that is due; frames that are late are skipped

    idle     -> waiting   a sequence is cued
    waiting  -> playing   every patched universe is lost, by its chains' own timeout. After a
                          console, the chains fade in
    playing  -> waiting   a newcomer has made the table withdraw it; it will start again
    playing  -> idle      it has ended, failed or been stopped, or was cut short with no loop

What a sequence leaves behind is blanked, so that no frame of it stays frozen on the LEDs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from universes.receiver import Receiver
from universes.sources import Source, SourceKind
from universes.terms import NEVER

SEQUENCE = SourceKind("sequence", "Sequence", 3600, stands_in=True)

_POLL_FOR_QUIET, _POLL_FOR_A_FRAME = 0.25, 0.002
# Long enough for all of a console's first frame to come, so that no chain blinks before it.
_BLANK_AFTER = 0.1
# A cue by hand need not wait out a chain's timeout, only a console's usual repeat.
BRIEF_QUIET = 1.2

UniverseLevels = Mapping[int, bytes]


class Feed(ABC):
    """A sequence's frames as levels by universe, read ahead. They are numbered on through loops."""

    # These are set before the first frame is given.
    step, frames = 0.05, 0
    spared: tuple[int, ...] = ()
    # Why no more will come.
    failure: str | None = None

    @abstractmethod
    def take(self, due: int) -> tuple[int, UniverseLevels] | None:
        """The newest frame up to this one, if one has not been taken."""

    @abstractmethod
    def close(self) -> None: ...


@dataclass(frozen=True)
class Cue:
    name: str
    # Takes the number of the first frame that is wanted.
    open: Callable[[int], Feed]
    loop: bool = True
    fade_time: float = 0.0
    by_hand: bool = False


class Player:
    def __init__(self, receiver: Receiver, fade_in: Callable[[float, float], None]) -> None:
        """`fade_in(now, seconds)` starts every chain's fade, or with no seconds ends it."""
        self._receiver, self._fade_in = receiver, fade_in
        self.cue: Cue | None = None
        self.feed: Feed | None = None
        # The cue that failed, and why.
        self.failure: tuple[Cue, str] | None = None
        self._source = Source(SEQUENCE, "")
        self._began: float | None = None
        self._cut: UniverseLevels = {}
        self._step, self._spared = 0.05, tuple[int, ...]()
        self._next_at = self._blank_at = NEVER
        self._left: set[int] = set()
        self._lost_after: Mapping[int, float] = {}
        self._follows_console, self._cued_at, self._keep_alive = False, 0.0, NEVER
        self.number = self.skipped = 0

    @property
    def is_playing(self) -> bool:
        return self._began is not None

    @property
    def wake_at(self) -> float:
        return min(self._next_at, self._blank_at)

    def position(self) -> float:
        frames = self.feed.frames if self.feed and self.is_playing else 0
        return self.number % frames * self._step if frames else 0.0

    def configure(self, lost_after: Mapping[int, float]) -> None:
        """After a change of patch, a sequence goes on from where it is."""
        self._lost_after = lost_after
        self._keep_alive = min(lost_after.values(), default=NEVER) / 2
        if self.cue:
            self._open(self.number + 1 if self.is_playing else 0)

    def play(self, cue: Cue | None, now: float) -> None:
        if self.is_playing:
            # With a successor on its way, there is no need to go dark in between.
            self._leave(now, 10 * _BLANK_AFTER if cue else 0)
        self.cue, self.failure, self._follows_console, self._cued_at = cue, None, False, now
        self._open(0)
        self._next_at = now if cue else NEVER

    def quiet_at(self, longest: float = NEVER) -> float:
        """When every console will have been silent for its chains' timeout, or for `longest`."""
        quiet_at = -NEVER
        for number, timeout in self._lost_after.items():
            universe = self._receiver.universes[number]
            heard = [each.last_seen for each in universe.streams if not each.kind.stands_in]
            if universe.ended_at is None and number not in self._left and not self.is_playing:
                heard.append(universe.last_heard)
            quiet_at = max(quiet_at, max(heard, default=-NEVER) + min(timeout, longest))
        return quiet_at

    def notice_newcomers(self, now: float) -> None:
        """Call before painting, so that a console's first frame is not faded."""
        if self._began is not None and self._source not in self._receiver.senders:
            self._leave(now, _BLANK_AFTER)
            assert self.cue is not None
            self.cue = self.cue if self.cue.loop else None
            self._open(0)
            self._follows_console, self._next_at = True, now if self.cue else NEVER

    def advance(self, now: float) -> None:
        self.notice_newcomers(now)
        if self._blank_at <= now:
            self._receiver.blank(self._left, now)
            self._left, self._blank_at = set(), NEVER
        if self.cue and self.feed and self._next_at <= now:
            if self._began is None:
                self._wait(self.cue, self.feed, now)
            else:
                self._go_on(self.cue, self.feed, self._began, now)

    def _wait(self, cue: Cue, feed: Feed, now: float) -> None:
        brief = cue.by_hand and not self._follows_console
        failure, quiet_at = feed.failure, self.quiet_at(BRIEF_QUIET if brief else NEVER)
        if quiet_at > now:
            self._next_at = min(quiet_at, now + _POLL_FOR_QUIET)
            # A console that goes on sending gets its chains' whole timeout.
            self._follows_console |= not brief or quiet_at > self._cued_at + BRIEF_QUIET
            if failure and not feed.frames:
                self._fail(cue, failure, now)
        elif first := feed.take(0):
            self._source, self._began = Source(SEQUENCE, cue.name), now
            self._fade_in(now, cue.fade_time if self._follows_console else 0)
            self.number = self.skipped = 0
            self._pipeline(feed, first[1], now)
            self._next_at = now + min(self._step, self._keep_alive)
        elif failure:
            self._fail(cue, failure, now)
        else:
            self._next_at = now + _POLL_FOR_A_FRAME

    def _go_on(self, cue: Cue, feed: Feed, began: float, now: float) -> None:
        due = int((now - began) / self._step + 1e-6)
        if not cue.loop and 1 < feed.frames <= due:
            self.play(None, now)
            return
        failure, taken = feed.failure, feed.take(due)
        if taken:
            self.skipped += max(0, taken[0] - self.number - 1)
            self.number = taken[0]
            self._pipeline(feed, taken[1], now)
        elif failure and due > self.number:
            self._fail(cue, failure, now)
            return
        else:
            # The disk is slow, or the step is long. The chains must not count that as a loss.
            self._receiver.submit(self._source, self._cut, 0, now, self._spared)
        self._next_at = min(began + (due + 1) * self._step, now + self._keep_alive)

    def _pipeline(self, feed: Feed, cut: UniverseLevels, now: float) -> None:
        if cut.keys() != self._cut.keys():
            self._left |= self._cut.keys()
            self._receiver.withdraw(self._source)
            self._blank_at = now
        self._cut, self._step, self._spared = cut, feed.step, feed.spared
        self._receiver.submit(self._source, cut, 0, now, self._spared)

    def _leave(self, now: float, blank_after: float) -> None:
        self._receiver.withdraw(self._source)
        self._left |= self._cut.keys()
        self._began, self._cut, self._blank_at = None, {}, now + blank_after
        self._fade_in(now, 0)

    def _fail(self, cue: Cue, failure: str, now: float) -> None:
        self.play(None, now)
        self.failure = cue, failure

    def _open(self, first: int) -> None:
        if self.feed:
            self.feed.close()
        self.feed = self.cue.open(first) if self.cue else None
