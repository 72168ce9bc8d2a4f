"""Levels to bytes, to nearest or dithered in time; and bytes scaled down to fit a budget."""

from functools import lru_cache
from zlib import adler32

import numpy as np

from .mixer import Bytes, Levels

# Below this share of a budget, rounding down evenly wastes too much.
_WELL_USED = 0.95
_GOLDEN = 0.6180339887
# A scale is a whole number of these, so that the chains of one supply share a table.
_PARTS = 1 << 20
_RAMP = np.arange(256.0)
_ADLER_PRIME = 65521
_MOST_BY_CHECKSUM = (_ADLER_PRIME - 1) // 15
_TOP_HALF = bytes(level >> 4 for level in range(256))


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


def add_up(wire: bytes | bytearray) -> int:
    if len(wire) > _MOST_BY_CHECKSUM:
        return int(np.frombuffer(wire, np.uint8).sum())
    # Adler-32's low half is the sum modulo a prime, and is far quicker to reach than numpy's sum.
    # The top halves of the bytes add up to less than the prime, and tell how often it has wrapped.
    floor = 16 * (adler32(wire.translate(_TOP_HALF), 0) & 0xFFFF)
    return floor + ((adler32(wire, 0) & 0xFFFF) - floor) % _ADLER_PRIME


def fit(wire: bytes | bytearray, total: float, width: int, steps: float) -> tuple[bytes, float]:
    """Scale a frame whose bytes add up to `total` evenly, down to no more than `steps`.

    Also gives the most that the result adds up to.
    """
    parts = int(steps / total * (_PARTS - 1e-3)) if steps > 0 else 0
    scaled = wire.translate(_scaling(parts))
    # Rounding down loses under a step a byte.
    if len(wire) <= (1 - _WELL_USED) * steps:
        return bytes(scaled), total * parts / _PARTS
    if (used := add_up(scaled)) >= _WELL_USED * steps:
        return bytes(scaled), used
    # Dim frames lose most to rounding, so pass each remainder on to the same slot of the next LED.
    exact = np.frombuffer(wire, np.uint8).reshape(-1, width).cumsum(axis=0, dtype=np.int64)
    carried = exact * parts // _PARTS
    return np.diff(carried, axis=0, prepend=0).astype(np.uint8).tobytes(), int(carried[-1].sum())


@lru_cache(maxsize=64)
def _scaling(parts: int) -> bytes:
    return (_RAMP * (parts / _PARTS)).astype(np.uint8).tobytes()
