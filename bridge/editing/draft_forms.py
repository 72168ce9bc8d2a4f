"""Adds to a checked draft what the page's forms show. It runs in the worker process."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import cast

from pydantic import ValidationError

from ..base.errors import amps, quoted, spans
from ..base.state import StateFolder, find_standalone
from ..config.problems import PatchError
from ..config.schema import Inputs, ScheduleEntry
from ..config.times import DAY_NAMES
from ..patch.sheet import Sheet, SheetChain
from ..pi.host import Host
from .draft_addresses import SegmentAddress, addresses_in, uses_ddp_channels
from .draft_chains import TypedKeys, as_keys, chains_in, listed_keys, members_of, name_of
from .draft_editor import DraftEditor
from .draft_types import ChainForm, CheckedDraft, Draft, DraftForms, DraftOverlap, SegmentForm
from .drafts import plan_or_none
from .look_forms import look_form, loss_form
from .new_chains import output_of
from .overlaps import overlaps_in
from .summary import summary
from .universe_picture import channel_runs, universe_rows


def describe_draft(checked: CheckedDraft, on_disk: str, host: Host, running: str = "") -> Draft:
    extras: TypedKeys = {
        "base": None,
        "is_stale": False,
        "forms": None,
        "overlaps": [],
        "universes": [],
        "moves": [],
        "edits_not_running": _edits_not_running(on_disk, running, host),
        "cautions": list(_cautions(checked["sheet"], host)),
    }
    draft = cast(Draft, {**checked, **extras})
    if checked["data"] is not None:
        editor = DraftEditor(checked["text"])
        addresses = addresses_in(editor)
        draft["forms"] = _forms(editor, addresses, checked["sheet"])
        draft["overlaps"] = _overlaps(editor, addresses, on_disk)
        draft["universes"] = universe_rows(addresses)
    return draft


def _edits_not_running(on_disk: str, running: str, host: Host) -> list[str]:
    if running in ("", on_disk):
        return []
    old, new = plan_or_none(running, host), plan_or_none(on_disk, host)
    return list(summary(old, new)) if old and new and new.transfers else []


def _cautions(sheet: Sheet | None, host: Host) -> Iterator[str]:
    if not (sheet and sheet["standalone"] and host.state_dir):
        return
    play, state = sheet["standalone"]["play"], StateFolder(host.state_dir)
    path = find_standalone(play, host.patch_file, state)
    # Whether a file exists elsewhere is not for a client to learn.
    if ".." not in Path(play).parts and state.holds(path) and not os.path.isfile(path):
        yield f"The start-up sequence {quoted(play)} is not stored, so it cannot play."


def _overlaps(
    editor: DraftEditor, addresses: list[SegmentAddress], on_disk: str
) -> list[DraftOverlap]:
    overlaps = overlaps_in(addresses, has_ddp=uses_ddp_channels(editor))
    if overlaps:
        with suppress(PatchError):
            saved = DraftEditor(on_disk)
            known = overlaps_in(addresses_in(saved), has_ddp=uses_ddp_channels(saved))
            for overlap in overlaps:
                overlap["is_new"] = all(overlap["text"] != each["text"] for each in known)
    return overlaps


def _forms(editor: DraftEditor, addresses: list[SegmentAddress], sheet: Sheet | None) -> DraftForms:
    by_chain: dict[int, list[SegmentAddress]] = {}
    for address in addresses:
        by_chain.setdefault(address.place.chain, []).append(address)
    return {
        "chains": [
            _chain_form(keys, index, by_chain.get(index, []), sheet)
            for index, keys in enumerate(chains_in(editor))
        ],
        "zones": {name: members_of(keys) for name, keys in as_keys(editor.get(("zones",))).items()},
        "looks": {
            name: {zone: look_form(look) for zone, look in as_keys(by_zone).items()}
            for name, by_zone in as_keys(editor.get(("looks",))).items()
        },
        "days": [_days(entry) for entry in listed_keys(editor.get(("schedule",)))],
        "inputs": {name: _is_on(editor, name) for name in ("sacn", "artnet", "ddp")},
    }


def _chain_form(
    keys: TypedKeys, index: int, addresses: list[SegmentAddress], sheet: Sheet | None
) -> ChainForm:
    universes = {universe for each in addresses for universe, _, _ in channel_runs(each)}
    lengths = [each.settings.pixels if each.settings else None for each in addresses]
    about = [f"{sum(filter(None, lengths))} pixels"] if all(lengths) else []
    about += [f"universe {spans(universes)}"] if universes else []
    limit, own_limit_binds = _binding_limit(sheet["chains"][index], sheet) if sheet else ("", False)
    output = output_of(keys)
    words = (
        str(value) if key in ("driver", "device") else f"{key} {value}"
        for key, value in output.items()
    )
    return {
        "name": name_of(keys, index),
        "about": " · ".join(about),
        "output": " ".join(words) if "output" in keys else "",
        "limit": limit,
        "own_limit_binds": own_limit_binds,
        "on_loss": loss_form(keys.get("on_loss")),
        "on_start": look_form(keys.get("on_start")),
        "segments": [_segment_form(address) for address in addresses],
    }


def _segment_form(address: SegmentAddress) -> SegmentForm:
    runs = list(channel_runs(address))
    ddp_channel = None if address.ddp is None else int(address.ddp[0]) + 1
    words = "Its addresses are not known until its errors are mended."
    if runs:
        (universe, first, _), (last_universe, _, last) = runs[0], runs[-1]
        words = f"Universe {universe}, channel {first} to universe {last_universe}, channel {last}."
        words = words if len(runs) > 1 else f"Universe {universe}, channels {first} to {last}."
        words += f" DDP from channel {ddp_channel}." if ddp_channel else ""
    return {
        "name": address.name,
        "universe": runs[0][0] if runs else None,
        "channel": runs[0][1] if runs else None,
        "ddp_channel": ddp_channel,
        "addresses": words,
    }


def _binding_limit(chain: SheetChain, sheet: Sheet) -> tuple[str, bool]:
    """Say which limit dims a chain's full white, and whether its own is under its supply's."""
    full = f"Full white needs {amps(chain['worst_case_ma'])}."
    own = chain["max_current_ma"]
    supply = next((each for each in sheet["supplies"] if each["name"] == chain["supply"]), None)
    if own and own < chain["worst_case_ma"] and not (supply and supply["max_current_ma"] <= own):
        share = (own - chain["idle_ma"]) / max(1, chain["worst_case_ma"] - chain["idle_ma"])
        allowed = f", although its supply allows {amps(supply['max_current_ma'])}" if supply else ""
        return f"{full} Its own limit of {amps(own)} dims that to {share:.0%}{allowed}.", bool(
            supply
        )
    if supply and supply["max_current_ma"] < supply["worst_case_ma"]:
        limit = f"{amps(supply['max_current_ma'])} for all its chains"
        return f"{full} The supply {quoted(supply['name'])} limits it, at {limit}.", False
    return f"{full} {'No limit dims it' if own or supply else 'It has no current limit'}.", False


def _days(entry: TypedKeys) -> list[str]:
    try:
        days = ScheduleEntry.model_validate({"at": "noon", "days": entry.get("days", "all")}).days
    except ValidationError:
        return []
    return [DAY_NAMES[day][:3] for day in days]


def _is_on(editor: DraftEditor, protocol: str) -> bool:
    try:
        inputs = Inputs.model_validate({protocol: editor.get(("inputs", protocol))})
    except ValidationError:
        return True
    return getattr(inputs, protocol) is not None
