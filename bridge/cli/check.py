"""`pixelbridge check`."""

import json
from pathlib import Path

import click

from ..config.schema import Segment
from ..patch.load import load_plan
from ..patch.sheet import SHAPING_KEYS, Json, SheetChain, SheetOnLoss, sheet
from ..patch.table import csv_text
from ..pi.boards import BOARDS
from ..pi.host import Host
from .common import BOARD, patch_argument, say


@click.command()
@patch_argument
@click.option(
    "--board", type=BOARD, help="Check for this board. Default: this one, or the patch's."
)
@click.option("--json", "as_json", is_flag=True, help="Print the sheet as JSON.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the addresses as CSV.")
def check(patch: Path, board: str | None, as_json: bool, as_csv: bool) -> None:
    """Validate a patch and print its address sheet."""
    facts = sheet(load_plan(patch, BOARDS[board] if board else Host().board))
    if as_csv:
        click.echo(csv_text(facts).encode(), nl=False)
        return
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    for chain in facts["chains"]:
        _print_chain(chain)
    for supply in facts["supplies"]:
        limit, worst = supply["max_current_ma"], supply["worst_case_ma"]
        say(f"Supply {supply['name']}: limit {limit} mA, worst case {worst} mA")
    if master := facts["master"]:
        say(f"Master dimmer: universe {master['universe']}, channel {master['channel']}")
    if standalone := facts["standalone"]:
        first = (
            f", from its channel {standalone['first_channel']}"
            if standalone["first_channel"]
            else ""
        )
        say(f"With no console: {standalone['play']} loops{first}")
    if offset := facts["artnet_universe_offset"]:
        sign = "+" if offset < 0 else "-"
        say(f"Art-Net: send each universe as its number here {sign} {abs(offset)}")
    if not facts["board"] and any(chain["timing"] for chain in facts["chains"]):
        say("note: no board is known, so pins are not checked against one; add --board")
    for kind, remarks in (("note", facts["notes"]), ("warning", facts["warnings"])):
        for remark in remarks:
            say(f"{kind}: {remark}")
    counts = f"{len(facts['chains'])} chains, {len(facts['universes'])} universes"
    say(f"The patch is valid: {counts}, or {facts['ddp_channels']} DDP channels.")


def _print_chain(chain: SheetChain) -> None:
    output = ", ".join(f"{key} {value}" for key, value in chain["output"].items())
    say(f"{chain['name']}: {chain['leds']} x {chain['chip']}, {output}")
    cap = f", held to {chain['fps']:g} fps" if chain["fps"] else ""
    say(f"  wire     {chain['wire_time_ms']:.2f} ms a frame, top rate {chain['top_fps']} fps{cap}")
    margins = [f"reset {chain['reset_us']} us (chip needs {chain['chip_reset_us']:g})"] + [
        f"{pulse} {timing['ns']} ns ({timing['margin_ns']:+})"
        for pulse, timing in (chain["timing"] or {}).items()
    ]
    say(f"  margins  {', '.join(margins)}")
    limits = []
    if chain["max_current_ma"]:
        limits.append(f"limit {chain['max_current_ma']} mA")
    if chain["supply"]:
        limits.append(f"supply {chain['supply']}")
    worst = f"worst case {chain['worst_case_ma']} mA, idle {chain['idle_ma']} mA"
    say(f"  current  {worst}, {', '.join(limits) or 'no limit'}")
    if chain["on_start"]:
        say(f"  on_start {_describe_look(chain['on_start'])}")
    dither = "; dither is on" if chain["dither"] else ""
    say(f"  on_loss  {_describe_loss(chain['on_loss'])}{dither}")
    for segment in chain["segments"]:
        last = segment["first_led"] + segment["pixels"] - 1
        say(
            f"  {segment['name']}: LEDs {segment['first_led']}-{last}, {segment['input']} in, "
            f"{segment['order']} out, DDP from channel {segment['ddp_channel']}"
        )
        if shaping := [
            _describe_setting(key, segment.get(key))
            for key in SHAPING_KEYS
            if segment.get(key) != Segment.model_fields[key].default
        ]:
            say(f"    {', '.join(shaping)}")
        for run in segment["addresses"]:
            channels = f"{run['first_channel']}-{run['last_channel']}"
            pixels = f"{run['first_pixel']}-{run['last_pixel']}"
            say(f"    universe {run['universe']:<5} channels {channels:<8} pixels {pixels}")
    say()


def _describe_look(look: Json | tuple[int, ...]) -> str:
    if not isinstance(look, dict):
        return f"#{bytes(look).hex()}"
    if "levels" in look:
        return f"levels {' '.join(map(str, look['levels']))}"
    return f"{look['kelvin']:g} K at {look['level'] * 100:g}%"


def _describe_loss(loss: SheetOnLoss) -> str:
    colour = _describe_look(loss["colour"] or (0, 0, 0))
    actions = {
        "fade": f"fade to {colour} over {loss['fade_time']:g} s",
        "colour": f"colour {colour}",
    }
    scope = ", each universe on its own" if loss["scope"] == "universe" else ""
    return f"{actions.get(loss['action'], loss['action'])} after {loss['timeout']:g} s{scope}"


def _describe_setting(key: str, value: object) -> str:
    if isinstance(value, bool | str):
        return key if value is True else f"{key} {value}"
    if key == "brightness" and isinstance(value, float):
        return f"{key} {value * 100:g}%"
    figures = value if isinstance(value, tuple) else (value,)
    return f"{key} {' '.join(f'{figure:g}' for figure in figures)}"
