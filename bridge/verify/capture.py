"""Samples to pulses.

An edge lies somewhere between the two samples that differ. It is put half way, and the other half
is its error, so a pulse is known to one step either way. Where the controller idles between bytes,
the samples on each side are further apart, and an edge there has a larger error.

A low of 20 us or more cannot be part of a bit on any chip, so it ends a burst. The capture's first
and last runs are cut short, and are never measured as pulses.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

PAUSE_US = 20.0

Times = NDArray[np.float64]


class Timebase(NamedTuple):
    """In microseconds."""

    step: float
    # Unsampled time after each byte.
    idle: float = 0.0
    # True where the signal is clocked by the sampler itself, so that every edge is on a step.
    exact: bool = False

    @property
    def resolution(self) -> float:
        return 0.0 if self.exact else self.step + self.idle

    def time_of(self, samples: NDArray[np.intp]) -> Times:
        return samples * self.step + samples // 8 * self.idle


class Burst(NamedTuple):
    """Pulses with no pause among them, and whether a pause was seen on each side."""

    pulses: slice
    opens: bool
    closes: bool


@dataclass(frozen=True)
class Capture:
    # For each pulse: its high time, the low that follows, and their errors.
    high: Times
    high_error: Times
    low: Times
    low_error: Times
    bit_error: Times
    # True where that low is a whole one within a burst.
    inner: NDArray[np.bool_]
    bursts: list[Burst]
    # Pauses seen from end to end.
    pauses: Times
    # Cut runs count toward these.
    longest_low: float
    longest_high: float
    edges: int


def read_capture(data: bytes, timebase: Timebase) -> Capture:
    levels = np.unpackbits(np.frombuffer(data, np.uint8))
    after = np.flatnonzero(levels[1:] != levels[:-1]) + 1
    early, late = timebase.time_of(after - 1), timebase.time_of(after)
    end = timebase.time_of(np.array([len(levels) - 1]))
    lengths = np.diff(np.concatenate([[0], (early + late) / 2, end]))
    errors = np.pad((late - early) / 2, 1) * (not timebase.exact)
    runs = np.arange(len(lengths))
    is_high = runs % 2 != levels[0]
    is_whole = (runs > 0) & (runs < runs[-1])
    is_pause = ~is_high & (lengths >= PAUSE_US)
    at = np.flatnonzero(is_high & is_whole)
    cuts = sorted({0, *(np.flatnonzero(is_pause[at + 1]) + 1).tolist(), len(at)})
    return Capture(
        high=lengths[at],
        high_error=errors[at] + errors[at + 1],
        low=lengths[at + 1],
        low_error=errors[at + 1] + errors[at + 2],
        bit_error=errors[at] + errors[at + 2],
        inner=is_whole[at + 1] & ~is_pause[at + 1],
        bursts=[
            Burst(slice(a, b), bool(is_pause[at[a] - 1]), bool(is_pause[at[b - 1] + 1]))
            for a, b in pairwise(cuts)
        ],
        pauses=lengths[is_pause & is_whole],
        longest_low=float(lengths[~is_high].max(initial=0)),
        longest_high=float(lengths[is_high].max(initial=0)),
        edges=len(after),
    )
