"""Turns a show folder's two XML files into a draft of the patch. It runs in the worker process."""

from collections.abc import Iterable, Iterator

from ..base.errors import UsageError
from ..config.editor import Editor
from ..config.problems import PatchError
from ..leds.chips import CHIPS
from ..patch.sheet import Json
from ..pi.host import Host
from ..xlights.importer import ControllerNeeded, controller_names, import_show
from ..xlights.last_import import LAST_IMPORT_KEY
from ..xlights.portchips import ChipChoice
from ..xlights.show_reader import ShowFiles, parse_xml
from ..xlights.showfiles import LAYOUT, NETWORKS, ROOTS
from ..xlights.update import Update
from ..xlights.writer import (
    ORIGIN_KEY,
    SHOW_CHANNEL_KEY,
    first_import_notes,
    patch_text,
    playback_notes,
)
from .draft_forms import describe_draft
from .drafts import check_draft, hardware_of, is_root, plan_or_none
from .worker_protocol import MOST_CONTROLLERS

# A first import replaces these, and keeps every other key.
_IMPORTED_KEYS = ("version", "chains", SHOW_CHANNEL_KEY, ORIGIN_KEY, LAST_IMPORT_KEY)


def import_into_draft(request: Json, uploads: Iterator[Iterable[bytes]], host: Host) -> Json:
    """Import the uploaded files into the draft, and return what the page shows of the result.

    A draft that came from xLights is updated. In any other, the chains are replaced.
    """
    files, text = _show_files(uploads), request["text"]
    controller, plan = request.get("controller") or None, plan_or_none(text, host)
    if plan is None and _has_settings(text):
        raise UsageError("the patch has errors, and an import would lose settings; mend them first")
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
            text, notes = _with_settings(new_text, text), first_import_notes(show)
            notes += playback_notes(show, plan.patch.standalone if plan else None)
    except ControllerNeeded as error:
        return {"error": "Choose the controller that this Pi is.", "controllers": error.names}
    on_disk, running = request["on_disk"], request["running"]
    draft = describe_draft(check_draft(text, on_disk, host, running), on_disk, host, running)
    controllers = controller_names(files)[:MOST_CONTROLLERS]
    return {**draft, "notes": notes, "controller": show.controller.name, "controllers": controllers}


def _has_settings(text: str) -> bool:
    """Return whether a patch that does not load has chains or mistakes, and is not just empty."""
    try:
        editor = Editor(text)
    except PatchError:
        return True
    return bool(editor.get(("chains",))) or not isinstance(editor.get(()), dict | None)


def _show_files(uploads: Iterator[Iterable[bytes]]) -> ShowFiles:
    """Parse the two files. They are told apart by content, since a phone may have renamed them."""
    files = (parse_xml(chunks, "an uploaded file", *ROOTS.values()) for chunks in uploads)
    by_tag = {file.root.tag: file for file in files}
    if missing := [name for name, tag in ROOTS.items() if tag not in by_tag]:
        raise UsageError(f"{' and '.join(missing)} did not come; choose both files together")
    return ShowFiles(by_tag[ROOTS[NETWORKS]].root, by_tag[ROOTS[LAYOUT]].models)


def _with_settings(new_text: str, old: str) -> str:
    """Copy the settings that the import does not own from the old patch into the new one."""
    editor, before = Editor(new_text), Editor(old)
    for key, value in (before.get(()) or {}).items():
        if key not in _IMPORTED_KEYS:
            editor.set((key,), _merged(value, editor.get((key,))))
    return editor.text


def _merged(old: object, new: object) -> object:
    """Merge two YAML values, mappings key by key. Where both have a value, the new one wins."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: _merged(old.get(key), new.get(key)) for key in old | new}
    return old if new is None else new
