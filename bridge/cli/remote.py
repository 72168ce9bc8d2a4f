"""`pixelbridge status` and `reload`: commands to a bridge that is running."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from ..base.errors import UsageError, UserError, listed
from ..control.client import SOCKET, ask
from .api import Api
from .common import FILE, say

_LAYER_WORDS = {word: word for word in ("test", "blackout", "control", "sequence", "on_start")}
_PATCH_SOURCE_MESSAGES = {
    "last_good": "The patch file was bad when loaded, so the last one that worked is running.",
    "none": "The patch file was bad when loaded, so no patch is running.",
}

socket_option = click.option(
    "--socket", type=FILE, help=f"The bridge's control socket. Default: {SOCKET}."
)


@click.command()
@socket_option
@click.option("--url", help="Ask the bridge whose page has this address.")
@click.option("--json", "as_json", is_flag=True, help="Print the state as JSON.")
def status(socket: Path | None, url: str | None, as_json: bool) -> None:
    """Print the state of the running bridge."""
    if not url and (socket or Path(SOCKET).exists()):
        state = ask(socket or Path(SOCKET), "status")
    else:
        state = Api(url).get("api/status")
    try:
        lines = list(_describe(state))
    except (KeyError, TypeError, ValueError, AttributeError):
        raise UserError("the answer is not a pixelbridge's. Fix: check --url") from None
    if as_json:
        click.echo(json.dumps(state, indent=2))
        return
    for line in lines:
        say(line)


@click.command()
@socket_option
def reload(socket: Path | None) -> None:
    """Reload the running bridge's patch, and say if it is refused."""
    answer = ask(socket or Path(SOCKET), "reload", patience=80)
    if "problems" in answer:
        raise UsageError(f"{answer['error']}\nThe reload was refused, and nothing has changed.")
    if "error" in answer:
        raise UserError(answer["error"])
    say("Reloaded.")


def _describe(state: dict[str, Any]) -> Iterator[str]:
    """Yield the lines that `status` prints.

    Fields that the first release lacked are optional, because the bridge may be that release.
    """
    hours, minutes = divmod(int(state["uptime_s"]) // 60, 60)
    health = "outputs working" if state["healthy"] else "NOT HEALTHY"
    yield f"{state['name']}: pixelbridge {state['version']}, up {hours} h {minutes} min, {health}"
    if state["healthy"] and any(chain.get("trouble") for chain in state["chains"]):
        yield "Not every pixel is following a live source."
    if state["reload_error"]:
        yield _PATCH_SOURCE_MESSAGES.get(
            state.get("patch_source", ""), "The last reload was refused."
        )
        yield from (f"  {line}" for line in state["reload_error"].splitlines())
    if (seconds := state.get("confirm_within_s")) is not None:
        yield f"The running patch is not saved yet. Confirm it on the page within {seconds} s."
    width = max((len(chain["name"]) for chain in state["chains"]), default=0)
    for chain in state["chains"]:
        figures = f"{chain['fps']:3.0f} fps {chain['current_ma'] / 1000:6.2f} A"
        limited = " (limited)" if chain["limited"] else ""
        name = f"{chain['name']:<{width}}"
        chain_state = "partial" if chain.get("partial") else chain["state"]
        if chain_state in ("live", "look", "override"):
            chain_state = _LAYER_WORDS.get(chain.get("layer"), chain_state)
        yield f"  {name}  {chain_state:<8} {figures}{limited}  {chain['output']}"
        if chain["fault"]:
            yield f"    {chain['fault']}"
    for supply in state["supplies"]:
        used, limit = supply["current_ma"] / 1000, supply["max_current_ma"] / 1000
        yield f"Supply {supply['name']}: {used:.2f} A of {limit:.2f} A"
    if (load := state.get("load")) and load["headroom"] is not None:
        missed = f"; missed scans: {load['missed_scans']}" if load["missed_scans"] else ""
        yield f"Headroom: {load['headroom']:.0%} of a core{missed}"
    sources = {
        f"{source['protocol']} from {source['address']} {source['name']}".strip(): None
        for universe in state["universes"]
        for source in universe["sources"]
    }
    yield from (f"Source: {source}" for source in sources)
    for protocol, counts in state["inputs"].items():
        if quirks := counts.get("tolerated"):
            tolerated = ", ".join(f"{count} {quirk}" for quirk, count in quirks.items())
            yield f"Tolerated, {protocol}: {tolerated}"
    if playback := state.get("playback"):
        action = "Playing" if playback["state"] == "playing" else "Waiting for the console to stop"
        yield f"{action}: {playback['name']}"
    if recording := state.get("recording"):
        yield f"Recording: {recording['name']}, {recording['seconds']:.0f} s"
    if override := state["override"]:
        yield f"Override: {override['pattern']} on {override['chain'] or 'all chains'}"
    yield from _describe_looks(state)
    if not state["control"]:
        yield "Control from the page is off, because there is no token."
    yield from (f"hint: {hint}" for hint in state["hints"])
    yield from (f"warning: {warning}" for warning in state["warnings"])


def _describe_looks(state: dict[str, Any]) -> Iterator[str]:
    """Yield the lines for a Blackout under a test, the masters, the looks and the schedule."""
    if (blackout := state.get("blackout")) and state["override"]["pattern"] != "blackout":
        yield f"Blackout, under the test: {listed(blackout['chains'])}"
    for title, key in (("Master", "master_level"), ("Master dimmer", "master")):
        if state.get(key) not in (None, 1):
            yield f"{title}: {state[key]:.0%}"
    for name in state.get("looks", []):
        chains = [
            z["name"] for z in state["zones"] if z["look"] == name and [z["name"]] == z["chains"]
        ]
        if chains:
            yield f"Look: {name}, on {listed(chains)}"
    for change in (state.get("schedule") or {}).get("next", [])[:3]:
        when = change["at"][:16].replace("T", " ")
        yield f"Next: {change['look'] or change['sequence']} at {when}"
