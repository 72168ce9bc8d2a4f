"""Fades from a frame that was on the LEDs."""

from typing import NamedTuple

import numpy as np

from ..leds.mixer import Levels
from .paint_context import PaintContext


class KeptFrame(NamedTuple):
    """A frame that was on the LEDs, which the masters must still be able to dim."""

    wire: bytes
    follows_both_masters: bool
    # The level of its master or masters when it was shown.
    master: float

    def scale(self, context: PaintContext) -> float:
        master = context.master if self.follows_both_masters else context.level
        return min(1.0, master / self.master) if self.master else 0.0

    def levels(self, context: PaintContext) -> Levels:
        return np.frombuffer(self.wire, np.uint8) * np.float32(self.scale(context))


class LightnessFade:
    """Blends a kept frame into a look, evenly in perceived lightness.

    A square root is close to lightness. The roots are kept until either end changes.
    """

    def __init__(self, start: KeptFrame) -> None:
        self._start = start
        self._end: Levels | None = None
        self._scale = 0.0

    def levels(self, end: Levels, context: PaintContext, progress: float) -> Levels:
        if end is not self._end or self._scale != self._start.scale(context):
            self._end, self._scale = end, self._start.scale(context)
            self._start_root = np.sqrt(self._start.levels(context))
            self._root_change = np.sqrt(end) - self._start_root
        levels: Levels = self._root_change * progress
        levels += self._start_root
        levels *= levels
        return levels


class CrossFade(NamedTuple):
    """A fade from a kept frame to whichever layer is on top."""

    start: KeptFrame
    began: float
    seconds: float
