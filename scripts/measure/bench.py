"""Runs the benchmarks. Each prints its figures, and marks any target that it misses."""

import os
import platform
import re
import sys
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
from numpy.typing import NDArray

from .baseline import BASELINE
from .costs import cost, dpi_cost, idle, protocols, scaling
from .figures import missed, report
from .looks import looks
from .page_cost import page
from .playback import playback
from .rates import parallel, wire
from .remote import remote
from .timing import latency, sync, sync_delay

# The column of /proc/stat that counts the time taken by a hypervisor.
_STEAL = 7


def processor_ticks() -> NDArray[np.int64]:
    """Return the machine's CPU time so far, in the first eight columns of /proc/stat."""
    return np.array(Path("/proc/stat").read_text().split()[1:9], np.int64)


# A benchmark's name is its argument on the command line, and its docstring is its printed heading.
BENCHMARKS: dict[str, Callable[[float], None]] = {
    benchmark.__name__: benchmark
    for benchmark in (
        *(cost, dpi_cost, protocols, scaling, idle),
        *(latency, sync_delay, sync, wire, parallel, playback, remote, looks, page),
    )
}
_COMPARISONS = {each.__name__: each for each in (cost, dpi_cost, latency, sync_delay)}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option(
    "--seconds",
    type=click.IntRange(2, 60),
    default=10,
    show_default=True,
    help="How long each load runs.",
)
@click.option(
    "--against",
    metavar="COMMIT",
    default=BASELINE,
    show_default=True,
    help="The commit that CPU and delay are compared with.",
)
def main(names: tuple[str, ...], seconds: int, against: str) -> None:
    """Run the named benchmarks, or all of them. Exits 1 if a target is missed."""
    if os.geteuid():
        raise click.ClickException("making network namespaces needs root; run this with sudo")
    processor = re.findall(
        r"^(?:model name|Model)\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M
    )
    print(f"{''.join(processor[:1])}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names or BENCHMARKS:
        print(BENCHMARKS[name].__doc__, flush=True)
        before = processor_ticks()
        if name in _COMPARISONS:
            _COMPARISONS[name](seconds, against)
        else:
            BENCHMARKS[name](seconds)
        spent = processor_ticks() - before
        if spent[_STEAL]:
            report(f"(the hypervisor took {spent[_STEAL] / spent.sum():.1%} of the time)")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
