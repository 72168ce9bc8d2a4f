"""`pixelbridge check`."""

import json
import os
from datetime import datetime
from pathlib import Path

import click

from ..base.state import StateFolder
from ..config.problems import PatchError
from ..config.schema import Segment
from ..patch.cpu import describe_share
from ..patch.load import load_plan
from ..patch.plan import Plan
from ..patch.schedule import missing_sequences, sequences_not_in
from ..patch.sheet import SHAPING_KEYS, Json, Sheet, SheetChain, SheetOnLoss, sheet
from ..patch.table import csv_text
from ..pi.boards import BOARDS
from ..pi.host import Host
from .common import BOARD, FILE, patch_argument, say

INSTALLED_STATE_DIR = Path("/var/lib/pixelbridge")


@click.command()
@patch_argument
@click.option(
    "--board",
    type=BOARD,
    help="Check for this board. A Zero 2 W is a pi3. Default: this one, or the patch's.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the sheet as JSON.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the addresses as CSV.")
@click.option(
    "--state-dir",
    type=FILE,
    help=f"Look here for the schedule's sequences. Default: {INSTALLED_STATE_DIR}, if it exists.",
)
@click.option("--allow-missing", is_flag=True, help="Only warn of sequences that are not stored.")
def check(
    patch: Path,
    board: str | None,
    as_json: bool,
    as_csv: bool,
    state_dir: Path | None,
    allow_missing: bool,
) -> None:
    """Validate a patch and print its address sheet."""
    plan = load_plan(patch, BOARDS[board] if board else Host().board)
    facts = sheet(plan)
    facts["warnings"] += _check_sequences(plan, state_dir, allow_missing)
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
    for control in facts["controls"]:
        say(
            f"Zone {control['zone']}: universe {control['universe']}, from channel "
            f"{control['channel']}: {', '.join(control['channels'])}"
        )
    if standalone := facts["standalone"]:
        first = (
            f", from its channel {standalone['first_channel']}"
            if standalone["first_channel"]
            else ""
        )
        say(f"With no console: {standalone['play']} loops{first}")
    if plan.board:
        say(f"Processor: {describe_share(plan.transfers, plan.board)}. This is an estimate")
    _print_looks(facts)
    _print_schedule(facts)
    if offset := facts["artnet_universe_offset"]:
        sign = "+" if offset < 0 else "-"
        say(f"Art-Net: send each universe as its number here {sign} {abs(offset)}")
    if not facts["board"] and any(chain["timing"] for chain in facts["chains"]):
        say("note: no board is known, so pins and load are not checked against one; add --board")
    for kind, remarks in (("note", facts["notes"]), ("warning", facts["warnings"])):
        for remark in remarks:
            say(f"{kind}: {remark}")
    counts = f"{len(facts['chains'])} chains, {len(facts['universes'])} universes"
    say(f"The patch is valid: {counts}, or {facts['ddp_channels']} DDP channels.")


def _check_sequences(plan: Plan, state_dir: Path | None, allow_missing: bool) -> list[str]:
    """Raise PatchError for sequences that are not stored, or return warnings if that is unknown."""
    if state_dir is None and os.path.isdir(INSTALLED_STATE_DIR):
        state_dir = INSTALLED_STATE_DIR
    if state_dir is None:
        why = "it is not beside the patch, and no state folder is known; add --state-dir"
    elif _is_forbidden(StateFolder(state_dir).sequences):
        why = f"this user may not read {state_dir}; run the check with sudo"
    elif problems := missing_sequences(plan, StateFolder(state_dir)):
        if not allow_missing:
            raise PatchError(plan.file, problems)
        return [f"line {each.line}: {each.message}" for each in problems]
    else:
        return []
    return [
        f"line {problem.line}: {problem.key} was not found, since {why}"
        for problem in sequences_not_in(plan, Path(plan.file).parent)
    ]


def _is_forbidden(folder: Path) -> bool:
    try:
        os.listdir(folder)
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def _print_looks(facts: Sheet) -> None:
    for name, chains in facts["zones"].items():
        say(f"Zone {name}: {', '.join(chains)}")
    for name, by_zone in facts["looks"].items():
        parts = [f"{zone} {_describe_look(look)}" for zone, look in by_zone.items()]
        say(f"Look {name}: {'; '.join(parts)}")


def _print_schedule(facts: Sheet) -> None:
    if (schedule := facts["schedule"]) is None:
        return
    say(f"Schedule, in the time zone {schedule['timezone']}. The next changes are:")
    for change in schedule["next"]:
        what = f"look {change['look']}" if change["look"] else f"sequence {change['sequence']}"
        say(f"  {datetime.fromisoformat(change['at']):%a %Y-%m-%d %H:%M}  {what}")
    if not schedule["next"]:
        say("  none in the next four years")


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
    light = _describe_look(look["colour"]) if "colour" in look else f"{look['kelvin']:g} K"
    return f"{light} at {look['level'] * 100:g}%"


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
