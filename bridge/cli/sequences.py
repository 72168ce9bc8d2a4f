"""`pixelbridge sequence` and `master`."""

import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any
from urllib.parse import quote

import click

from ..base.errors import UsageError
from .api import Api
from .common import FILE, say


def _remote(command: Callable[..., None]) -> Callable[..., None]:
    @click.option("--url", help="The bridge's page. Default: this machine's, on port 8080.")
    @click.option(
        "--token-file", type=FILE, help="Default: PIXELBRIDGE_TOKEN, or the installed one."
    )
    @wraps(command)
    def with_api(url: str | None, token_file: Path | None, **options: Any) -> None:
        command(Api(url, token_file), **options)

    return with_api


def _path(name: str) -> str:
    return f"api/sequences/{quote(name, safe='', errors='replace')}"


@click.group()
def sequence() -> None:
    """Play, record and keep the running bridge's sequences."""


@sequence.command("list")
@_remote
def list_(api: Api) -> None:
    """List the sequences."""
    listing = api.send("GET", "api/sequences")
    for each in listing["sequences"]:
        about = each["error"] or ("a scene" if each["frames"] == 1 else f"{each['seconds']:g} s")
        say(f"{each['name']}: {about}")
    say(f"{len(listing['sequences'])} sequences, and room for {listing['free_bytes'] >> 20} MiB.")


@sequence.command()
@click.argument("file", type=FILE)
@click.option("--force", is_flag=True, help="Replace one of the same name.")
@_remote
def upload(api: Api, file: Path, force: bool) -> None:
    """Add an FSEQ file."""
    try:
        content = file.open("rb")
    except OSError as error:
        raise UsageError(f"cannot read {file}: {error.strerror}; check its name") from None
    with content:
        # The bridge would refuse these before the body, which a client sees only as a hang-up.
        listing = api.send("GET", "api/sequences")
        if not force and any(each["name"] == file.name for each in listing["sequences"]):
            raise UsageError(f"{file.name} exists; add --force to replace it")
        if file.stat().st_size > listing["free_bytes"]:
            raise UsageError(f"the bridge has no room for {file.name}; delete a sequence")
        api.send("PUT", _path(file.name) + "?replace" * force, content)
    say(f"Stored {file.name}.")


@sequence.command()
@click.argument("name")
@_remote
def delete(api: Api, name: str) -> None:
    """Delete a sequence."""
    api.send("DELETE", _path(name))
    say(f"Deleted {name}.")


@sequence.command()
@click.argument("name", required=False)
@click.option("--once", is_flag=True, help="Do not loop.")
@click.option("--first-channel", type=int, help="The file's channel for the first patched one.")
@_remote
def play(api: Api, name: str | None, once: bool, first_channel: int | None) -> None:
    """Play a sequence while no console is heard. With no name, the patch's standalone one."""
    asked = {"name": name, "loop": not once, "first_channel": first_channel}
    cued = api.send("POST", "api/playback", asked)["playback"] or {"name": name}
    say(f"{cued['name']} plays whenever no console is heard.")


@sequence.command()
@_remote
def stop(api: Api) -> None:
    """Stop playing, the standalone sequence too."""
    api.send("DELETE", "api/playback")
    say("Stopped.")


@sequence.command()
@click.argument("name")
@_remote
def capture(api: Api, name: str) -> None:
    """Keep the present look as a scene."""
    api.send("POST", "api/scene", {"name": name})
    say(f"Captured {name}.")


@sequence.command()
@click.argument("name")
@click.option("--seconds", type=float, help="End after this long. Default: 600.")
@click.option("--step-ms", type=int, help="The time of a frame. Default: 25, or 20 for fast DMX.")
@_remote
def record(api: Api, name: str, seconds: float | None, step_ms: int | None) -> None:
    """Start recording the merged input."""
    api.send("POST", "api/recording", {"name": name, "seconds": seconds, "step_ms": step_ms})
    say(f"Recording {name}. To end it sooner: pixelbridge sequence finish")


@sequence.command()
@_remote
def finish(api: Api) -> None:
    """End the recording."""
    api.send("DELETE", "api/recording")
    say("Nothing is being recorded now.")


@click.command()
@click.argument("level", required=False)
@_remote
def master(api: Api, level: str | None) -> None:
    """Print or set the running bridge's own master, as in 50%. It outlasts a restart."""
    if level is None:
        state = api.get("api/status")
    elif typed := re.fullmatch(r"([0-9]*\.?[0-9]+)(%?)", level):
        if (fraction := float(typed[1]) / (100 if typed[2] else 1)) > 1:
            raise UsageError("that is over full; give 0 to 1, or a percentage such as 50%")
        state = api.send("PUT", "api/master", {"level": fraction})
    else:
        raise UsageError("give 0 to 1, or a percentage such as 50%")
    say(f"The master is at {state.get('master_level', 1):.0%}.")
