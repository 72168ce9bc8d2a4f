"""The `pixelbridge import` command, which makes or updates a patch from an xLights show folder."""

from pathlib import Path

import click

from ..base.errors import UsageError
from ..base.files import back_up, write_file
from ..config.problems import PatchError, Report
from ..config.text import read_text
from ..leds.chips import CHIPS, Chip
from ..patch.load import plan_from_text
from ..pi.boards import BOARDS
from ..pi.hats import Hat
from ..xlights.importer import import_show
from ..xlights.portchips import DEFAULT_CHIP, ChipChoice
from ..xlights.show_reader import ShowFiles
from ..xlights.update import Update
from ..xlights.writer import first_import_notes, patch_text
from .common import BOARD, FILE, NumberList, hat_option, say

_PORTS = NumberList(0, 1024, 1025)


def _read_chips(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> ChipChoice:
    """Parse the values of `--chip`, each of which is CHIP or PORTS=CHIP."""
    by_port, all_ports = dict[int, Chip](), None
    for ports, sign, name in (value.rpartition("=") for value in values):
        chip = CHIPS[click.Choice(list(CHIPS), case_sensitive=False).convert(name, param, ctx)]
        if sign:
            by_port |= dict.fromkeys(_PORTS.convert(ports, param, ctx), chip)
        else:
            all_ports = chip
    return ChipChoice(by_port, all_ports)


@click.group("import")
def import_() -> None:
    """Make a patch from another program's files."""


@import_.command()
@click.argument("folder", type=FILE)
@click.option("-o", "--output", type=FILE, help="Write the patch here. Default: print it.")
@click.option("--force", is_flag=True, help="Let -o overwrite a file.")
@click.option("--controller", help="Its name or address, if the show has several.")
@click.option("--ports", type=_PORTS, help="Only these, as in 1-4,8.")
@click.option(
    "--chip",
    "chips",
    multiple=True,
    callback=_read_chips,
    metavar="[PORTS=]CHIP",
    help=f"For all ports, or as in 1-4=ws2811. Repeat it as needed. Default: {DEFAULT_CHIP}.",
)
@click.option("--board", type=BOARD, help="Assign this board's outputs. Default: virtual ones.")
@hat_option
@click.option("--update", type=FILE, metavar="PATCH", help="Refresh this patch's segments.")
def xlights(
    folder: Path,
    output: Path | None,
    force: bool,
    controller: str | None,
    ports: list[int] | None,
    chips: ChipChoice,
    board: str | None,
    hat: Hat | None,
    update: Path | None,
) -> None:
    """Turn an xLights show folder into a patch."""
    if update is None:
        imported = import_show(ShowFiles.read(folder), controller, ports, chips)
        text, notes = (
            patch_text(imported, BOARDS.get(board or ""), hat),
            first_import_notes(imported),
        )
    elif board or hat:
        raise UsageError(
            "--update keeps the patch's outputs; set 'board' or 'hat' in the patch instead"
        )
    else:
        old = read_text(update, Report(str(update)))
        updater = Update(old, str(update))
        if not updater.chains:
            raise UsageError(f"{update} has no chain with 'xlights_port'; import it again with -o")
        imported = updater.read_show(ShowFiles.read(folder), controller, ports, chips)
        text = updater.text(imported)
        notes = [*imported.notes, *updater.notes]
    for note in notes:
        say(f"note: {note}", err=True)
    try:
        plan_from_text(text, "the imported patch")
    except PatchError as error:
        raise UsageError(f"{error}\nNothing was written.") from None
    if output is not None:
        write_file(output, text, overwrite=force)
        say(f"Wrote {output}. Next: pixelbridge check {output}", err=True)
    elif update is None:
        click.echo(text.encode(), nl=False)
    elif text == old:
        say(f"{update} is up to date.", err=True)
    else:
        backup = back_up(update)
        write_file(update, text, overwrite=True)
        say(f"Updated {update}. The old one is {backup.name}.", err=True)
