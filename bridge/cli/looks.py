"""`pixelbridge look` and `zone`."""

from collections.abc import Callable
from typing import Annotated, Any
from urllib.parse import quote

import click
from pydantic import TypeAdapter, ValidationError

from ..base.errors import UsageError, listed, quoted, suggest
from ..base.values import KELVIN, SECONDS, Fraction, colour, number
from .api import Api
from .common import say
from .sequences import with_api_options


def _as_in_a_patch(kind: Any) -> Callable[[str], Any]:
    """Return a click type that reads a value as the patch file would, units included."""

    def read(typed: str) -> Any:
        try:
            return TypeAdapter(kind).validate_python(typed)
        except ValidationError as failure:
            raise ValueError(str(failure.errors()[0]["ctx"]["error"])) from None

    return read


fade_option = click.option(
    "--fade",
    type=_as_in_a_patch(Annotated[float, number(0, 3600, SECONDS)]),
    metavar="TIME",
    default="0",
    help="How long the fade takes, as in 5s or 10min. Default: no fade.",
)


@click.command()
@click.argument("name", required=False)
@fade_option
@click.option("--save", is_flag=True, help="Save what the zones show now as this look.")
@click.option("--zone", "zones", multiple=True, help="With --save: save only this zone.")
@click.option("--force", is_flag=True, help="With --save: replace a look of the same name.")
@with_api_options
def look(
    api: Api, name: str | None, fade: float, save: bool, zones: tuple[str, ...], force: bool
) -> None:
    """Show a look on the running bridge, or save one. With no name, list the looks."""
    if (zones or force) and not save:
        raise UsageError("--zone and --force go with --save; add it, or leave them out")
    if name is None and save:
        raise UsageError("give the look a name, as in 'pixelbridge look --save dinner'")
    if name is None:
        _list_looks(api.get("api/status"))
    elif save:
        api.send(
            "POST", "api/looks", {"name": name, "zones": list(zones) or None, "replace": force}
        )
        say(f"Saved the look {quoted(name)} in the patch.")
    else:
        api.send("POST", "api/look", {"name": name, "fade_s": fade})
        say(f"The look is {quoted(name)}.")
        _say_if_hidden(api.get("api/status"), None)


@click.command()
@click.argument("name", required=False)
@click.option("--level", type=_as_in_a_patch(Fraction), metavar="LEVEL", help="As in 30% or 0.3.")
@click.option(
    "--kelvin",
    type=_as_in_a_patch(Annotated[float, number(1000, 15000, KELVIN)]),
    metavar="KELVIN",
    help="A white of this temperature.",
)
@click.option(
    "--colour", "--color", "rgb", type=colour, metavar="COLOUR", help="As in red or ff8000."
)
@fade_option
@with_api_options
def zone(
    api: Api,
    name: str | None,
    level: float | None,
    kelvin: float | None,
    rgb: tuple[int, ...] | None,
    fade: float,
) -> None:
    """Set a zone's level and colour on the running bridge. With nothing to set, print the zones."""
    changes = {"level": level, "kelvin": kelvin, "colour": rgb}
    if any(value is not None for value in changes.values()):
        if name is None:
            raise UsageError("name the zone; 'pixelbridge zone' lists them")
        path = f"api/zones/{quote(name, safe='', errors='replace')}"
        answer = api.send("PUT", path, changes | {"fade_s": fade})
        say(describe_zone(answer["zone"]))
        _say_if_hidden(api.get("api/status"), answer["zone"]["chains"])
        return
    zones = {each["name"]: each for each in api.get("api/status").get("zones", [])}
    if name is not None and name not in zones:
        raise UsageError(f"there is no zone {quoted(name)}; {suggest(name, zones)}")
    for each in [zones[name]] if name else zones.values():
        say(describe_zone(each))


def describe_zone(zone: dict[str, Any]) -> str:
    parts = [
        f"{zone['kelvin']:.0f} K" if zone["kelvin"] else zone["colour"],
        None if zone["level"] is None else f"{zone['level'] * 100:.3g}%",
        zone["look"] and f"look {quoted(zone['look'])}",
        zone["fade_left_s"] and f"fading for {zone['fade_left_s']:.0f} s more",
    ]
    nothing = "no look" if len(zone["chains"]) == 1 else "its chains have no look in common"
    return f"{zone['name']}: {', '.join(filter(None, parts)) or nothing}"


def _list_looks(status: dict[str, Any]) -> None:
    for name in status.get("looks", []):
        zones = [each["name"] for each in status["zones"] if each["look"] == name]
        say(f"{name} (in force on {listed(zones)})" if zones else name)
    if not status.get("looks"):
        say("The patch has no looks. Set the zones, and then run 'pixelbridge look --save NAME'.")


def _say_if_hidden(status: dict[str, Any], chains: list[str] | None) -> None:
    """Say what is above the look, since the command would otherwise seem to do nothing."""
    covers = {"test": "A test", "blackout": "Blackout", "console": "A console"}
    for layer, what in (covers | {"control": "A console's fixture"}).items():
        names = [
            quoted(chain["name"])
            for chain in status["chains"]
            if chain["layer"] == layer and (chains is None or chain["name"] in chains)
        ]
        if names:
            say(f"{what} is showing on {listed(names)}. A look shows there when that ends.")
    if not status["master_level"]:
        say("The master is at 0%, so nothing is lit.")
