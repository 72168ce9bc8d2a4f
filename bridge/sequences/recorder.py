"""The merged input as frames at a fixed step.

Sampling on a timer would drop a frame whenever the sender's jitter straddled a tick. So each of the
sender's frames takes the step nearest to it, or else the next free one, and is dropped only if that
would put it over two steps late. A frame is whole when a universe comes again, or after a step.
"""

from collections.abc import Callable, Iterable

from universes.terms import SLOTS

from ..pipeline.pipeline import Pipeline
from .header import RecordedFrom

_MOST_LATE = 2


class Recorder:
    def __init__(self, pipeline: Pipeline, step: float, now: float) -> None:
        self._pipeline, self._step, self.began = pipeline, step, now
        self.recorded = RecordedFrom(pipeline.plan.layout.universes, pipeline.master.slot)
        self._places = {number: row * SLOTS for row, number in enumerate(self.recorded.universes)}
        self._frame = bytearray(len(self._places) * SLOTS)
        self._copy(self._places)
        # The universes that have changed since a frame was last given, and when the first did.
        self._changed: set[int] = set()
        self._changed_at, self._given = now, 1
        # Takes a frame with its number, and says whether it had room.
        self.give: Callable[[int, bytes], bool] = lambda number, frame: False

    @property
    def frame(self) -> bytes:
        return bytes(self._frame)

    def hear(self, numbers: set[int], now: float) -> None:
        if not self._changed.isdisjoint(numbers) or now - self._changed_at >= self._step:
            self._close()
        if not self._changed:
            self._changed_at = now
        self._changed |= numbers
        self._copy(numbers)

    def catch_up(self, now: float) -> int:
        """Give the picture as it stands, though nothing has changed. Returns the frames so far."""
        if now - self._changed_at >= self._step:
            self._close()
            if (number := int((now - self.began) / self._step) - _MOST_LATE) >= self._given:
                self._give(number)
        return self._given

    def finish(self, now: float) -> int:
        """The last picture is kept, however late."""
        if self._changed:
            self._give(max(self._given, self._nearest))
        return max(self._given, round((now - self.began) / self._step))

    @property
    def _nearest(self) -> int:
        return round((self._changed_at - self.began) / self._step)

    def _close(self) -> None:
        if self._changed and self._given <= self._nearest + _MOST_LATE:
            self._give(max(self._given, self._nearest))
        self._changed = set()

    def _give(self, number: int) -> None:
        if self.give(number, self.frame):
            self._given = number + 1

    def _copy(self, numbers: Iterable[int]) -> None:
        universes, master = self._pipeline.receiver.universes, self.recorded.master
        for number in numbers:
            if (at := self._places.get(number)) is not None:
                self._frame[at : at + SLOTS] = universes[number].levels
        # A master that nobody drives is at full, though its channel reads zero.
        if master is not None:
            at = self._places[master // SLOTS] + master % SLOTS
            self._frame[at] = round(self._pipeline.master.level * 255)
