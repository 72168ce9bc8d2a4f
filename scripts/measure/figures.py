"""Printing a benchmark's figures, and keeping count of the targets that it misses."""

import numpy as np

missed: list[str] = []


def report(text: str, met: bool = True) -> None:
    print(f"  {text}{'' if met else '   <-- MISSED'}", flush=True)
    if not met:
        missed.append(text)


def percentiles(milliseconds: list[float]) -> tuple[str, float, float]:
    median, most, tail = np.percentile(milliseconds, [50, 90, 99])
    return f"median {median:.2f} ms, 90th {most:.2f} ms, 99th {tail:.2f} ms", median, tail
