"""Up to 24 chains as one picture: each screen pixel sets every pin for one clock.

A wire bit is a whole number of clocks, the same for all chains. Each chain's high times are fitted
to its own chip. With H high, D the data and L low, one bit of two chains may read:

    sk6812-mini-e   L H H H D D D D L L L L
    ws2811          L H H H D D D D D D L L

A line's one blank clock is the last L of its last bit, so bits stay even from line to line. The
pixels on both sides of it are low, so it does not matter what the pins do while blank.
The first line is low, and so are enough at the end for a frame to latch within its own scan.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ..leds.chips import Chip
from ..pi.drm import BLANK_CLOCKS, BLANK_LINES, Mode
from .base import Waveform

LANES = 24
# A Pi 3's limit.
_WIDEST = 2048
# Short chains would otherwise scan too fast for a flip to be timed.
_FEWEST_LINES = 64
# The blank clock, and a pixel on each side of it.
_LEAST_LOW = 3
# 1024 pixels make 30 frames a second with bits up to this long.
_LONGEST_FAST_BIT_US = 1.32
# More margin than this is not worth a larger picture.
_AMPLE_US = 0.04


@dataclass(frozen=True)
class Raster:
    clock_hz: float
    # Clocks a bit.
    steps: int

    @property
    def step_us(self) -> float:
        return 1e6 / self.clock_hz

    @property
    def line_bits(self) -> int:
        return min(96, _WIDEST // self.steps // 8 * 8)

    @property
    def line_time(self) -> float:
        return self.line_bits * self.steps / self.clock_hz

    def waveform(self, highs: tuple[int, int]) -> Waveform:
        return Waveform(*(clocks * self.step_us for clocks in (*highs, self.steps)))

    def mode(self, size: int, reset: float) -> Mode:
        lines = math.ceil(size * 8 / self.line_bits) + self._low_lines(reset)
        width = self.line_bits * self.steps - BLANK_CLOCKS
        return Mode(self.clock_hz, width, max(lines, _FEWEST_LINES))

    def most_bytes(self, period: float, reset: float) -> int:
        lines = math.floor(period / self.line_time) - BLANK_LINES
        return (lines - self._low_lines(reset)) * self.line_bits // 8 * (lines >= _FEWEST_LINES)

    def _low_lines(self, reset: float) -> int:
        return 1 + math.ceil(reset / self.line_time)


@lru_cache(maxsize=4096)
def best_highs(chip: Chip, raster: Raster) -> tuple[int, int] | None:
    """The high clocks of a zero and a one that sit deepest inside a chip's windows, if any fit."""

    def fitting(high: tuple[float, float], low: tuple[float, float]) -> list[tuple[float, int]]:
        rows = []
        for clocks in range(1, raster.steps - _LEAST_LOW + 1):
            up, down = clocks * raster.step_us, (raster.steps - clocks) * raster.step_us
            margin = round(min(up - high[0], high[1] - up, down - low[0], low[1] - down), 6)
            rows += [(margin, clocks)] * (margin >= 0)
        return rows

    zeros, ones = fitting(chip.t0h, chip.t0l), fitting(chip.t1h, chip.t1l)
    pairs = [
        (min(zero_margin, one_margin), zero_margin + one_margin, zero, one)
        for zero_margin, zero in zeros
        for one_margin, one in ones
        if zero < one
    ]
    long_enough = raster.steps * raster.step_us >= chip.min_bit - 1e-9
    return max(pairs)[2:] if pairs and long_enough else None


@lru_cache(maxsize=256)
def best_raster(chips: frozenset[Chip], clocks_hz: tuple[float, ...]) -> Raster | None:
    """None if no clock puts every pulse of every chip inside its windows."""
    shortest = max(max(chip.min_bit, chip.t0h.low + chip.t0l.low) for chip in chips)
    ranked = []
    for clock_hz in clocks_hz:
        first = max(_LEAST_LOW + 2, math.floor(shortest * clock_hz / 1e6))
        for steps in range(first, min(2 * first, _WIDEST // 8) + 1):
            raster, margin = Raster(clock_hz, steps), math.inf
            for chip in chips:
                if (highs := best_highs(chip, raster)) is None:
                    break
                margin = min(margin, *raster.waveform(highs).margins(chip).values())
            else:
                bit = steps * raster.step_us
                merit = (
                    bit <= _LONGEST_FAST_BIT_US,
                    round(min(margin, _AMPLE_US), 6),
                    -steps,
                    -bit,
                )
                ranked.append((merit, raster))
    return max(ranked, key=lambda each: each[0])[1] if ranked else None


@dataclass(frozen=True)
class Lane:
    # The bit of a screen pixel that reaches its pin.
    bit: int
    size: int
    highs: tuple[int, int]


class Picture:
    """Only the D clocks change from frame to frame. A chain's pin stays low past its end."""

    def __init__(self, raster: Raster, mode: Mode, lanes: Sequence[Lane]) -> None:
        self._lanes, size = lanes, max(lane.size for lane in lanes)
        clocks = np.zeros((mode.height * raster.line_bits, raster.steps), np.uint32)
        self._image = clocks.reshape(mode.height, -1)[:, : mode.width]
        self._bits = clocks[raster.line_bits :][: size * 8]
        data_pins = [0] * raster.steps
        for lane in lanes:
            zero, one = lane.highs
            self._bits[: lane.size * 8, 1 : 1 + zero] |= 1 << lane.bit
            for step in range(1 + zero, 1 + one):
                data_pins[step] |= 1 << lane.bit
        # Clocks that are alike are worked out once, and written two at a time.
        everyone = sum(1 << lane.bit for lane in lanes)
        self._runs = []
        for pins, steps in groupby(
            range(raster.steps), lambda n: (data_pins[n], int(self._bits[0, n]))
        ):
            first, *rest = steps
            if pins[0]:
                fixed = None if pins == (everyone, 0) else self._bits[:, first].copy()
                self._runs.append((np.uint32(pins[0]), fixed, self._places(first, 1 + len(rest))))
        # For each group of eight lanes, their bytes side by side.
        self._bytes = np.zeros((LANES // 8, size, 8), np.uint8)
        self._words = np.zeros((size * 8, 4), np.uint8)

    def draw(self, frames: Sequence[bytes]) -> NDArray[np.uint32]:
        """Valid until the next call."""
        for lane, frame in zip(self._lanes, frames, strict=True):
            self._bytes[lane.bit // 8, : lane.size, lane.bit % 8] = np.frombuffer(frame, np.uint8)
        for group, planes in enumerate(_transpose(self._bytes.view("<u8"))):
            self._words[:, group] = planes.view(np.uint8).ravel()
        data = self._words.view("<u4").ravel()
        for pins, fixed, places in self._runs:
            words = data if fixed is None else data & pins | fixed
            pairs = words * np.uint64(1 << 32 | 1)
            for place in places:
                place[:] = pairs if place.itemsize == 8 else words
        return self._image

    def _places(self, first: int, count: int) -> list[NDArray[np.unsignedinteger]]:
        """Columns that cover these clocks of every bit."""
        if count == 1:
            return [self._bits[:, first]]
        starts = {*range(first, first + count - 1, 2), first + count - 2}
        return [self._bits[:, at : at + 2].view(np.uint64)[:, 0] for at in sorted(starts)]


def _transpose(squares: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Eight lanes' bytes become eight bytes of one bit from each lane, top bits first."""
    for shift, mask in ((7, 0x00AA00AA00AA00AA), (14, 0x0000CCCC0000CCCC), (28, 0xF0F0F0F0)):
        swapped = (squares ^ squares >> shift) & mask
        squares = np.bitwise_xor(squares, swapped * np.uint64(1 << shift | 1))
    return squares.byteswap()
