"""Pixel bits as SPI bytes: the clock and bit pattern that sit deepest inside a chip's windows.

A pixel bit is 8 or 4 SPI bits, so every SPI byte ends low and a gap between bytes only lengthens
a low time.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..leds.chips import Chip
from .base import Waveform

MAX_TRANSFER = 65532
# The low line that the first release led with. A chain that fitted then is never refused.
_RELEASED_LEAD_US = 20.0
# 1024 pixels make 30 frames a second with bits up to this long.
_LONGEST_FAST_BIT_US = 1.33


@dataclass(frozen=True)
class Coding:
    source_hz: int
    divisor: int
    steps: int
    zero_steps: int
    one_steps: int

    @property
    def speed_hz(self) -> int:
        """Rounded up, since the kernel rounds the divisor up from it."""
        return math.ceil(self.source_hz / self.divisor)

    @property
    def step_us(self) -> float:
        return self.divisor * 1e6 / self.source_hz

    @property
    def waveform(self) -> Waveform:
        return Waveform(*(n * self.step_us for n in (self.zero_steps, self.one_steps, self.steps)))

    def low_bytes(self, microseconds: float) -> int:
        return math.ceil(microseconds / (8 * self.step_us))

    def transfer_size(self, size: int, chip: Chip) -> int:
        """A whole reset leads too: one stray edge before the data would shift every bit."""
        return size * self.steps + 2 * self.low_bytes(chip.reset_gap)

    def released_size(self, size: int, chip: Chip) -> int:
        lead = self.low_bytes(_RELEASED_LEAD_US)
        return lead + size * self.steps + self.low_bytes(chip.reset_gap)


@cache
def best_coding(chip: Chip, source_hz: int, steps: int) -> Coding | None:
    """None if no clock puts every pulse inside the chip's windows."""
    per_us = source_hz / 1e6 / steps
    first = 2 * max(1, math.floor(chip.min_bit * per_us / 2))
    candidates = [
        Coding(source_hz, divisor, steps, zero, one)
        for divisor in range(first, 2 * first + 1, 2 * max(1, first // 200))
        for one in range(2, steps)
        for zero in range(1, one)
    ]

    def merit(coding: Coding) -> tuple[bool, list[float]]:
        margins = sorted(round(margin, 6) for margin in coding.waveform.margins(chip).values())
        return margins[0] >= 0 and coding.waveform.bit <= _LONGEST_FAST_BIT_US, margins

    best = max(candidates, key=merit)
    return best if merit(best)[1][0] >= 0 else None


class Encoder:
    def __init__(self, coding: Coding, size: int, chip: Chip) -> None:
        bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
        high = np.where(bits, coding.one_steps, coding.zero_steps)
        pulses = np.arange(coding.steps) < high[:, :, None]
        # One integer a pixel byte, so that encoding is a single look-up.
        self._table = np.packbits(pulses.reshape(256, -1), axis=1).view(f"u{coding.steps}").ravel()
        lead = coding.low_bytes(chip.reset_gap)
        self._transfer = np.zeros(coding.transfer_size(size, chip), np.uint8)
        self._pixels = self._transfer[lead : lead + size * coding.steps]

    def encode(self, frame: bytes) -> memoryview:
        """The whole transfer: a reset, the pixels and a reset. Valid until the next call."""
        self._pixels[:] = self._table.take(np.frombuffer(frame, np.uint8)).view(np.uint8)
        return self._transfer.data
