"""Turns a show folder's two XML files into a draft of the patch. It runs in the worker process."""

from collections.abc import Iterable, Iterator

from ..base.errors import UsageError
from ..config.editor import Editor
from ..leds.chips import CHIPS
from ..patch.sheet import Json
from ..pi.host import Host
from ..xlights.importer import ControllerNeeded, import_show
from ..xlights.portchips import ChipChoice
from ..xlights.showfiles import LAYOUT, NETWORKS, ROOTS, ShowFiles, parse_xml
from ..xlights.update import Update
from ..xlights.writer import first_import_notes, patch_text
from .drafts import check_draft, hardware_of, is_root, plan_or_none

# Settings that an import knows nothing about. They stay when it replaces the chains.
_KEPT_SETTINGS = ("name", "inputs", "web", "supplies", "chips", "master")


def import_into_draft(request: Json, uploads: Iterator[Iterable[bytes]], host: Host) -> Json:
    """Import the uploaded files into the draft, and return what the page shows of the result.

    A draft that came from xLights is updated. In any other, the chains are replaced.
    """
    files, text = _show_files(uploads), request["text"]
    controller, plan = request.get("controller") or None, plan_or_none(text, host)
    chips = ChipChoice(all_ports=CHIPS.get(request.get("chip") or ""))
    try:
        if plan and any(chain.settings.xlights_port is not None for chain in plan.chains):
            update = Update(text, "patch", host.board, as_root=is_root(host))
            show = update.read_show(files, controller, None, chips)
            text = update.text(show)
            notes = [*show.notes, *update.notes]
        else:
            show = import_show(files, controller, None, chips)
            board, hat = hardware_of(plan, host)
            new_text = patch_text(show, board, hat, as_root=is_root(host))
            text, notes = _with_settings(new_text, text if plan else ""), first_import_notes(show)
    except ControllerNeeded as error:
        return {"error": "Choose the controller that this Pi is.", "controllers": error.names}
    return {**check_draft(text, request["on_disk"], host), "notes": notes}


def _show_files(uploads: Iterator[Iterable[bytes]]) -> ShowFiles:
    """Parse the two files. They are told apart by content, since a phone may have renamed them."""
    roots = (parse_xml(chunks, "an uploaded file", *ROOTS.values()) for chunks in uploads)
    by_tag = {root.tag: root for root in roots}
    if missing := [name for name, tag in ROOTS.items() if tag not in by_tag]:
        raise UsageError(f"{' and '.join(missing)} did not come; choose both files together")
    return ShowFiles(by_tag[ROOTS[NETWORKS]], by_tag[ROOTS[LAYOUT]])


def _with_settings(new_text: str, old: str) -> str:
    """Copy the kept settings from the old patch into the new one."""
    editor, before = Editor(new_text), Editor(old)
    for key in _KEPT_SETTINGS:
        editor.set((key,), _merged(before.get((key,)), editor.get((key,))))
    return editor.text


def _merged(old: object, new: object) -> object:
    """Merge two YAML values, mappings key by key. Where both have a value, the new one wins."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: _merged(old.get(key), new.get(key)) for key in old | new}
    return old if new is None else new
