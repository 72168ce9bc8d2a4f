"""Runs one output as a state machine that has no thread, clock or device of its own.

Two parties drive a `Writer`. The output manager gives it a `Goal`, which says what the output
should end up doing. A runner asks `next_call` what to do to the device, makes that call, and
reports the result to `finish`.

The state says what the device is doing. Only the runner's calls and `check` change it, and only by
these transitions:

    CLOSED  -- open ----> OPENING   The goal needs the device, and any retry delay has passed.
    CLOSED  -- end -----> ENDED     The goal is QUIT, or it is DARKEN with nothing left lit and no
                                    abandoned call still running.
    OPENING -- done ----> IDLE
    IDLE    -- write ---> WRITING   The goal is SEND and the transfer is due, or it is DARKEN and
                                    the last frame has yet to be sent.
    WRITING -- done ----> IDLE
    IDLE    -- close ---> CLOSING   The goal is SUSPEND, QUIT or DARKEN, and the wire is quiet.
    OPENING, WRITING -- failed --> BROKEN
    BROKEN  -- close ---> CLOSING
    CLOSING -- done, failed --> CLOSED
    OPENING, WRITING, CLOSING -- abandon --> CLOSED

A thread cannot be pulled out of a system call. So when a call hangs, the writer abandons it
together with its runner, and starts a new runner. Each runner has a generation number, by which the
writer recognises an abandoned one. If an abandoned call ever returns, the strips record what it
wrote, and the state does not change.

The manager sets the goal through `set_goal` and `set_kept_sizes`, and a new goal is tried at once.
The writer sets all its other fields itself. Every change is made under the transfer's lock.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from operator import attrgetter

from universes.terms import NEVER

from ..base.errors import Fault, FaultError, listed
from ..base.fixes import RUN_DOCTOR
from ..outputs.base import NothingSent, Output
from ..pi.host import Host
from ..pipeline.frame import Frame
from ..pipeline.strip import Strip
from ..pipeline.transfer import Transfer

HUNG_AFTER = 2.0
FIRST_RETRY, LONGEST_RETRY = 0.25, 8.0
MAX_ABANDONED = 3
_WIRE = attrgetter("wire")

log = logging.getLogger(__name__)


class Goal(Enum):
    """What the output manager wants an output to be doing."""

    READY = auto()  # Open and silent. It is tried once.
    SEND = auto()  # Sending the transfer's frames, and reopened whenever it fails.
    SUSPEND = auto()  # Closed for now, with the LEDs left as they are.
    DARKEN = auto()  # Ended, after darkening the LEDs that no other output takes over.
    QUIT = auto()  # Ended, with the LEDs left as they are.


# Aliases and plain strings, because every frame reads them and enums are slow to look up or hash.
_SEND, _DARKEN = Goal.SEND, Goal.DARKEN
CLOSED, OPENING, IDLE, WRITING = "closed", "opening", "idle", "writing"
BROKEN, CLOSING, ENDED = "broken", "closing", "ended"
_TRANSITIONS = {
    CLOSED: {"open": OPENING, "end": ENDED},
    OPENING: {"done": IDLE, "failed": BROKEN, "abandon": CLOSED},
    IDLE: {"write": WRITING, "close": CLOSING},
    WRITING: {"done": IDLE, "failed": BROKEN, "abandon": CLOSED},
    BROKEN: {"close": CLOSING},
    CLOSING: {"done": CLOSED, "failed": CLOSED, "abandon": CLOSED},
}


@dataclass(slots=True)
class Call:
    """One call for a runner to make on the device: open, write or close."""

    action: str
    goal: Goal
    generation: int
    began: float
    frames: tuple[Frame, ...]
    write_counts: list[int]
    # When a scanning device's write may return at the earliest, and when it had drawn the frames.
    may_rest_until: float = 0.0
    drawn: float = NEVER

    def make(self, device: Output, host: Host) -> float | Exception:
        """Make the call. Return the time when it began, or the exception that it raised."""
        try:
            if self.frames:
                device.may_rest_until = self.may_rest_until
                started = device.write(list(map(_WIRE, self.frames)))
                self.drawn = device.drawn_at
                return started
            if self.action == "open":
                device.open(host)
            else:
                device.close()
        except Exception as error:
            return error
        return self.began


# Starts a runner for the given generation, and returns the function that wakes it.
StartRunner = Callable[["Writer", int], Callable[[], None]]


class Writer:
    """The state machine that opens one output, writes its frames, and retries after faults."""

    def __init__(
        self, transfer: Transfer, start: StartRunner, on_change: Callable[["Writer"], None]
    ) -> None:
        """`on_change` is called, from any thread, when the strips' current needs a new check."""
        self.transfer, self.output = transfer, transfer.plan.output
        self._lock, self._start, self._on_change = transfer.lock, start, on_change
        self.goal = Goal.SUSPEND
        # For each lane, the number of leading bytes whose LEDs another output takes over.
        self._kept_sizes: Sequence[int] = ()
        self.state = CLOSED
        self.fault: Fault | None = None
        self.failures = 0
        self.hung = False
        self._call: Call | None = None
        self._generation = self._abandoned_calls = 0
        # True once the goal has been attempted: its last frame was sent, or an open or write
        # failed.
        self._tried = False
        self._retry_at, self._backoff = -NEVER, FIRST_RETRY
        self._abandon_at = NEVER
        transfer.send_at_once = None
        transfer.wake = start(self, self._generation)

    @property
    def names(self) -> str:
        """The names of its chains, for messages."""
        return listed([chain.name for chain in self.transfer.plan.chains])

    def set_goal(self, goal: Goal) -> None:
        with self._lock:
            self.goal, self._tried, self._retry_at = goal, False, -NEVER
        self.transfer.wake()

    def set_kept_sizes(self, sizes: Sequence[int]) -> None:
        """Set how many leading bytes of each lane DARKEN must leave as they are."""
        with self._lock:
            self._kept_sizes = sizes

    def is_settled(self) -> bool:
        """Return whether the writer has reached its goal, failed to, or hung."""
        with self._lock:
            if self.hung and self._call:
                return True
            if self.goal is Goal.READY:
                return self.state == IDLE or self._tried
            if self.goal is Goal.SEND:
                return bool(self.transfer.frames or self.fault)
            nothing_to_darken = self.goal is not Goal.DARKEN or self._tried or not self._is_lit()
            return self.state in (CLOSED, ENDED) and nothing_to_darken

    def has_leds_to_darken(self) -> bool:
        with self._lock:
            return self._is_lit()

    def is_stalled(self, now: float) -> bool:
        """Return whether a call hangs, or a frame is long overdue."""
        with self._lock:
            is_waiting = self.goal is Goal.SEND and self.state == IDLE and self.transfer.frames > 0
            return self.hung or (is_waiting and now > self.transfer.due + HUNG_AFTER)

    def next_call(self, generation: int, now: float) -> Call | float | None:
        """Return a call to make, or the time to ask again, or None if the runner must stop."""
        with self._lock:
            state, goal, transfer = self.state, self.goal, self.transfer
            if generation != self._generation or state == ENDED:
                return None
            if state == IDLE and goal is _SEND:
                due = transfer.due_for_scan(now) if transfer.scan else transfer.due
                if now < due:
                    return due
                may_rest_until = transfer.begin_rest(due)
                call = self._begin("write", now, transfer.take())
                call.may_rest_until = may_rest_until
                return call
            if state == IDLE:
                return NEVER if goal is Goal.READY else self._darken_or_close(now)
            if state == BROKEN:
                return self._begin("close", now)
            dark = goal is Goal.DARKEN and not self._is_lit()
            if goal is Goal.QUIT or (dark and not self._abandoned_calls):
                self.state = _TRANSITIONS[state]["end"]
                # Break a reference cycle, which would keep the output's buffers until the next full
                # garbage collection.
                transfer.wake, transfer.send_at_once = lambda: None, None
                return None
            if dark or goal is Goal.SUSPEND or (goal is Goal.READY and self._tried):
                return NEVER
            return self._begin("open", now) if now >= self._retry_at else self._retry_at

    def write_at_once(self, device: Output, frame: Frame, now: float) -> bool:
        """Write a frame to a one-lane device that never blocks. Return False if it must wait.

        No other thread can see such a write in flight, so it goes from IDLE to IDLE in one step.
        """
        transfer = self.transfer
        [strip] = transfer.strips
        with self._lock:
            if self.state != IDLE or self.goal is not _SEND or self.fault:
                return False
            if now < transfer.started + transfer.interval or now < strip.free_at:
                return False
            transfer.latest[0] = strip.offered = frame
            try:
                started = device.write((frame.wire,))
            except Exception as error:
                failed = self._begin("write", now, (frame,)), error
            else:
                strip.record_clean_write(frame, started + transfer.period)
                transfer.started = started
                transfer.frames += 1
                return True
        self.finish(*failed, now)
        return False

    def finish(self, call: Call, outcome: float | Exception, now: float) -> None:
        """Record the outcome of a call, as returned by `Call.make`."""
        transfer = self.transfer
        with self._lock:
            started, succeeded = (now, False) if isinstance(outcome, Exception) else (outcome, True)
            free_at, is_refused = started + transfer.period, isinstance(outcome, NothingSent)
            for strip, frame, write_count in zip(
                transfer.strips, call.frames, call.write_counts, strict=False
            ):
                if is_refused:
                    strip.cancel(frame)
                else:
                    strip.end(frame, write_count, free_at, succeeded=succeeded)
            changed = call.generation != self._generation or self.fault is not None
            if changed or not succeeded:
                transfer.count_fault()
            if call.generation != self._generation:
                self._abandoned_calls -= 1
            else:
                self.state = _TRANSITIONS[self.state]["done" if succeeded else "failed"]
                self._call = None
                self._abandon_at = NEVER
                if isinstance(outcome, Exception):
                    changed = True
                    self._on_failed(call, outcome, now)
                elif call.frames:
                    self._on_sent(call, started)
                elif call.action == "open" and self.goal is Goal.READY:
                    self.hung, self.fault = False, None
        if changed:
            self._on_change(self)

    def check(self, now: float) -> None:
        """Report a call that hangs, and abandon it if allowed. Call it at least once a second."""
        with self._lock:
            call = self._call
            if call is None:
                return
            # Opening gets longer, because it may have to load a library.
            timeout = HUNG_AFTER * (2 if call.action == "open" else 1)
            if now < call.began + timeout + self.transfer.period:
                return
            newly_hung = self._abandon_at == NEVER
            if newly_hung:
                self.hung, self._abandon_at = True, now + 2**self._abandoned_calls - 1
                problem = f"{self.output.title} hangs: a call has not returned for {timeout:g} s"
                self._set_fault(Fault(problem, "reboot if it does not come back"))
            may_abandon = self.goal in (Goal.SEND, Goal.DARKEN) and not self.output.exclusive
            abandon = (
                may_abandon and now >= self._abandon_at and self._abandoned_calls < MAX_ABANDONED
            )
            if abandon:
                self.state, self._call = _TRANSITIONS[self.state]["abandon"], None
                self._generation += 1
                self._abandoned_calls += 1
                self._abandon_at, self._retry_at = NEVER, -NEVER
        if abandon:
            self.transfer.wake = self._start(self, self._generation)
            self.transfer.wake()
        if newly_hung:
            self._on_change(self)

    def _begin(self, action: str, now: float, frames: tuple[Frame, ...] = ()) -> Call:
        self.state = _TRANSITIONS[self.state][action]
        if action == "open" and self.transfer.scan:
            self.transfer.scan.reset()
        write_counts = list(map(Strip.begin, self.transfer.strips, frames))
        self._call = Call(action, self.goal, self._generation, now, frames, write_counts)
        return self._call

    def _darken_or_close(self, now: float) -> Call | float:
        """Return the next step in closing: the last frame if one is needed, then the close."""
        transfer = self.transfer
        # LEDs that no output takes over get a dark frame even if they are thought to be dark, in
        # case they were replugged.
        needs_last_frame = self.goal is Goal.DARKEN and (
            self._is_lit() or not (self._tried or all(self._kept_sizes))
        )
        if needs_last_frame:
            free_at = max(strip.free_at for strip in transfer.strips)
            return self._begin("write", now, self._last_frames()) if now >= free_at else free_at
        quiet_at = transfer.started + transfer.period
        return self._begin("close", now) if now >= quiet_at else quiet_at

    def _is_lit(self) -> bool:
        """Return whether any LED is lit that no other output takes over."""
        lanes = zip(self.transfer.strips, self._kept_sizes, self.transfer.latest, strict=True)
        return any(
            strip.showing.wire[kept : len(latest.wire)].strip(b"\0")
            for strip, kept, latest in lanes
        )

    def _last_frames(self) -> tuple[Frame, ...]:
        """Return dark frames. LEDs that are taken over keep their values, if those are certain."""
        lanes = zip(self.transfer.strips, self._kept_sizes, self.transfer.latest, strict=True)
        frames = []
        for strip, kept, latest in lanes:
            spared = (
                b"" if strip.is_uncertain else strip.showing.wire[: min(kept, len(latest.wire))]
            )
            frames.append(Frame(spared.ljust(len(latest.wire), b"\0"), latest.rating))
        return tuple(frames)

    def _on_sent(self, call: Call, started: float) -> None:
        self.transfer.record_sent(started)
        if self.hung and self.transfer.scan:
            # A hang says nothing about how long drawing takes.
            self.transfer.scan.reset()
        else:
            self.transfer.record_scan(started, call.began, call.drawn)
        self._backoff = FIRST_RETRY
        if call.goal is _DARKEN:
            self._tried = True
        if self.fault:
            self.hung, self.fault = False, None
            log.info("chain %s: the output works again", self.names)

    def _on_failed(self, call: Call, error: Exception, now: float) -> None:
        if call.action == "close":
            return
        if call.frames:
            self.transfer.record_failed(() if isinstance(error, NothingSent) else call.frames)
        self.hung = False
        # A failure under an earlier goal does not count against this one, which gets its own try.
        if call.goal is self.goal:
            self._tried = True
            self._retry_at = now + self._backoff
            self._backoff = min(2 * self._backoff, LONGEST_RETRY)
        if isinstance(error, FaultError):
            self._set_fault(error.fault)
        else:
            cause = getattr(error, "strerror", None) or repr(error)
            self._set_fault(Fault(f"{self.output.title} failed: {cause}", RUN_DOCTOR))

    def _set_fault(self, fault: Fault) -> None:
        """Record a fault.

        It is counted and logged only under SEND or DARKEN. An output that is only being tried for a
        reload has had no effect on the LEDs.
        """
        if self.goal in (Goal.SEND, Goal.DARKEN):
            self.failures += 1
            self.transfer.count_fault()
            for strip in self.transfer.strips:
                strip.is_uncertain = True
            if fault != self.fault:
                log.error("chain %s: %s; retrying", self.names, fault)
        self.fault = fault
