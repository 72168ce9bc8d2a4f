"""`pixelbridge backup`, `restore` and `support`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ..base.errors import UsageError, UserError
from ..base.files import put_in_place
from .api import Api
from .common import FILE, say
from .sequences import with_api_options

_force_option = click.option("--force", is_flag=True, help="Replace the file if it exists.")


@click.command()
@click.argument("file", type=FILE)
@_force_option
@with_api_options
def backup(api: Api, file: Path, force: bool) -> None:
    """Save the running bridge's patch, state and sequences as one .tar file."""
    _download(api, "api/backup", file, force)


@click.command()
@click.argument("file", type=FILE)
@_force_option
@with_api_options
def support(api: Api, file: Path, force: bool) -> None:
    """Save a .zip file for a fault report, with no token or password in it."""
    _download(api, "api/support", file, force)


@click.command()
@click.argument("file", type=FILE)
@with_api_options
def restore(api: Api, file: Path) -> None:
    """Replace the running bridge's patch, state and sequences with those of a backup."""
    if file.exists() and not file.is_file():
        raise UsageError(f"{file} is not a regular file; name a backup")
    try:
        content = file.open("rb")
    except OSError as error:
        raise UsageError(f"cannot read {file}: {error.strerror}; check its name") from None
    with content:
        outcome = api.send("PUT", "api/backup", content)
    if outcome["confirm_within_s"] is not None:
        _confirm_at_new_port(api, outcome)
    say(f"Restored {file}, with {outcome['sequences']} sequences.")
    if outcome["needs_boot_changes"]:
        say("Its outputs need a reboot. Press 'Apply and reboot' on the page, in Set-up.")
    if outcome["network"] is not None:
        say("Its network settings were not applied. Set them on the page, in Set-up.")


def _confirm_at_new_port(api: Api, outcome: dict[str, Any]) -> None:
    """Finish a restore that has moved the page, which proves that the page can be reached."""
    undone = f"so the restore is undone in {outcome['confirm_within_s']} s"
    if not outcome["web_ports"]:
        raise UserError(f"the backup's patch turns the page off, {undone}; use another backup")
    port = outcome["web_ports"][0]
    try:
        replace(api, port=port).send("POST", "api/patch/confirm")
    except UserError as error:
        raise UserError(
            f"the backup's patch moves the page, and could not be confirmed on port {port}, "
            f"{undone}; to keep it, press Keep it at the page's new address\n{error}"
        ) from None
    say(f"The page is now on port {port}.")


def _download(api: Api, path: str, file: Path, force: bool) -> None:
    """Save a file under its name only once all of it has arrived."""
    if file.exists() and not file.is_file():
        raise UsageError(f"{file} is not a regular file; name a file to write")
    if file.exists() and not force:
        raise UsageError(f"{file} already exists; choose another name, or add --force")
    target = file.resolve()
    scratch = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with scratch.open("xb") as output:
            try:
                for chunk in api.download(path):
                    output.write(chunk)
                output.flush()
                os.fsync(output.fileno())
                put_in_place(scratch, target)
            finally:
                scratch.unlink(missing_ok=True)
    except OSError as error:
        raise UserError(f"cannot write {file}: {error.strerror}; check the folder") from None
    say(f"Saved {file}.")
