"""Encodes wire bits as SPI bytes, with the clock and bit pattern that best suit a chip.

A wire bit is 8 or 4 SPI bits, called steps. Every SPI byte therefore ends low, and a gap between
bytes only lengthens a low time.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..leds.chips import Chip
from .base import Waveform

MAX_TRANSFER = 65532
# The first release sent this much low time before the data. A chain that fitted into one transfer
# with it must not be refused.
_RELEASED_LEAD_US = 20.0
# With bits up to this long, a chain of 1024 pixels reaches 30 frames a second.
_LONGEST_FAST_BIT_US = 1.33


@dataclass(frozen=True)
class Coding:
    """An SPI clock, and the patterns of SPI bits that make a zero and a one."""

    source_hz: int
    divisor: int
    # The SPI bits in one wire bit, and how many of them are high for a zero and for a one.
    steps: int
    zero_steps: int
    one_steps: int

    @property
    def speed_hz(self) -> int:
        """The speed to ask spidev for. It is rounded up, as the kernel rounds the divisor up."""
        return math.ceil(self.source_hz / self.divisor)

    @property
    def step_us(self) -> float:
        return self.divisor * 1e6 / self.source_hz

    @property
    def waveform(self) -> Waveform:
        return Waveform(*(n * self.step_us for n in (self.zero_steps, self.one_steps, self.steps)))

    def low_bytes(self, microseconds: float) -> int:
        """Return how many zero bytes hold the line low for this long."""
        return math.ceil(microseconds / (8 * self.step_us))

    def transfer_size(self, size: int, chip: Chip) -> int:
        """Return the SPI bytes needed for a frame of `size` bytes, with a reset gap on each side.

        The first gap is needed because one stray edge before the data would shift every bit.
        """
        return size * self.steps + 2 * self.low_bytes(chip.reset_gap)

    def released_size(self, size: int, chip: Chip) -> int:
        """Return the transfer size as the first release calculated it."""
        lead = self.low_bytes(_RELEASED_LEAD_US)
        return lead + size * self.steps + self.low_bytes(chip.reset_gap)


@cache
def best_coding(chip: Chip, source_hz: int, steps: int) -> Coding | None:
    """Return the best coding that keeps every pulse inside the chip's timing windows, or None.

    A coding that is fast enough for 30 fps is preferred. After that, the best one has the largest
    worst-case margin.
    """
    per_us = source_hz / 1e6 / steps
    first = 2 * max(1, math.floor(chip.min_bit * per_us / 2))
    candidates = [
        Coding(source_hz, divisor, steps, zero, one)
        for divisor in range(first, 2 * first + 1, 2 * max(1, first // 200))
        for one in range(2, steps)
        for zero in range(1, one)
    ]

    def score(coding: Coding) -> tuple[bool, list[float]]:
        margins = sorted(round(margin, 6) for margin in coding.waveform.margins(chip).values())
        return margins[0] >= 0 and coding.waveform.bit <= _LONGEST_FAST_BIT_US, margins

    best = max(candidates, key=score)
    return best if score(best)[1][0] >= 0 else None


class Encoder:
    """Turns frames of one size into SPI transfers, reusing one buffer."""

    def __init__(self, coding: Coding, size: int, chip: Chip) -> None:
        bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
        high = np.where(bits, coding.one_steps, coding.zero_steps)
        pulses = np.arange(coding.steps) < high[:, :, None]
        # The table has one integer for each byte value, so that encoding is a single look-up.
        self._table = np.packbits(pulses.reshape(256, -1), axis=1).view(f"u{coding.steps}").ravel()
        lead = coding.low_bytes(chip.reset_gap)
        self._transfer = np.zeros(coding.transfer_size(size, chip), np.uint8)
        self._pixels = self._transfer[lead : lead + size * coding.steps]

    def encode(self, frame: bytes) -> memoryview:
        """Return the transfer: a reset gap, the data, a reset gap. Valid until the next call."""
        self._pixels[:] = self._table.take(np.frombuffer(frame, np.uint8)).view(np.uint8)
        return self._transfer.data
