"""Encodes up to 24 chains as one picture. Each screen pixel sets every pin for one clock.

A wire bit is a whole number of clocks, the same for all chains. Each chain's high times are fitted
to its own chip. With H high, D the data and L low, one bit of two chains may read:

    sk6812-mini-e   L H H H D D D D L L L L
    ws2811          L H H H D D D D D D L L

Before the Pi 5, each screen line has one blanking clock. It is the last L of the line's last bit,
so all bits have the same length. The pixels on both sides of it are low, so it does not matter what
the pins do during blanking. A Pi 5 adds no such clock, so there every clock is drawn.

The first line is all low. So are enough lines at the end for the LEDs to latch the frame within the
same scan.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from ..leds.chips import Chip
from ..pi.drm import BLANK_LINES, Mode
from .base import Waveform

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

    def mode(self, size: int, reset: float, blank_clocks: int) -> Mode:
        """Return the display mode that holds `size` bytes and a reset gap of `reset` seconds."""
        lines = math.ceil(size * 8 / self.line_bits) + self._low_lines(reset)
        width = self.line_bits * self.bit_clocks - blank_clocks
        return Mode(self.clock_hz, width, max(lines, _MIN_LINES), blank_clocks)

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
