"""An output's life, as a state machine with no thread, clock or device of its own.

The rig says where the output should get to, with a `Goal`. A runner asks `next_call` what to do to
the device, does it, and reports back to `finish`. Only those two and `check` change the state:

    CLOSED  -- open ---> OPENING      unless the goal is met, and no sooner than the next retry
    CLOSED  -- end ----> ENDED        QUIT; or DARKEN, once nothing is left lit
    OPENING -- done ---> IDLE
    IDLE    -- write --> WRITING      SEND: when the transfer is due. DARKEN: the last frame
    WRITING -- done ---> IDLE
    IDLE    -- close --> CLOSING      SHUT, QUIT or DARKEN, once the wire is quiet
    OPENING, WRITING -- failed --> BROKEN
    BROKEN  -- close --> CLOSING
    CLOSING -- done, failed --> CLOSED
    OPENING, WRITING, CLOSING -- abandon --> CLOSED

A thread cannot be pulled out of a system call. So a call that hangs is abandoned with its runner,
and a new shift starts on a new one. If the old call ever returns, it tells the strips what it
wrote, and changes nothing else.

The rig writes the goal, through `aim` and `keep`; a new goal is tried at once. The machine
writes every other field. All of it happens under the transfer's lock.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from operator import attrgetter

from universes.terms import NEVER

from ..base.errors import Fault, FaultError, listed
from ..outputs.base import Output
from ..pi.host import Host
from ..pipeline.frame import Frame
from ..pipeline.strip import Strip
from ..pipeline.transfer import Transfer

HUNG_AFTER = 2.0
FIRST_RETRY, LONGEST_RETRY = 0.25, 8.0
MAX_ABANDONED = 3
_WIRE = attrgetter("wire")
_DOCTOR = "run 'pixelbridge doctor' with this patch"

log = logging.getLogger(__name__)


class Goal(Enum):
    READY = auto()  # Open and silent. It is tried once.
    SEND = auto()  # Sending the transfer's frames, and reopened whenever it fails.
    SHUT = auto()  # Closed for now, with the LEDs left as they are.
    DARKEN = auto()  # Ended, after darkening the LEDs that no other output takes over.
    QUIT = auto()  # Ended, with the LEDs left as they are.


# Every frame looks at these, and an enum is slow to look into or to hash.
_SEND, _DARKEN = Goal.SEND, Goal.DARKEN
CLOSED, OPENING, IDLE, WRITING = "closed", "opening", "idle", "writing"
BROKEN, CLOSING, ENDED = "broken", "closing", "ended"
_MOVES = {
    CLOSED: {"open": OPENING, "end": ENDED},
    OPENING: {"done": IDLE, "failed": BROKEN, "abandon": CLOSED},
    IDLE: {"write": WRITING, "close": CLOSING},
    WRITING: {"done": IDLE, "failed": BROKEN, "abandon": CLOSED},
    BROKEN: {"close": CLOSING},
    CLOSING: {"done": CLOSED, "failed": CLOSED, "abandon": CLOSED},
}


@dataclass(slots=True)
class Call:
    action: str
    goal: Goal
    shift: int
    began: float
    frames: tuple[Frame, ...]
    marks: list[int]

    def make(self, device: Output, host: Host) -> float | Exception:
        """Returns when a write began, or what went wrong."""
        try:
            if self.frames:
                return device.write(list(map(_WIRE, self.frames)))
            device.open(host) if self.action == "open" else device.close()
        except Exception as error:
            return error
        return self.began


# Starts a runner for one shift, and returns the function that wakes it.
StartRunner = Callable[["Writer", int], Callable[[], None]]


class Writer:
    def __init__(
        self, transfer: Transfer, start: StartRunner, tell: Callable[["Writer"], None]
    ) -> None:
        """`tell` is called, from any thread, when the strips' current may need another look."""
        self.transfer, self.output = transfer, transfer.plan.output
        self._lock, self._start, self._tell = transfer.lock, start, tell
        self.goal = Goal.SHUT
        # For each lane, how many bytes' worth of LEDs another output takes over.
        self._kept: Sequence[int] = ()
        self.state = CLOSED
        self.fault: Fault | None = None
        self.failures = 0
        self.hung = False
        self._call: Call | None = None
        self._shift = self._abandoned = 0
        # Whether the goal has had its try: a last frame sent, or any call failed.
        self._tried = False
        self._retry_at, self._backoff = -NEVER, FIRST_RETRY
        self._abandon_at = NEVER
        transfer.wake = start(self, self._shift)

    @property
    def names(self) -> str:
        return listed([chain.name for chain in self.transfer.plan.chains])

    def aim(self, goal: Goal) -> None:
        with self._lock:
            self.goal, self._tried, self._retry_at = goal, False, -NEVER
        self.transfer.wake()

    def keep(self, sizes: Sequence[int]) -> None:
        """Before DARKEN: spare this many bytes of each lane."""
        with self._lock:
            self._kept = sizes

    def has_arrived(self) -> bool:
        """Whether the goal has been reached, or has failed."""
        with self._lock:
            if self.hung and self._call:
                return True
            if self.goal is Goal.READY:
                return self.state == IDLE or self._tried
            if self.goal is Goal.SEND:
                return bool(self.transfer.frames or self.fault)
            given_up = self.goal is not Goal.DARKEN or self._tried or not self._is_lit()
            return self.state in (CLOSED, ENDED) and given_up

    def has_leds_to_darken(self) -> bool:
        with self._lock:
            return self._is_lit()

    def is_stalled(self, now: float) -> bool:
        with self._lock:
            waits = self.goal is Goal.SEND and self.state == IDLE and self.transfer.frames > 0
            return self.hung or (waits and now > self.transfer.due + HUNG_AFTER)

    def next_call(self, shift: int, now: float) -> Call | float | None:
        """A call to make, or the time at which to ask again, or None when the shift is over."""
        with self._lock:
            state, goal, transfer = self.state, self.goal, self.transfer
            if shift != self._shift or state == ENDED:
                return None
            if state == IDLE and goal is _SEND:
                due = transfer.due_for_scan(now) if transfer.scan else transfer.due
                return self._begin("write", now, transfer.take()) if now >= due else due
            if state == IDLE:
                return NEVER if goal is Goal.READY else self._leave(now)
            if state == BROKEN:
                return self._begin("close", now)
            dark = goal is Goal.DARKEN and not self._is_lit()
            if goal is Goal.QUIT or (dark and not self._abandoned):
                self.state = _MOVES[state]["end"]
                # Else a cycle keeps the output's buffers until the next full collection.
                transfer.wake = lambda: None
                return None
            if dark or goal is Goal.SHUT or (goal is Goal.READY and self._tried):
                return NEVER
            return self._begin("open", now) if now >= self._retry_at else self._retry_at

    def finish(self, call: Call, outcome: float | Exception, now: float) -> None:
        transfer = self.transfer
        with self._lock:
            started, whole = (now, False) if isinstance(outcome, Exception) else (outcome, True)
            free_at = started + transfer.period
            for strip, frame, mark in zip(transfer.strips, call.frames, call.marks, strict=False):
                strip.end(frame, mark, free_at, whole=whole)
            news = call.shift != self._shift or self.fault is not None
            if news or not whole:
                transfer.upset()
            if call.shift != self._shift:
                self._abandoned -= 1
            else:
                self.state, self._call = _MOVES[self.state]["done" if whole else "failed"], None
                self._abandon_at = NEVER
                if isinstance(outcome, Exception):
                    news = True
                    self._failed(call, outcome, now)
                elif call.frames:
                    self._sent(call, started)
                elif call.action == "open" and self.goal is Goal.READY:
                    self.hung, self.fault = False, None
        if news:
            self._tell(self)

    def check(self, now: float) -> None:
        """Notice a call that hangs. Call it at least once a second."""
        with self._lock:
            call = self._call
            if call is None:
                return
            # Opening may have a library to load.
            patience = HUNG_AFTER * (2 if call.action == "open" else 1)
            if now < call.began + patience + self.transfer.period:
                return
            if noticed := self._abandon_at == NEVER:
                self.hung, self._abandon_at = True, now + 2**self._abandoned - 1
                problem = f"{self.output.title} hangs: a call has not returned for {patience:g} s"
                self._report(Fault(problem, "reboot if it does not come back"))
            wanted = self.goal in (Goal.SEND, Goal.DARKEN) and not self.output.exclusive
            if abandon := wanted and now >= self._abandon_at and self._abandoned < MAX_ABANDONED:
                self.state, self._call = _MOVES[self.state]["abandon"], None
                self._shift, self._abandoned = self._shift + 1, self._abandoned + 1
                self._abandon_at, self._retry_at = NEVER, -NEVER
        if abandon:
            self.transfer.wake = self._start(self, self._shift)
            self.transfer.wake()
        if noticed:
            self._tell(self)

    def _begin(self, action: str, now: float, frames: tuple[Frame, ...] = ()) -> Call:
        self.state = _MOVES[self.state][action]
        marks = list(map(Strip.begin, self.transfer.strips, frames))
        self._call = Call(action, self.goal, self._shift, now, frames, marks)
        return self._call

    def _leave(self, now: float) -> Call | float:
        transfer = self.transfer
        # LEDs with no heir get a dark frame even when thought dark, in case they were replugged.
        owed = self.goal is Goal.DARKEN and (self._is_lit() or not (self._tried or all(self._kept)))
        if owed:
            free_at = max(strip.free_at for strip in transfer.strips)
            return self._begin("write", now, self._last_frames()) if now >= free_at else free_at
        quiet_at = transfer.started + transfer.period
        return self._begin("close", now) if now >= quiet_at else quiet_at

    def _is_lit(self) -> bool:
        lanes = zip(self.transfer.strips, self._kept, self.transfer.latest, strict=True)
        return any(s.showing.wire[kept : len(own.wire)].strip(b"\0") for s, kept, own in lanes)

    def _last_frames(self) -> tuple[Frame, ...]:
        """LEDs that are taken over stay as they are, where that is known."""
        lanes = zip(self.transfer.strips, self._kept, self.transfer.latest, strict=True)
        frames = []
        for strip, kept, own in lanes:
            spared = b"" if strip.in_doubt else strip.showing.wire[: min(kept, len(own.wire))]
            frames.append(Frame(spared.ljust(len(own.wire), b"\0"), own.rating))
        return tuple(frames)

    def _sent(self, call: Call, started: float) -> None:
        self.transfer.sent(started)
        self._backoff = FIRST_RETRY
        if call.goal is _DARKEN:
            self._tried = True
        if self.fault:
            self.hung, self.fault = False, None
            log.info("chain %s: the output works again", self.names)

    def _failed(self, call: Call, error: Exception, now: float) -> None:
        if call.action == "close":
            return
        if call.frames:
            self.transfer.failed(call.frames)
        self.hung = False
        # A call made for an earlier goal is no verdict on this one, which gets a try of its own.
        if call.goal is self.goal:
            self._tried = True
            self._retry_at = now + self._backoff
            self._backoff = min(2 * self._backoff, LONGEST_RETRY)
        if isinstance(error, FaultError):
            self._report(error.fault)
        else:
            cause = getattr(error, "strerror", None) or repr(error)
            self._report(Fault(f"{self.output.title} failed: {cause}", _DOCTOR))

    def _report(self, fault: Fault) -> None:
        """An output that is only being tried for a reload has had no effect on the LEDs."""
        if self.goal in (Goal.SEND, Goal.DARKEN):
            self.failures += 1
            self.transfer.upset()
            for strip in self.transfer.strips:
                strip.in_doubt = True
            if fault != self.fault:
                log.error("chain %s: %s; retrying", self.names, fault)
        self.fault = fault
