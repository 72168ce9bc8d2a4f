"""What the LEDs on one data line may be showing. It outlasts patches, chains and outputs.

LEDs keep their last frame, so current is only given back once a dimmer frame is known to have
latched. Until then every frame that may be on them counts:

    offered    the newest frame, which a writer may take at any moment
    flying     frames inside a call to the device, a hung one included
    showing    the last frame sent, and any lit LEDs beyond its end
    before     the frame that `showing` replaces, until that has latched

A write that failed may have reached any number of LEDs, and two that overlapped may have landed
in either order. `showing` is then the brighter of the two at each LED, until a clean write.
"""

import threading
from collections.abc import Collection, Iterator
from typing import NamedTuple

from universes.terms import NEVER

from .frame import NOTHING, Frame


class Load(NamedTuple):
    """A strip's current in mA, idle included."""

    # The most that it may be drawing, now or with no further offer.
    most: float
    # What it has already been sent, and so may go on drawing without taking any more.
    sent: float
    # The part that no new frame can replace.
    tail: float


class Strip:
    """Hold `Strips.lock` for every use: output threads call `begin` and `end`."""

    def __init__(self, name: str) -> None:
        # Of the chain that last had it.
        self.name = name
        self.offered = self.showing = self._before = NOTHING
        self._flying: list[Frame] = []
        self._writes = 0
        # When the last write has latched, and its reset gap has passed.
        self.free_at = -NEVER
        # True when its current cannot be counted on to come down.
        self.in_doubt = False

    def begin(self, frame: Frame) -> int:
        """Returns the mark to give to `end`."""
        self._flying.append(frame)
        return self._writes

    def end(self, frame: Frame, mark: int, free_at: float, *, whole: bool) -> None:
        self._flying.remove(frame)
        if whole and mark == self._writes:
            self._before = old = self.showing
            self.showing = frame.over(old) if len(old.wire) > len(frame.wire) else frame
            self.in_doubt = self.showing is not frame or bool(self._flying)
        else:
            self.showing, self.in_doubt = frame.or_else(self.showing), True
        self._writes += 1
        if free_at > self.free_at:
            self.free_at = free_at

    def load(self, dark: Frame, now: float) -> Load:
        """`dark` is a black frame of its chain's length."""
        size = len(dark.wire)
        sent = [dark, *self._sent(size)]
        sent_ma = most = _most(sent, 0)
        tail = self.tail_ma(size)
        if now < self.free_at:
            before = self._before.trimmed(size)
            most, tail = _most([*sent, before], 0), max(tail, _most([before], size))
        return Load(max(most, self.offered.ma + tail), sent_ma, tail)

    def plain_ma(self, size: int, now: float) -> float | None:
        """`load().most`, more quickly; or None unless it is sound, with frames of one size."""
        showing = self.showing
        if showing is self.offered and now >= self.free_at and not (self._flying or self.in_doubt):
            return showing.ma if len(showing.wire) == size else None
        most = 0.0
        before = self._before if now < self.free_at else showing
        for frame in (self.offered, showing, before, *self._flying):
            if len(frame.wire) != size:
                return None
            if frame.ma > most:
                most = frame.ma
        return None if self.in_doubt else most

    def tail_ma(self, size: int) -> float:
        """What may be lit beside a frame of this size: LEDs past its end, or a shorter frame
        that is still in a call, and lands on top of it."""
        if not self._flying and len(self.showing.wire) <= size:
            return 0.0
        shorter = sum(frame.lit_ma for frame in self._flying if len(frame.wire) < size)
        return _most(self._sent(size), size) + shorter

    def _sent(self, size: int) -> list[Frame]:
        return [frame.trimmed(size) for frame in (self.showing, *self._flying)]

    def lit_from(self, supplies: Collection[str], now: float) -> float:
        """The most that it may still draw from supplies that an earlier patch put it on."""
        frames = [self.showing, *self._flying, self._before if now < self.free_at else NOTHING]
        return _most([f for f in frames if f.lit_ma and f.rating.supplies & {*supplies}], 0)

    def may_be_lit(self, past: int = 0) -> bool:
        return any(frame.wire[past:].strip(b"\0") for frame in (self.showing, *self._flying))


def _most(frames: list[Frame], size: int) -> float:
    """The most that LEDs past `size` bytes can draw, whichever frames land in whichever order."""
    most, longest = 0.0, max([0, *(len(frame.wire) for frame in frames)])
    for frame in frames:
        if (end := len(frame.wire)) > size:
            most = max(most, frame.ma_past(size) + (_most(frames, end) if end < longest else 0))
    return most


class Strips:
    """Every strip that a chain has, or that may still be lit."""

    def __init__(self) -> None:
        # One lock for strips, transfers and writers. Nothing waits for a device while holding it.
        self.lock = threading.Lock()
        self._strips: dict[str, Strip] = {}
        # Counts the calls that have failed or hung, after which a strip may draw more than before.
        self.upsets = 0

    def __iter__(self) -> Iterator[Strip]:
        return iter(self._strips.values())

    def on(self, data_line: str, name: str) -> Strip:
        return self._strips.setdefault(data_line, Strip(name))

    def forget_dark(self, used: Collection[Strip], now: float) -> None:
        with self.lock:
            self._strips = {
                data_line: strip
                for data_line, strip in self._strips.items()
                if strip in used or strip.may_be_lit() or now < strip.free_at
            }
