"""Tracks what the LEDs on each data line may be showing, across patches, chains and outputs.

LEDs keep their last frame, so their current counts as freed only when a dimmer frame is known to
have latched. Until then, every frame that may be on the LEDs is counted. A frame passes through
four stages:

    offered     It is the newest frame, and a writer may take it at any moment.
    in flight   It is inside a call to the device (from `begin` to `end`). The call may have hung.
    showing     It is the last frame sent. This includes older lit LEDs beyond its end.
    previous    It has been replaced, but its replacement does not latch until `free_at`.

A failed write may have reached any number of LEDs, and two overlapping writes may have arrived in
either order. In both cases `showing` takes the brighter value of the two frames at each LED, and
the strip is uncertain until a clean write. A write that the kernel refused changes no LED.

A new process does not know what the LEDs show. If an earlier process may have left them lit, the
strip starts as fully lit and uncertain (`assume_lit`). Otherwise it starts as dark, but its supply
still waits for a first dark frame to latch (`await_blank`).
"""

import threading
from collections.abc import Collection, Iterator
from typing import NamedTuple

from universes.terms import NEVER

from .frame import EMPTY_FRAME, Frame


class Load(NamedTuple):
    """A strip's current in mA, including idle."""

    # The most that it may draw, now or later, if no new frame is offered.
    max_ma: float
    # The current of the frames already sent. It can keep drawing this without taking any more.
    sent_ma: float
    # The part that no new frame can replace.
    tail_ma: float


class Strip:
    """The physical LEDs on one data line.

    Hold `Strips.lock` for every use, because output threads call `begin` and `end`.
    """

    def __init__(self, name: str) -> None:
        # The name of the last chain that used this strip.
        self.name = name
        self.offered = self.showing = self._previous = EMPTY_FRAME
        self._in_flight: list[Frame] = []
        self._writes = 0
        # The time when the last write has latched and its reset gap has passed.
        self.free_at = -NEVER
        # True if a new frame cannot be relied on to lower the strip's current.
        self.is_uncertain = False
        # True from `assume_lit` until the first clean write.
        self.is_assumed_lit = False
        # Nothing on the strip's supply may be lit before this time.
        self.blanked_at = -NEVER

    def assume_lit(self, frame: Frame) -> None:
        """Count a frame that an earlier process may have left on the LEDs."""
        self.showing = frame.max_with(self.showing)
        self.is_uncertain = self.is_assumed_lit = True

    def await_blank(self) -> None:
        """Keep the strip's supply dark until its first frame has latched, unless it has had one."""
        if not self._writes:
            self.blanked_at = NEVER

    def give_up_blank(self) -> None:
        """Let the strip's supply light without waiting for a first frame that cannot be sent."""
        if self.blanked_at == NEVER:
            self.blanked_at = -NEVER

    def begin(self, frame: Frame) -> int:
        """Record the start of a write. Return the count of finished writes, to pass to `end`."""
        self._in_flight.append(frame)
        return self._writes

    def end(self, frame: Frame, writes_at_start: int, free_at: float, *, succeeded: bool) -> None:
        """Record that a write has returned. It is clean if it succeeded and overlapped no other."""
        self._in_flight.remove(frame)
        if succeeded and writes_at_start == self._writes:
            self.record_clean_write(frame, free_at)
            return
        self.showing, self.is_uncertain = frame.max_with(self.showing), True
        self._writes += 1
        self.free_at, self.blanked_at = max(self.free_at, free_at), min(self.blanked_at, free_at)

    def cancel(self, frame: Frame) -> None:
        """Record that a write was refused before any of it was sent."""
        self._in_flight.remove(frame)

    def record_clean_write(self, frame: Frame, free_at: float) -> None:
        """Record a write that succeeded, and during which no other ended."""
        self._previous = old = self.showing
        self._writes += 1
        if free_at > self.free_at:
            self.free_at = free_at
        if free_at < self.blanked_at:
            self.blanked_at = free_at
        if self.is_uncertain or self._in_flight or len(old.wire) > len(frame.wire):
            self.showing = frame.on_top_of(old)
            self.is_uncertain = self.showing is not frame or bool(self._in_flight)
            self.is_assumed_lit = False
        else:
            self.showing = frame

    def load(self, dark: Frame, now: float) -> Load:
        """Return the current that the strip may draw. `dark` is its chain's black frame."""
        size = len(dark.wire)
        sent = [dark, *self._sent_frames(size)]
        sent_ma = max_ma = _worst_case_ma(sent, 0)
        tail_ma = self.tail_ma(size)
        if now < self.free_at:
            previous = self._previous.trimmed(size)
            max_ma = _worst_case_ma([*sent, previous], 0)
            tail_ma = max(tail_ma, _worst_case_ma([previous], size))
        return Load(max(max_ma, self.offered.ma + tail_ma), sent_ma, tail_ma)

    def quick_max_ma(self, size: int, now: float) -> float | None:
        """Return `load().max_ma` by a quicker route.

        Return None if the strip is uncertain, or if any of its frames is not `size` bytes long.
        """
        showing = self.showing
        if (
            showing is self.offered
            and now >= self.free_at
            and not (self._in_flight or self.is_uncertain)
        ):
            return showing.ma if len(showing.wire) == size else None
        max_ma = 0.0
        previous = self._previous if now < self.free_at else showing
        for frame in (self.offered, showing, previous, *self._in_flight):
            if len(frame.wire) != size:
                return None
            if frame.ma > max_ma:
                max_ma = frame.ma
        return None if self.is_uncertain else max_ma

    def tail_ma(self, size: int) -> float:
        """Return the current that may be drawn in addition to a new frame of `size` bytes.

        It comes from LEDs beyond the frame's end, and from any shorter frame that is still in
        flight and may arrive on top of the new one.
        """
        if not self._in_flight and len(self.showing.wire) <= size:
            return 0.0
        shorter = sum(frame.lit_ma for frame in self._in_flight if len(frame.wire) < size)
        return _worst_case_ma(self._sent_frames(size), size) + shorter

    def _sent_frames(self, size: int) -> list[Frame]:
        return [frame.trimmed(size) for frame in (self.showing, *self._in_flight)]

    def ma_from(self, supplies: Collection[str], now: float) -> float:
        """Return the most that it may still draw from these supplies, under an earlier patch."""
        frames = [
            self.showing,
            *self._in_flight,
            self._previous if now < self.free_at else EMPTY_FRAME,
        ]
        return _worst_case_ma(
            [f for f in frames if f.lit_ma and f.rating.supplies & {*supplies}], 0
        )

    def may_be_lit(self, past: int = 0, within: int | None = None) -> bool:
        """Return whether any LED may be lit, beyond `past` bytes and within the first `within`."""
        frames = (self.showing, *self._in_flight)
        return any(frame.wire[past:within].strip(b"\0") for frame in frames)


def _worst_case_ma(frames: list[Frame], size: int) -> float:
    """Return the most that LEDs beyond `size` bytes can draw, if any frames arrive in any order."""
    max_ma, longest = 0.0, max([0, *(len(frame.wire) for frame in frames)])
    for frame in frames:
        if (end := len(frame.wire)) > size:
            max_ma = max(
                max_ma, frame.ma_past(size) + (_worst_case_ma(frames, end) if end < longest else 0)
            )
    return max_ma


class Strips:
    """Every strip that a chain uses, or that may still be lit."""

    def __init__(self) -> None:
        # Strips, transfers and writers share this lock. Nothing waits for a device with it held.
        self.lock = threading.Lock()
        self._strips: dict[str, Strip] = {}
        # Counts failed or hung device calls. After one, a strip may draw more than before.
        self.fault_count = 0
        # Counts the scans that repeated a frame, although a newer one had been waiting in time.
        self.missed_scans = 0

    def __iter__(self) -> Iterator[Strip]:
        return iter(self._strips.values())

    def for_data_line(self, data_line: str, name: str) -> Strip:
        """Return the strip on a data line, creating it if there is none."""
        return self._strips.setdefault(data_line, Strip(name))

    def may_be_lit(self, data_line: str, size: int) -> bool:
        """Return whether any LED in the first `size` bytes of a data line may be lit."""
        with self.lock:
            strip = self._strips.get(data_line)
            return strip is not None and strip.may_be_lit(within=size)

    def forget_dark(self, in_use: Collection[Strip], now: float) -> None:
        """Drop the strips that are unused and known to be dark."""
        with self.lock:
            self._strips = {
                data_line: strip
                for data_line, strip in self._strips.items()
                if strip in in_use or strip.may_be_lit() or now < strip.free_at
            }
