"""Options and printing that several commands share."""

import re
from pathlib import Path

import click

from ..base.errors import printable
from ..pi.boards import BOARDS
from ..pi.hats import find_hat

FILE = click.Path(path_type=Path, readable=False)
BOARD = click.Choice(list(BOARDS), case_sensitive=False)

patch_argument = click.argument("patch", type=FILE)
seconds_option = click.option(
    "--seconds", type=click.FloatRange(0, 1e9, min_open=True), help="Stop after this long."
)
hat_option = click.option(
    "--hat", type=find_hat, metavar="HAT", help="Use its ports. `pixelbridge hats` lists them."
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


def still_lit(chains: list[str]) -> str:
    return f"these chains may still be lit: {', '.join(chains)}. Fix: switch their power off"
