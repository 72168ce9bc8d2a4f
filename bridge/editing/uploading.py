"""An upload from xLights as the patch's next text. This runs in the worker."""

from ..base.errors import UsageError
from ..config.editor import Editor
from ..config.problems import PatchError
from ..leds.chips import CHIPS
from ..patch.sheet import Json
from ..pi.host import Host
from ..xlights.update import Update
from ..xlights.upload import IncompleteUpload, current_outputs, read_upload
from ..xlights.upload_json import outputs_document
from .drafts import is_root, judged

# A patch with no chains does not load, so one stands in while it is updated.
_PLACEHOLDER_CHAIN = {
    "name": "-",
    "chip": next(iter(CHIPS)),
    "output": "virtual",
    "pixels": 1,
    "universe": 1,
}


def uploaded(request: Json, host: Host) -> Json:
    on_disk, outputs = request["on_disk"], request.get("outputs")
    try:
        editor = Editor(on_disk)
        if is_empty := not editor.get(("chains",)):
            editor.insert(("chains",), 0, _PLACEHOLDER_CHAIN)
        update = Update(editor.text, "patch", host.board, as_root=is_root(host))
    except PatchError as error:
        raise UsageError(f"the patch has errors; mend them, and upload again: {error}") from None
    try:
        if is_empty and outputs is None:
            raise IncompleteUpload("the patch has no chains", "Output")
        show = read_upload(update, outputs, request.get("inputs"))
    except IncompleteUpload as error:
        return {"error": str(error), "waits": True}
    before = editor.text
    editor.rewrite(update.text(show))
    if is_empty:
        editor.remove(("chains", 0))
    elif show.ports and not update.chains:
        for chain in update.plan.chains:
            update.notes.model(chain.name, "has no xlights_port, so it stays as it is")
    notes = [*update.notes, *show.notes]
    changed = editor.text != before
    if changed and judged(editor.text, on_disk, host)["boot"]:
        notes.insert(0, "its outputs need boot changes: open Set up, and press Apply and reboot")
    return {
        "text": editor.text if changed else on_disk,
        "notes": notes,
        "notes_until_inputs": update.ddp_notes,
    }


def port_settings(request: Json, host: Host) -> Json:
    try:
        return current_outputs(Update(request["on_disk"], "patch", host.board))
    except PatchError:
        return outputs_document({})
