"""Adds up the captures of one test. Only totals are kept, so memory use does not grow."""

import math
from dataclasses import dataclass

import numpy as np

from ..leds.chips import Chip, Window
from ..outputs.base import Output
from .capture import Capture, Timebase, Times, read_capture
from .matching import Comparison

# The ws281x driver's zero is up to this much too long at any setting, but is widely used.
LONG_ZERO_US = 0.04
ROUNDING = 1e-6
# A bit is regular if its length is within this fraction of the capture's median.
_REGULAR = 0.25


@dataclass
class PulseTally:
    """The statistics of one kind of pulse, such as T0H, in microseconds."""

    window: Window
    designed: float
    # The window, widened to accept a zero that is slightly long by design.
    allowed: Window
    count: int = 0
    total: float = 0.0
    shortest: float = math.inf
    longest: float = 0.0
    # The count of pulses that are outside the allowed window by more than their error.
    outliers: int = 0

    @property
    def mean(self) -> float:
        return self.total / self.count

    def add(self, times: Times, errors: Times) -> None:
        self.count += len(times)
        self.total += float(times.sum())
        self.shortest = float(times.min(initial=self.shortest))
        self.longest = float(times.max(initial=self.longest))
        outside = np.maximum(self.allowed.low - times, times - self.allowed.high)
        self.outliers += int((outside > errors + ROUNDING).sum())


class CaptureTotals:
    """The pulse statistics and the byte comparison for all captures so far."""

    def __init__(self, output: Output, chip: Chip, frame: bytes, timebase: Timebase) -> None:
        waveform = output.waveform_for(chip)
        assert waveform is not None
        self.chip, self.timebase, self.waveform = chip, timebase, waveform
        # This includes any idle time that the driver knows its bits to have.
        self.designed_bit = output.bit_time * 1e6
        self.tallies = _tallies(chip, self.waveform.pulses())
        words = -(-len(frame) // output.word_size)
        self.comparison = Comparison(frame, (words * output.word_size, output.size))
        self.captures = self.edges = self.regular_bits = self.pauses = 0
        self.shortest_pause = math.inf
        self.longest_low = self.longest_high = 0.0

    def add(self, data: bytes) -> None:
        """Decode one capture, and add it to the totals."""
        capture = read_capture(data, self.timebase)
        self.captures += 1
        self.edges += capture.edges
        self.pauses += len(capture.pauses)
        self.shortest_pause = float(capture.pauses.min(initial=self.shortest_pause))
        self.longest_low = max(self.longest_low, capture.longest_low)
        self.longest_high = max(self.longest_high, capture.longest_high)
        # A threshold half way between the two high times leaves the most room for error.
        ones = capture.high > (self.waveform.zero_high + self.waveform.one_high) / 2
        for value, chosen in enumerate((~ones, ones)):
            inner = chosen & capture.inner
            self.tallies[f"T{value}H"].add(capture.high[chosen], capture.high_error[chosen])
            self.tallies[f"T{value}L"].add(capture.low[inner], capture.low_error[inner])
        self._add_bits(capture)
        for pulses, pause_before, pause_after in capture.bursts:
            self.comparison.add(ones[pulses].view(np.uint8), pause_before, pause_after)

    def _add_bits(self, capture: Capture) -> None:
        bits = (capture.high + capture.low)[capture.inner]
        self.tallies["bit"].add(bits, capture.bit_error[capture.inner])
        if len(bits):
            self.regular_bits += int((abs(bits / np.median(bits) - 1) <= _REGULAR).sum())

    @property
    def is_complete(self) -> bool:
        """Whether every byte, and both ends of the frame, have been seen."""
        comparison = self.comparison
        ends = bool(comparison.first_bytes) and comparison.saw_end
        return ends and comparison.bytes_seen == len(comparison.frame)


def _tallies(chip: Chip, designed: dict[str, float]) -> dict[str, PulseTally]:
    windows = {"T0H": chip.t0h, "T0L": chip.t0l, "T1H": chip.t1h, "T1L": chip.t1l}
    windows["bit"] = Window(chip.min_bit, math.inf)
    tallies = {name: PulseTally(window, designed[name], window) for name, window in windows.items()}
    if 0 < designed["T0H"] - chip.t0h.high <= LONG_ZERO_US:
        tallies["T0H"].allowed = Window(chip.t0h.low, designed["T0H"])
    return tallies
