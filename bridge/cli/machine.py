"""`pixelbridge init` and `boot-config`: commands about the Pi itself."""

from pathlib import Path

import click

from ..base.files import back_up, write_file
from ..leds.chips import CHIPS
from ..patch.load import load_plan, plan_from_text
from ..pi.boards import BOARDS
from ..pi.hats import Hat
from ..pi.host import Host
from ..setup.boot import boot_changes
from ..setup.starter import DEFAULT_PIXELS, limit_advice, starter_limit_ma, starter_patch
from ..verify.needs import sampler_boot_needs
from .common import BOARD, FILE, hat_option, patch_argument, root_option, say


@click.command()
@click.argument("patch", type=FILE, default="patch.yaml")
@click.option("--board", type=BOARD, help="Default: this one.")
@click.option(
    "--chip", type=click.Choice(list(CHIPS), case_sensitive=False), default="sk6812-mini-e"
)
@click.option("--pixels", type=click.IntRange(1, 1024), default=DEFAULT_PIXELS, show_default=True)
@click.option("--chains", type=click.IntRange(1, 24), default=1, show_default=True)
@hat_option
@click.option("--force", is_flag=True, help="Overwrite an existing file.")
@root_option
def init(
    patch: Path,
    board: str | None,
    chip: str,
    pixels: int,
    chains: int,
    hat: Hat | None,
    force: bool,
    root: Path,
) -> None:
    """Write a first patch that suits the board. The default is patch.yaml."""
    chosen = BOARDS[board] if board else Host(root).board
    text = starter_patch(chosen, chip, pixels, chains, hat)
    plan_from_text(text, str(patch))
    write_file(patch, text, overwrite=force)
    target = f"for a {chosen.title}" if chosen else "with a virtual output, as this is not a Pi"
    target = f"for the {hat.title}" if hat else target
    say(f"Wrote {patch} {target}. Next: pixelbridge doctor {patch}")
    limit, advice = starter_limit_ma(pixels, CHIPS[chip]), limit_advice(pixels, CHIPS[chip])
    say(f"max_current_ma is {limit}: {advice}.")


@click.command("boot-config")
@patch_argument
@click.option("--apply", is_flag=True, help="Make the changes, after backing up each file.")
@click.option("--verify", is_flag=True, help="Also add what `pixelbridge verify` needs.")
@root_option
def boot_config(patch: Path, apply: bool, verify: bool, root: Path) -> None:
    """Show the boot-file changes that a patch needs."""
    host = Host(root)
    plan = load_plan(patch, host.board)
    extra = [sampler_boot_needs(plan, host)] if verify else []
    changes = boot_changes(plan, host, *extra)
    for reason in changes.left_out:
        say(f"Left out, {reason}")
    for line in (*changes.diff(), *changes.costs):
        say(line)
    if not changes.files:
        say("The boot files need no change.")
    elif apply:
        for path, (_, new) in changes.files.items():
            say(f"Backed up {path} as {back_up(path).name}.")
            write_file(path, new, overwrite=True)
        say("Reboot to use the changes.")
    else:
        options = "--apply --verify" if verify else "--apply"
        say(f"Nothing was changed. To do it: sudo pixelbridge boot-config {options} {patch}")
