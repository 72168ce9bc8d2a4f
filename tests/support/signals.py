"""A data line as the times of its edges, and an SPI controller sampling it. Times are in ns.

It shares no code or figures with the bridge.
"""

from functools import lru_cache

import numpy as np

# A zero's high time, a one's high time and a whole bit.
SHAPES = {
    "ws281x on a Pi 3": (1250 / 3, 2500 / 3, 1250),
    "ws281x on a Pi 4": (22_000 / 54, 44_000 / 54, 66_000 / 54),
    "spi": (320, 800, 1280),
    "pio": (375, 875, 1250),
}


def frame_edges(data, shape, start=0.0):
    """Rise, fall, rise, fall."""
    zero, one, bit = shape
    ones = np.array([digit == "1" for byte in data for digit in f"{byte:08b}"])
    rises = start + bit * np.arange(len(ones))
    return np.column_stack([rises, rises + np.where(ones, one, zero)]).ravel()


def shifted_edges(data, step, start=0.0):
    """The edges of bytes that are shifted out top bit first, from a low line and back to one."""
    levels = np.unpackbits(np.frombuffer(data, np.uint8)).astype(int)
    return start + step * np.nonzero(np.diff(levels, prepend=0, append=0))[0]


def repeated(edges, period, until):
    # A real sender's frames keep no exact beat, so each falls differently between samples.
    starts = np.arange(int(until / period) + 2) * period
    starts = starts + np.random.default_rng(1).uniform(0, 400, len(starts))
    return (starts[:, None] + edges).ravel()


def with_spike(edges, at, width):
    return np.sort(np.append(edges, [at, at + width]))


def sampled(edges, start, size=65532, step=40, idle_clocks=0, inverted=False):
    """What MISO reads in one transfer."""
    times = start + _sample_times(size, step, idle_clocks)
    # There are far fewer edges than samples, so it is the edges that are looked up.
    first, last = np.searchsorted(edges, times[[0, -1]])
    changes = np.searchsorted(times, np.sort(edges[first:last]), side="right")
    levels = (np.arange(first, last + 1) + inverted) % 2 == 1
    return np.packbits(levels.repeat(np.diff(changes, prepend=0, append=len(times)))).tobytes()


@lru_cache(maxsize=4)
def _sample_times(size, step, idle_clocks):
    return (np.arange(size)[:, None] * (8 + idle_clocks) + np.arange(8)).ravel() * step
