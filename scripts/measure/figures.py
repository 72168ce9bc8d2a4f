"""Prints a benchmark's figures, and keeps a list of the targets that it misses."""

import numpy as np

missed: list[str] = []


def report(text: str, met: bool = True) -> None:
    """Print one line of figures. `met` says whether they meet their target."""
    print(f"  {text}{'' if met else '   <-- MISSED'}", flush=True)
    if not met:
        missed.append(text)


def percentiles(milliseconds: list[float]) -> tuple[str, float, float]:
    """Return a line of percentiles to print, the median and the 99th percentile."""
    median, p90, p99 = np.percentile(milliseconds, [50, 90, 99])
    return f"median {median:.2f} ms, 90th {p90:.2f} ms, 99th {p99:.2f} ms", median, p99
