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
    help="Look at this file tree instead of the running system.",
)


class NumberList(click.ParamType[list[int]]):
    """An option's value that lists numbers and ranges, as in 1-4,8."""

    name = "list"

    def __init__(self, low: int, high: int, max_count: int) -> None:
        self._low = low
        self._high = high
        self._max_count = max_count

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> list[int]:
        numbers: set[int] = set()
        for part in value.split(","):
            match = re.fullmatch(r"\s*([0-9]{1,6})(?:-([0-9]{1,6}))?\s*", part)
            if (
                not match
                or not self._low <= int(match[1]) <= int(match[2] or match[1]) <= self._high
            ):
                self.fail(f"give numbers from {self._low} to {self._high}, as in 1-4,8")
            numbers.update(range(int(match[1]), int(match[2] or match[1]) + 1))
        if len(numbers) > self._max_count:
            self.fail(f"give at most {self._max_count} numbers")
        return sorted(numbers)


def say(text: str = "", *, err: bool = False) -> None:
    """Print one line, with any control characters escaped."""
    click.echo(printable(text), err=err)


def still_lit_message(chains: list[str]) -> str:
    """Return the error message for chains that could not be blanked."""
    return f"these chains may still be lit: {', '.join(chains)}. Fix: switch their power off"
