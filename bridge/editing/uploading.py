"""Turns an upload from xLights into the patch's new text. It runs in the worker process."""

from ..base.errors import UsageError
from ..config.editor import Editor
from ..config.problems import PatchError
from ..leds.chips import CHIPS
from ..patch.load import plan_from_text
from ..patch.sheet import Json
from ..pi.host import Host
from ..setup.starter import is_unused_starter
from ..xlights.update import Update
from ..xlights.upload import IncompleteUpload, current_outputs, read_upload
from ..xlights.upload_json import outputs_document
from .drafts import check_draft, is_root

# A patch with no chains does not load, so it gets this chain for the time of the update.
_PLACEHOLDER_CHAIN = {
    "name": "-",
    "chip": next(iter(CHIPS)),
    "output": "virtual",
    "pixels": 1,
    "universe": 1,
}


def apply_upload(request: Json, host: Host) -> Json:
    """Apply the request's `outputs`, `inputs` or both to the patch in `on_disk`.

    The answer has the new `text`, its `changes` in words, the `notes` for the user, and
    `notes_until_inputs`: those of the notes that stop being true once inputs are uploaded. If the
    other Upload button must be pressed first, the answer has only `error` and `waits`.
    """
    on_disk, outputs = request["on_disk"], request.get("outputs")
    try:
        editor = Editor(on_disk)
        if outputs is not None and _has_only_the_starter_chain(editor, host):
            editor.remove(("chains", 0))
        if is_empty := not editor.get(("chains",)):
            editor.insert(("chains",), 0, _PLACEHOLDER_CHAIN)
        update = Update(editor.text, "patch", host.board, as_root=is_root(host))
    except PatchError as error:
        raise UsageError(f"the patch has errors; fix them, and upload again: {error}") from None
    try:
        if is_empty and outputs is None:
            raise IncompleteUpload("the patch has no chains", "Output")
        imported = read_upload(update, outputs, request.get("inputs"))
    except IncompleteUpload as error:
        return {"error": str(error), "waits": True}
    before = editor.text
    editor.rewrite(update.text(imported))
    if is_empty:
        editor.remove(("chains", 0))
    elif imported.ports and not update.chains:
        for chain in update.plan.chains:
            update.notes.model(chain.name, "has no xlights_port, so it stays as it is")
    notes = [*update.notes, *imported.notes]
    changed = editor.text != before
    draft = check_draft(editor.text, on_disk, host) if changed else None
    if draft and draft["boot"]:
        notes.insert(0, "its outputs need boot changes: open Set up, and press Apply and reboot")
    return {
        "text": editor.text if changed else on_disk,
        "notes": notes,
        "changes": draft["summary"] if draft else [],
        "notes_until_inputs": update.ddp_notes,
    }


def _has_only_the_starter_chain(editor: Editor, host: Host) -> bool:
    """Return whether an upload may replace the one chain, which would otherwise keep its pin."""
    if editor.get(("chains", 0, "name")) != "strip":
        return False
    return is_unused_starter(editor.text, plan_from_text(editor.text, board=host.board))


def port_settings(request: Json, host: Host) -> Json:
    """Return the port settings that xLights reads back. A patch with errors has no ports."""
    try:
        return current_outputs(Update(request["on_disk"], "patch", host.board))
    except PatchError:
        return outputs_document({})
