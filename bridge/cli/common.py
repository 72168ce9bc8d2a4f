"""Options and plumbing that several commands share."""

import asyncio
import gc
import re
import resource
import signal
import sys
from collections.abc import Callable, Coroutine
from contextlib import suppress
from pathlib import Path

import click
import uvloop

from ..errors import printable
from ..pi.boards import BOARDS

FILE = click.Path(path_type=Path, readable=False)
BOARD = click.Choice(list(BOARDS), case_sensitive=False)

patch_argument = click.argument("patch", type=FILE)
seconds_option = click.option(
    "--seconds", type=click.FloatRange(0, 1e9, min_open=True), help="Stop after this long."
)
root_option = click.option(
    "--root",
    type=click.Path(exists=True, file_okay=False, path_type=Path, resolve_path=True),
    default="/",
    help="Look at this file tree in place of the running system.",
)


class NumberList(click.ParamType[list[int]]):
    """Numbers and ranges, as in 1-4,8."""

    name = "list"

    def __init__(self, low: int, high: int, most: int) -> None:
        self._low, self._high, self._most = low, high, most

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> list[int]:
        numbers: set[int] = set()
        for part in value.split(","):
            run = re.fullmatch(r"\s*([0-9]{1,6})(?:-([0-9]{1,6}))?\s*", part)
            if not run or not self._low <= int(run[1]) <= int(run[2] or run[1]) <= self._high:
                self.fail(f"give numbers from {self._low} to {self._high}, as in 1-4,8")
            numbers.update(range(int(run[1]), int(run[2] or run[1]) + 1))
        if len(numbers) > self._most:
            self.fail(f"give at most {self._most} numbers")
        return sorted(numbers)


def say(text: str = "", *, err: bool = False) -> None:
    click.echo(printable(text), err=err)


def run_until_stopped(
    job: Callable[[asyncio.Event], Coroutine[None, None, None]], seconds: float | None = None
) -> None:
    """Run a job on uvloop. Its event is set by SIGTERM, Ctrl-C or the time limit."""
    # An output thread waits this long for a busy event loop; Python's default is 5 ms.
    sys.setswitchinterval(0.0005)
    # Each 20 multicast groups on each interface take a descriptor.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    async def main() -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stop.set)
        if seconds:
            loop.call_later(seconds, stop.set)
        await job(stop)

    # Collections then skip everything imported, and stay too short to delay a frame.
    gc.freeze()
    uvloop.run(main())


async def stopped_within(stop: asyncio.Event, seconds: float) -> bool:
    with suppress(TimeoutError):
        await asyncio.wait_for(stop.wait(), seconds)
    return stop.is_set()
