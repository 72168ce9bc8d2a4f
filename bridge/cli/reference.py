"""`pixelbridge chips`, `hats` and `schema`: commands that print reference data."""

import json
import re

import click

from ..config.descriptions import DESCRIPTIONS
from ..config.schema import Patch
from ..config.validate import EXTENSION
from ..leds.chips import CHIPS
from ..pi.hats import HATS

_ROW = "{:<14} {:<5} {:<9} {:<9} {:<9} {:<9} {:>5} {:>3} {:>4}  {}"


@click.command()
def chips() -> None:
    """List the built-in chips."""
    click.echo(
        _ROW.format("chip", "order", "T0H", "T0L", "T1H", "T1L", "reset", "mA", "idle", "").rstrip()
    )
    for chip in CHIPS.values():
        windows = (f"{low:g}-{high:g}" for low, high in (chip.t0h, chip.t0l, chip.t1h, chip.t1l))
        figures = (f"{figure:g}" for figure in (chip.reset, chip.emitter_ma, chip.idle_ma))
        mark = "" if chip.source == "datasheet" else "*"
        click.echo(_ROW.format(chip.name, chip.order, *windows, *figures, mark).rstrip())
    click.echo("\nTimes are in microseconds; mA is for one emitter, and idle for one dark LED.")
    click.echo("* Second-hand figures, not from a datasheet.")


@click.command()
def hats() -> None:
    """List the known pixel HATs."""
    click.echo(f"{'hat':<16} ports  GPIO of each, from port 1")
    for hat in HATS.values():
        click.echo(f"{hat.name:<16} {len(hat.pins):>5}  {' '.join(map(str, hat.pins))}")
    click.echo("\nName one as 'hat:' in the patch, with outputs such as {driver: dpi, port: 1}.")


@click.command()
def schema() -> None:
    """Print a JSON Schema of the patch file, for editors."""
    document = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **Patch.model_json_schema(),
        "patternProperties": {f"^{EXTENSION}": {}},
    }
    for title, section in {"Patch": document, **document["$defs"]}.items():
        for key, field in section["properties"].items():
            field["description"] = DESCRIPTIONS.get(f"{title}.{key}") or DESCRIPTIONS[key]
    # A patch may define other chips, so these are offered and not enforced.
    chip = document["$defs"]["ChainSettings"]["properties"]["chip"]
    chip["anyOf"] = [{"enum": list(CHIPS)}, {"type": chip.pop("type")}]
    text = json.dumps(document, indent=2)
    # Programs look these definitions up by the names that were released.
    click.echo(re.sub("(Chain|Master|Supply)Settings", r"\1", text))
