"""Turns the merged input into frames at a fixed step.

Sampling on a timer would drop a frame whenever the sender's jitter straddled a tick. So each of the
sender's frames takes the step nearest to it, or else the next free one, and is dropped only if that
would put it over two steps late. A frame is whole when a universe comes again, or after a step.
"""

from collections.abc import Callable, Iterable

from universes.terms import SLOTS

from ..pipeline.pipeline import Pipeline
from .header import RecordedFrom

_MAX_STEPS_LATE = 2


class Recorder:
    """Gathers the patched universes' levels into frames, and passes each to `on_frame`."""

    def __init__(self, pipeline: Pipeline, step: float, now: float) -> None:
        self._pipeline = pipeline
        self._step = step
        self.began = now
        self.recorded = RecordedFrom(pipeline.plan.layout.universes, pipeline.master.slot)
        self._offsets = {number: row * SLOTS for row, number in enumerate(self.recorded.universes)}
        self._frame = bytearray(len(self._offsets) * SLOTS)
        self._copy_levels(self._offsets)
        # The universes that have changed since a frame was last given, and when the first did.
        self._changed: set[int] = set()
        self._changed_at = now
        # Whether it holds anything from a console or a sequence.
        self.has_levels = False
        # Frame 0 is written when the file is made.
        self._next_number = 1
        # Takes a frame's number and the frame, and returns False if it had no room for it.
        self.on_frame: Callable[[int, bytes], bool] = lambda number, frame: False

    @property
    def frame(self) -> bytes:
        return bytes(self._frame)

    def take_levels(self, numbers: set[int], now: float) -> None:
        """Take in the levels of the universes that have just changed."""
        if not self._changed.isdisjoint(numbers) or now - self._changed_at >= self._step:
            self._end_frame()
        if not self._changed:
            self._changed_at = now
        self._changed |= numbers
        self.has_levels = True
        self._copy_levels(numbers)

    def catch_up(self, now: float) -> int:
        """Repeat the current frame while no input comes. Return the number of frames so far."""
        if now - self._changed_at >= self._step:
            self._end_frame()
            if (
                number := int((now - self.began) / self._step) - _MAX_STEPS_LATE
            ) >= self._next_number:
                self._emit(number)
        return self._next_number

    def finish(self, now: float) -> int:
        """Give the last frame, however late it is. Return the recording's length in frames."""
        if self._changed:
            self._emit(max(self._next_number, self._nearest_step))
        return max(self._next_number, round((now - self.began) / self._step))

    @property
    def _nearest_step(self) -> int:
        return round((self._changed_at - self.began) / self._step)

    def _end_frame(self) -> None:
        if self._changed and self._next_number <= self._nearest_step + _MAX_STEPS_LATE:
            self._emit(max(self._next_number, self._nearest_step))
        self._changed = set()

    def _emit(self, number: int) -> None:
        if self.on_frame(number, self.frame):
            self._next_number = number + 1

    def _copy_levels(self, numbers: Iterable[int]) -> None:
        pipeline, master = self._pipeline, self.recorded.master
        for number in numbers:
            if (at := self._offsets.get(number)) is not None:
                self._frame[at : at + SLOTS] = pipeline.levels_of(number)
        # A master that nobody drives is at full, though its channel reads zero.
        if master is not None:
            at = self._offsets[master // SLOTS] + master % SLOTS
            self._frame[at] = round(self._pipeline.master.level * 255)
