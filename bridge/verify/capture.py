"""Turns samples of the data line into pulse times.

An edge lies somewhere between two samples that differ. It is placed half way between them, with
half their distance as its error, so a pulse's length is known to one step either way. Where the
controller idles between bytes, the samples on each side are further apart, and an edge there has a
larger error.

A low of 20 us or more cannot be part of a bit on any chip, so it is a pause, and ends a burst. The
capture's first and last runs are incomplete, and are never measured as pulses.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

PAUSE_US = 20.0

Times = NDArray[np.float64]


class Timebase(NamedTuple):
    """The timing of the samples, in microseconds."""

    step: float
    # The unsampled time after each byte.
    idle: float = 0.0
    # True where the signal is clocked by the sampler itself, so that every edge is on a step.
    exact: bool = False

    @property
    def resolution(self) -> float:
        return 0.0 if self.exact else self.step + self.idle

    def time_of(self, samples: NDArray[np.intp]) -> Times:
        return samples * self.step + samples // 8 * self.idle


class Burst(NamedTuple):
    """A run of pulses with no pause in it, and whether a pause was seen before and after it."""

    pulses: slice
    pause_before: bool
    pause_after: bool


@dataclass(frozen=True)
class Capture:
    """The pulses found in one block of samples. Times are in microseconds."""

    # For each pulse: its high time, the low that follows, and their errors.
    high: Times
    high_error: Times
    low: Times
    low_error: Times
    bit_error: Times
    # True where the low is complete and inside a burst.
    inner: NDArray[np.bool_]
    bursts: list[Burst]
    # The lengths of the pauses whose start and end were both seen.
    pauses: Times
    # These include the incomplete runs at the ends of the capture.
    longest_low: float
    longest_high: float
    edges: int


def read_capture(data: bytes, timebase: Timebase) -> Capture:
    """Find the pulses in `data`, which holds one sample per bit."""
    levels = np.unpackbits(np.frombuffer(data, np.uint8))
    edge_samples = np.flatnonzero(levels[1:] != levels[:-1]) + 1
    early, late = timebase.time_of(edge_samples - 1), timebase.time_of(edge_samples)
    end = timebase.time_of(np.array([len(levels) - 1]))
    lengths = np.diff(np.concatenate([[0], (early + late) / 2, end]))
    errors = np.pad((late - early) / 2, 1)
    if timebase.exact:
        errors[:] = 0
    runs = np.arange(len(lengths))
    is_high = runs % 2 != levels[0]
    is_whole = (runs > 0) & (runs < runs[-1])
    is_pause = ~is_high & (lengths >= PAUSE_US)
    highs = np.flatnonzero(is_high & is_whole)
    burst_bounds = sorted({0, *(np.flatnonzero(is_pause[highs + 1]) + 1).tolist(), len(highs)})
    return Capture(
        high=lengths[highs],
        high_error=errors[highs] + errors[highs + 1],
        low=lengths[highs + 1],
        low_error=errors[highs + 1] + errors[highs + 2],
        bit_error=errors[highs] + errors[highs + 2],
        inner=is_whole[highs + 1] & ~is_pause[highs + 1],
        bursts=[
            Burst(slice(a, b), bool(is_pause[highs[a] - 1]), bool(is_pause[highs[b - 1] + 1]))
            for a, b in pairwise(burst_bounds)
        ],
        pauses=lengths[is_pause & is_whole],
        longest_low=float(lengths[~is_high].max(initial=0)),
        longest_high=float(lengths[is_high].max(initial=0)),
        edges=len(edge_samples),
    )
