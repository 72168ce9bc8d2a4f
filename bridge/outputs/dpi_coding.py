"""Encodes up to 24 chains as one picture. Each screen pixel sets every pin for one clock.

A wire bit is a whole number of clocks, the same for all chains. Each chain's high times are fitted
to its own chip. With H high, D the data and L low, one bit of two chains may read:

    sk6812-mini-e   L H H H D D D D L L L L
    ws2811          L H H H D D D D D D L L

Each screen line has one blanking clock. It is the last L of the line's last bit, so all bits have
the same length. The pixels on both sides of it are low, so it does not matter what the pins do
during blanking. The first line is all low. So are enough lines at the end for the LEDs to latch
the frame within the same scan.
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
# The longest screen line that a Pi 3 supports, in pixels.
_MAX_WIDTH = 2048
# Short chains would otherwise scan too fast for a flip to be timed.
_MIN_LINES = 64
# Every bit must be low for the blanking clock, and for one pixel on each side of it.
_MIN_LOW_CLOCKS = 3
# With bits up to this long, a chain of 1024 pixels reaches 30 frames a second.
_LONGEST_FAST_BIT_US = 1.32
# More margin than this is not worth a larger picture.
_ENOUGH_MARGIN_US = 0.04


@dataclass(frozen=True)
class Raster:
    """A pixel clock, and the number of its clocks in one wire bit."""

    clock_hz: float
    bit_clocks: int

    @property
    def clock_us(self) -> float:
        return 1e6 / self.clock_hz

    @property
    def line_bits(self) -> int:
        """The number of wire bits on one screen line. It is a whole number of bytes."""
        return min(96, _MAX_WIDTH // self.bit_clocks // 8 * 8)

    @property
    def line_time(self) -> float:
        return self.line_bits * self.bit_clocks / self.clock_hz

    def waveform(self, highs: tuple[int, int]) -> Waveform:
        return Waveform(*(clocks * self.clock_us for clocks in (*highs, self.bit_clocks)))

    def mode(self, size: int, reset: float) -> Mode:
        """Return the display mode that holds `size` bytes and a reset gap of `reset` seconds."""
        lines = math.ceil(size * 8 / self.line_bits) + self._low_lines(reset)
        width = self.line_bits * self.bit_clocks - BLANK_CLOCKS
        return Mode(self.clock_hz, width, max(lines, _MIN_LINES))

    def max_frame_size(self, period: float, reset: float) -> int:
        """Return the size of the longest frame that one scan of `period` seconds can hold."""
        lines = math.floor(period / self.line_time) - BLANK_LINES
        if lines < _MIN_LINES:
            return 0
        return (lines - self._low_lines(reset)) * self.line_bits // 8

    def _low_lines(self, reset: float) -> int:
        """Count the all-low lines: the first line, and those of the reset gap."""
        return 1 + math.ceil(reset / self.line_time)


@lru_cache(maxsize=4096)
def best_highs(chip: Chip, raster: Raster) -> tuple[int, int] | None:
    """Return how many clocks a zero and a one should be high, or None if nothing fits the chip.

    The best pair has the largest margin inside the chip's timing windows.
    """

    def fitting(high: tuple[float, float], low: tuple[float, float]) -> list[tuple[float, int]]:
        """Return the margin and clock count of each high time that fits both windows."""
        fits = []
        for clocks in range(1, raster.bit_clocks - _MIN_LOW_CLOCKS + 1):
            high_us = clocks * raster.clock_us
            low_us = (raster.bit_clocks - clocks) * raster.clock_us
            margins = (high_us - high[0], high[1] - high_us, low_us - low[0], low[1] - low_us)
            margin = round(min(margins), 6)
            if margin >= 0:
                fits.append((margin, clocks))
        return fits

    zeros, ones = fitting(chip.t0h, chip.t0l), fitting(chip.t1h, chip.t1l)
    pairs = [
        (min(zero_margin, one_margin), zero_margin + one_margin, zero, one)
        for zero_margin, zero in zeros
        for one_margin, one in ones
        if zero < one
    ]
    long_enough = raster.bit_clocks * raster.clock_us >= chip.min_bit - 1e-9
    return max(pairs)[2:] if pairs and long_enough else None


@lru_cache(maxsize=256)
def best_raster(chips: frozenset[Chip], clocks_hz: tuple[float, ...]) -> Raster | None:
    """Return the best raster that keeps every chip inside its timing windows, or None.

    In order of importance, the best one has bits short enough for 30 fps, the largest margin (up to
    `_ENOUGH_MARGIN_US`), the fewest clocks in a bit, and the shortest bit.
    """
    shortest = max(max(chip.min_bit, chip.t0h.low + chip.t0l.low) for chip in chips)
    ranked = []
    for clock_hz in clocks_hz:
        first = max(_MIN_LOW_CLOCKS + 2, math.floor(shortest * clock_hz / 1e6))
        for bit_clocks in range(first, min(2 * first, _MAX_WIDTH // 8) + 1):
            raster, margin = Raster(clock_hz, bit_clocks), math.inf
            for chip in chips:
                if (highs := best_highs(chip, raster)) is None:
                    break
                margin = min(margin, *raster.waveform(highs).margins(chip).values())
            else:
                bit = bit_clocks * raster.clock_us
                score = (
                    bit <= _LONGEST_FAST_BIT_US,
                    round(min(margin, _ENOUGH_MARGIN_US), 6),
                    -bit_clocks,
                    -bit,
                )
                ranked.append((score, raster))
    return max(ranked, key=lambda entry: entry[0])[1] if ranked else None


@dataclass(frozen=True)
class Lane:
    """One chain's place in the picture."""

    # The bit of a screen pixel that drives the chain's pin.
    bit: int
    # The bytes in the chain's frame.
    size: int
    # How many clocks a zero and a one are high.
    highs: tuple[int, int]


class Picture:
    """The screen image that carries one frame for every lane.

    The H and L clocks are drawn once, and only the D clocks change from frame to frame. A chain's
    pin stays low after the end of its data.
    """

    def __init__(self, raster: Raster, mode: Mode, lanes: Sequence[Lane]) -> None:
        self._lanes = lanes
        size = max(lane.size for lane in lanes)
        clocks = np.zeros((mode.height * raster.line_bits, raster.bit_clocks), np.uint32)
        self._image = clocks.reshape(mode.height, -1)[:, : mode.width]
        # One row for each wire bit, and one column for each of its clocks.
        self._bits = clocks[raster.line_bits :][: size * 8]
        # For each clock of a bit, a mask of the pins that carry data.
        data_pins = [0] * raster.bit_clocks
        for lane in lanes:
            zero, one = lane.highs
            self._bits[: lane.size * 8, 1 : 1 + zero] |= 1 << lane.bit
            for clock in range(1 + zero, 1 + one):
                data_pins[clock] |= 1 << lane.bit
        # A run is a series of clocks with the same data pins and the same high pins. `draw`
        # calculates each run once, and writes its clocks two at a time.
        all_pins = sum(1 << lane.bit for lane in lanes)
        self._runs = []
        for (data_mask, high_mask), run in groupby(
            range(raster.bit_clocks), lambda clock: (data_pins[clock], int(self._bits[0, clock]))
        ):
            first, *rest = run
            if data_mask:
                only_data = data_mask == all_pins and not high_mask
                fixed = None if only_data else self._bits[:, first].copy()
                columns = self._columns(first, 1 + len(rest))
                self._runs.append((np.uint32(data_mask), fixed, columns))
        # For each group of eight lanes, their bytes side by side.
        self._bytes = np.zeros((LANES // 8, size, 8), np.uint8)
        self._words = np.zeros((size * 8, 4), np.uint8)

    def draw(self, frames: Sequence[bytes]) -> NDArray[np.uint32]:
        """Draw one frame for each lane. The returned image is valid until the next call."""
        for lane, frame in zip(self._lanes, frames, strict=True):
            self._bytes[lane.bit // 8, : lane.size, lane.bit % 8] = np.frombuffer(frame, np.uint8)
        for group, planes in enumerate(_transpose(self._bytes.view("<u8"))):
            self._words[:, group] = planes.view(np.uint8).ravel()
        data = self._words.view("<u4").ravel()
        for pins, fixed, columns in self._runs:
            words = data if fixed is None else data & pins | fixed
            pairs = words * np.uint64(1 << 32 | 1)
            for column in columns:
                column[:] = pairs if column.itemsize == 8 else words
        return self._image

    def _columns(self, first: int, count: int) -> list[NDArray[np.unsignedinteger]]:
        """Return views that cover `count` clocks of every bit, two clocks wide if possible."""
        if count == 1:
            return [self._bits[:, first]]
        starts = {*range(first, first + count - 1, 2), first + count - 2}
        return [self._bits[:, at : at + 2].view(np.uint64)[:, 0] for at in sorted(starts)]


def _transpose(squares: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Transpose 8 by 8 bit matrices, each held in one 64-bit word.

    The input has one byte from each of eight lanes. Each output byte has one bit from every lane,
    and the most significant bits come first.
    """
    for shift, mask in ((7, 0x00AA00AA00AA00AA), (14, 0x0000CCCC0000CCCC), (28, 0xF0F0F0F0)):
        swapped = (squares ^ squares >> shift) & mask
        squares = np.bitwise_xor(squares, swapped * np.uint64(1 << shift | 1))
    return squares.byteswap()
