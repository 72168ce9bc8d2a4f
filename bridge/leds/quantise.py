"""Dithers levels to bytes, and scales bytes down to fit a budget."""

import numpy as np

from .. import kernels
from ..kernels.twins import DITHER_PARTS, SCALE_PARTS, Array

# Dither adds no more frames than this each second, however short the chain.
MOST_DITHER_FPS = 400
# If plain rounding down uses less than this part of the budget, it wastes too much.
_MIN_BUDGET_USED = 0.95
_GOLDEN_RATIO = 0.6180339887
# This keeps floating-point error from rounding a scale up.
_JUST_UNDER_WHOLE = SCALE_PARTS - 1e-3


class Dither:
    """Temporal dithering, which carries each byte's rounding error into the next frame."""

    def __init__(self, leds: int, width: int) -> None:
        # Neighbours start out of step, so the chain's total light stays steady.
        starts = np.arange(leds) * _GOLDEN_RATIO % 1 * DITHER_PARTS
        self._errors = starts.astype(np.uint16).repeat(width).data
        self.moving = False

    def round(self, light: Array, master: float) -> tuple[bytes, int]:
        """Return one frame and its sum. Set `moving` if it could round differently next time."""
        wire, byte_sum, self.moving = kernels.dither(light, master, self._errors)
        return wire, byte_sum


def fit(wire: bytes, byte_sum: int, width: int, max_sum: float) -> tuple[bytes, int]:
    """Scale a frame down evenly, so that its bytes add up to no more than `max_sum`.

    `byte_sum` is the frame's present sum, which must be more. Return the new frame and its sum.
    """
    if max_sum <= 0:
        return bytes(len(wire)), 0
    parts = int(max_sum / byte_sum * _JUST_UNDER_WHOLE)
    # The exact scale lies between this and the next. The next keeps a level that just fits.
    scaled = kernels.scale_bytes(wire, parts + 1)
    if _MIN_BUDGET_USED * max_sum <= scaled[1] <= max_sum:
        return scaled
    if scaled[1] > max_sum:
        scaled = kernels.scale_bytes(wire, parts)
        if scaled[1] >= _MIN_BUDGET_USED * max_sum:
            return scaled
    # Dim frames lose most to rounding, so pass each remainder on to the same slot of the next LED.
    return kernels.scale_with_carry(wire, parts, width)
