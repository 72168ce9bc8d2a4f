"""The one rounding from levels to bytes: to nearest, dithered in time, or down to fit a budget."""

import numpy as np

from .mixer import Bytes, Levels

# Below this share of a budget, rounding down evenly wastes too much.
_WELL_USED = 0.95
_GOLDEN = 0.6180339887


def nearest(levels: Levels) -> Bytes:
    return (levels + np.float32(0.5)).astype(np.uint8)


class Dither:
    """Carries each byte's rounding error into the next frame."""

    def __init__(self, leds: int, width: int) -> None:
        # Neighbours start out of step, so the chain's total light stays steady.
        self._error = np.repeat(np.arange(leds) * _GOLDEN % 1, width)
        self.moving = False

    def round(self, levels: Levels) -> Bytes:
        exact = np.rint(levels.astype(np.float64) * 1024) / 1024
        self.moving = bool((exact % 1).any())
        self._error, whole = np.modf(exact + self._error)
        return whole.clip(max=255).astype(np.uint8)


def fit(levels: Levels, width: int, steps: float) -> Bytes:
    """Scale a frame evenly so that its bytes add up to no more than `steps`."""
    exact = levels.astype(np.float64)
    total = float(exact.sum())
    if total > steps:
        exact *= max(steps, 0) * (1 - 1e-9) / total
    wire = exact.astype(np.uint8)
    if wire.sum() >= _WELL_USED * min(steps, total):
        return wire
    # Dim frames lose most to rounding, so pass each remainder on to the same slot of the next LED.
    carried = np.floor(np.cumsum(exact.reshape(-1, width), axis=0))
    return np.diff(carried, axis=0, prepend=0).clip(max=255).astype(np.uint8).ravel()
