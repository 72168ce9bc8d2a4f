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


def with_api_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --url and --token-file to a command, and pass it the `Api` that they describe."""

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
    """Play, record and store the running bridge's sequences."""


@sequence.command("list")
@with_api_options
def list_(api: Api) -> None:
    """List the sequences."""
    listing = api.send("GET", "api/sequences")
    for entry in listing["sequences"]:
        summary = entry["error"] or (
            "a scene" if entry["frames"] == 1 else f"{entry['seconds']:g} s"
        )
        say(f"{entry['name']}: {summary}")
    say(f"{len(listing['sequences'])} sequences, and room for {listing['free_bytes'] >> 20} MiB.")


@sequence.command()
@click.argument("file", type=FILE)
@click.option("--force", is_flag=True, help="Replace a sequence of the same name.")
@with_api_options
def upload(api: Api, file: Path, force: bool) -> None:
    """Add an FSEQ file."""
    try:
        content = file.open("rb")
    except OSError as error:
        raise UsageError(f"cannot read {file}: {error.strerror}; check its name") from None
    with content:
        # Check first. The bridge would refuse these uploads before it reads the body, and the
        # client would see only a closed connection.
        listing = api.send("GET", "api/sequences")
        if not force and any(entry["name"] == file.name for entry in listing["sequences"]):
            raise UsageError(f"{file.name} exists; add --force to replace it")
        if file.stat().st_size > listing["free_bytes"]:
            raise UsageError(f"the bridge has no room for {file.name}; delete a sequence")
        query = "?replace" if force else ""
        api.send("PUT", _path(file.name) + query, content)
    say(f"Stored {file.name}.")


@sequence.command()
@click.argument("name")
@with_api_options
def delete(api: Api, name: str) -> None:
    """Delete a sequence."""
    api.send("DELETE", _path(name))
    say(f"Deleted {name}.")


@sequence.command()
@click.argument("name", required=False)
@click.option("--once", is_flag=True, help="Do not loop.")
@click.option(
    "--first-channel",
    type=int,
    help="The channel in the file that feeds the first patched channel.",
)
@with_api_options
def play(api: Api, name: str | None, once: bool, first_channel: int | None) -> None:
    """Play a sequence while no console is sending. The default is the patch's standalone one."""
    request = {"name": name, "loop": not once, "first_channel": first_channel}
    cued = api.send("POST", "api/playback", request)["playback"] or {"name": name}
    say(f"{cued['name']} plays whenever no console is heard.")


@sequence.command()
@with_api_options
def stop(api: Api) -> None:
    """Stop playback, including the standalone sequence."""
    api.send("DELETE", "api/playback")
    say("Stopped.")


@sequence.command()
@click.argument("name", required=False)
@click.option("--none", is_flag=True, help="Play no sequence at start-up.")
@with_api_options
def startup(api: Api, name: str | None, none: bool) -> None:
    """Make a stored sequence the one that plays from start-up. This saves the patch."""
    if (name is None) != none:
        raise UsageError("give a sequence's name, or --none")
    api.send("PUT", "api/startup-sequence", {"name": name})
    say("No sequence plays at start-up." if none else f"{name} plays from start-up.")


@sequence.command()
@click.argument("name")
@with_api_options
def capture(api: Api, name: str) -> None:
    """Save the current look as a scene."""
    api.send("POST", "api/scene", {"name": name})
    say(f"Captured {name}.")


@sequence.command()
@click.argument("name")
@click.option("--seconds", type=float, help="End after this long. Default: 600.")
@click.option("--step-ms", type=int, help="The time of a frame. Default: 25, or 20 for fast DMX.")
@with_api_options
def record(api: Api, name: str, seconds: float | None, step_ms: int | None) -> None:
    """Start recording the merged input."""
    api.send("POST", "api/recording", {"name": name, "seconds": seconds, "step_ms": step_ms})
    say(f"Recording {name}. To end it sooner: pixelbridge sequence finish")


@sequence.command()
@with_api_options
def finish(api: Api) -> None:
    """End the recording."""
    api.send("DELETE", "api/recording")
    say("Nothing is being recorded now.")


@click.command()
@click.argument("level", required=False)
@with_api_options
def master(api: Api, level: str | None) -> None:
    """Print or set the running bridge's master level, as in 50%. It is kept after a restart."""
    if level is None:
        state = api.get("api/status")
    elif match := re.fullmatch(r"([0-9]*\.?[0-9]+)(%?)", level):
        if (fraction := float(match[1]) / (100 if match[2] else 1)) > 1:
            raise UsageError("that is over full; give 0 to 1, or a percentage such as 50%")
        state = api.send("PUT", "api/master", {"level": fraction})
    else:
        raise UsageError("give 0 to 1, or a percentage such as 50%")
    say(f"The master is at {state.get('master_level', 1):.0%}.")
