"""Rounds levels to bytes, with or without dithering, and scales bytes down to fit a budget."""

from functools import lru_cache
from zlib import adler32

import numpy as np

from .mixer import Bytes, Levels

# If plain rounding down uses less than this part of the budget, it wastes too much.
_MIN_BUDGET_USED = 0.95
_GOLDEN_RATIO = 0.6180339887
# A scale factor is a whole number of 1/_PARTS, so that the chains of one supply share a table.
_PARTS = 1 << 20
_RAMP = np.arange(256.0)
_ADLER_PRIME = 65521
_MAX_CHECKSUM_BYTES = (_ADLER_PRIME - 1) // 15
_HIGH_NIBBLE = bytes(level >> 4 for level in range(256))


def nearest(levels: Levels) -> Bytes:
    return (levels + np.float32(0.5)).astype(np.uint8)


class Dither:
    """Temporal dithering, which carries each byte's rounding error into the next frame."""

    def __init__(self, leds: int, width: int) -> None:
        # Neighbours start out of step, so the chain's total light stays steady.
        self._error = np.repeat(np.arange(leds) * _GOLDEN_RATIO % 1, width)
        self.moving = False

    def round(self, levels: Levels) -> Bytes:
        """Round one frame. Set `moving` if the same levels could round differently next time."""
        exact = np.rint(levels.astype(np.float64) * 1024) / 1024
        self.moving = bool((exact % 1).any())
        self._error, whole = np.modf(exact + self._error)
        return whole.clip(max=255).astype(np.uint8)


def sum_bytes(wire: bytes | bytearray) -> int:
    if len(wire) > _MAX_CHECKSUM_BYTES:
        return int(np.frombuffer(wire, np.uint8).sum())
    # Adler-32's low half is the byte sum modulo a prime, and is far quicker than numpy's sum. The
    # bytes' high nibbles add up to less than the prime, so they show how often it wrapped.
    floor = 16 * (adler32(wire.translate(_HIGH_NIBBLE), 0) & 0xFFFF)
    return floor + ((adler32(wire, 0) & 0xFFFF) - floor) % _ADLER_PRIME


def fit(
    wire: bytes | bytearray, byte_sum: float, width: int, max_sum: float
) -> tuple[bytes, float]:
    """Scale a frame down evenly, so that its bytes add up to no more than `max_sum`.

    `byte_sum` is the frame's present sum. Return the new frame, and an upper bound on its sum.
    """
    parts = int(max_sum / byte_sum * (_PARTS - 1e-3)) if max_sum > 0 else 0
    scaled = wire.translate(_scaling(parts))
    # Rounding down loses less than 1 per byte, so a large budget is always used well enough.
    if len(wire) <= (1 - _MIN_BUDGET_USED) * max_sum:
        return bytes(scaled), byte_sum * parts / _PARTS
    if (used := sum_bytes(scaled)) >= _MIN_BUDGET_USED * max_sum:
        return bytes(scaled), used
    # Dim frames lose most to rounding, so pass each remainder on to the same slot of the next LED.
    exact = np.frombuffer(wire, np.uint8).reshape(-1, width).cumsum(axis=0, dtype=np.int64)
    carried = exact * parts // _PARTS
    return np.diff(carried, axis=0, prepend=0).astype(np.uint8).tobytes(), int(carried[-1].sum())


@lru_cache(maxsize=64)
def _scaling(parts: int) -> bytes:
    """Return the table that multiplies a byte by `parts / _PARTS`, rounding down."""
    return (_RAMP * (parts / _PARTS)).astype(np.uint8).tobytes()
