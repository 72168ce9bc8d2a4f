"""Edits and checks a draft of the patch. This runs in the worker, and changes nothing."""

import difflib
import os
from contextlib import suppress
from dataclasses import replace
from itertools import islice, permutations
from typing import Any

from ..base.errors import UsageError
from ..base.state import StateFolder
from ..config.editor import Editor
from ..config.problems import PatchError, Problem
from ..leds.chips import CHIPS
from ..patch.load import PatchText, TooLarge
from ..patch.plan import Plan
from ..patch.schedule import missing_sequences
from ..patch.sheet import sheet
from ..pi.boards import Board
from ..pi.hats import HATS, Hat
from ..pi.host import Host
from ..setup.boot import pending_boot_changes
from ..setup.wiring import VIRTUAL, OutputKeys, dpi_outputs, outputs_of
from .confine import forbidden_paths
from .draft_types import CheckedDraft, DraftBoot, DraftChoices
from .summary import summary

MAX_EDITS = 2000
_MOST_DIFF_LINES = 2000
_EDIT_FORMS = (
    "an edit is [set, PATH, VALUE], [insert, PATH, ITEM], [remove, PATH] or [move, PATH, TO]"
)


def apply_edits(text: str, edits: object) -> str:
    """Return the text after a list of edits from the page."""
    if not isinstance(edits, list) or len(edits) > MAX_EDITS:
        raise UsageError(f"give a list of at most {MAX_EDITS} edits")
    if not edits:
        return text
    editor = Editor(text)
    for edit in edits:
        match edit:
            case ["set", [*path], value] if _is_path(path):
                editor.set(tuple(path), value)
            case ["insert", [*path, int(index)], item] if _is_path(path):
                editor.insert(tuple(path), index, item)
            case ["remove", [*path]] if _is_path(path):
                editor.remove(tuple(path))
            case ["move", [*path], int(to)] if _is_path(path):
                editor.move(tuple(path), to)
            case _:
                raise UsageError(_EDIT_FORMS)
    return editor.text


def _is_path(steps: list[Any]) -> bool:
    return 0 < len(steps) < 10 and all(type(step) in (str, int) for step in steps)


def plan_or_none(text: str, host: Host) -> Plan | None:
    """Return a text's plan, or None if it has errors. An oversized patch gives only its outline."""
    try:
        return PatchText(text).plan(host.board, limit_memory=True)
    except TooLarge as error:
        return error.outline
    except PatchError:
        return None


def check_draft(
    text: str, on_disk: str, host: Host, running: str = "", *, brings_sequences: bool = False
) -> CheckedDraft:
    """Check a draft, and say what saving it would change.

    If the file is missing or broken, the draft may keep the paths of the `running` patch. A patch
    that `brings_sequences`, as a backup's does, is not checked against the stored ones.
    """
    old = plan_or_none(on_disk, host)
    plan = data = None
    try:
        plan = PatchText(text, host.patch_file).plan(host.board, limit_memory=True)
        state = StateFolder(host.state_dir) if host.state_dir else None
        problems = list(forbidden_paths(plan, old or plan_or_none(running, host), state))
        if problems:
            # Its warnings would tell the client whether the forbidden files exist.
            plan = replace(plan, warnings=())
        if not brings_sequences:
            problems += _newly_missing_sequences(plan, old, state)
    except PatchError as error:
        problems = error.problems
    with suppress(PatchError):
        data = Editor(text).get(()) or {}
    diff = difflib.unified_diff(on_disk.splitlines(), text.splitlines(), n=1, lineterm="")
    return {
        "text": text,
        "data": data if isinstance(data, dict) else None,
        "problems": [problem.fields() for problem in problems],
        "sheet": sheet(plan) if plan else None,
        "summary": list(summary(old, plan)) if plan else [],
        "diff": list(islice(diff, 2, _MOST_DIFF_LINES)),
        "boot": _boot(plan, host) if plan else None,
        "choices": _choices(plan or old, host),
    }


def _newly_missing_sequences(
    plan: Plan, old: Plan | None, state: StateFolder | None
) -> list[Problem]:
    """A sequence that the schedule already names may have been deleted, which stops no save."""
    known = {entry.sequence for entry in old.patch.schedule} if old else set()
    entries = [
        entry.model_copy(update={"sequence": None}) if entry.sequence in known else entry
        for entry in plan.patch.schedule
    ]
    only_new = replace(plan, patch=plan.patch.model_copy(update={"schedule": entries}))
    return missing_sequences(only_new, state) if state else []


def _boot(plan: Plan, host: Host) -> DraftBoot | None:
    changes = pending_boot_changes(plan, host)
    return {"diff": list(changes.diff()), "costs": changes.costs} if changes else None


def hardware_of(plan: Plan | None, host: Host) -> tuple[Board | None, Hat | None]:
    """Return the plan's board and HAT, or with no plan this machine's board."""
    return (plan.board, HATS.get(plan.patch.hat or "")) if plan else (host.board, None)


def is_root(host: Host) -> bool:
    """Return whether the service runs as root, as it does once installed for a ws281x chain."""
    return os.access(host.path("/dev/mem"), os.W_OK)


def _choices(plan: Plan | None, host: Host) -> DraftChoices:
    """Return the free outputs, the chips and the HATs that the page can offer."""
    board, hat = hardware_of(plan, host)
    taken = set[str]().union(*(transfer.claims for transfer in plan.transfers)) if plan else set()
    board_outputs = outputs_of(board, taken, as_root=is_root(host)) if board and not hat else []
    offers = [*board_outputs, *(dpi_outputs(hat, taken) if board or hat else []), VIRTUAL]
    chips = CHIPS | {chain.chip.name: chain.chip for chain in (plan.chains if plan else ())}
    return {
        "board": board.title if board else None,
        "outputs": [
            {
                "output": output,
                "place": place,
                "title": f"{output['driver']}{_port(output)}: {place}",
            }
            for output, place in offers
        ],
        "chips": {
            name: {
                "order": chip.order,
                "kind": chip.kind,
                "orders": sorted(map("".join, permutations(chip.order))),
            }
            for name, chip in chips.items()
        },
        "hats": {hat.name: hat.title for hat in HATS.values()},
    }


def _port(output: OutputKeys) -> str:
    return f" port {output['port']}" if "port" in output else ""
