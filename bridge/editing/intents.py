"""Carries out a person's intents on a draft."""

from ..base.errors import UsageError
from ..config.problems import KeyPath
from ..pi.boards import Board
from . import intent_types as intents
from . import named_items
from .chain_change import ChainChange
from .draft_chains import SegmentPlace, as_keys, chain_at
from .draft_editor import DraftEditor
from .look_forms import changed_look, changed_loss

# For these keys "none" is a name like any other.
_NAME_KEYS = ("name", "supply", "look", "sequence", "play")
# A section means nothing once one of these has gone.
_ESSENTIAL_KEYS = (("standalone", "play"), ("master", "universe"))


def apply_intents(
    text: str, wanted: list[intents.Intent], board: Board | None, *, as_root: bool
) -> tuple[str, list[str]]:
    """Return the text after the intents, and a sentence for each other segment that has moved."""
    editor, moves = DraftEditor(text), list[str]()
    for intent in wanted:
        change = ChainChange(editor)
        _apply(intent, editor, change, board, as_root)
        moves += change.keeper.moves()
    return editor.text, moves


def _apply(
    intent: intents.Intent,
    editor: DraftEditor,
    change: ChainChange,
    board: Board | None,
    as_root: bool,
) -> None:
    match intent:
        case intents.Add():
            change.add(intent.count, None, board, as_root=as_root)
        case intents.Duplicate():
            change.add(intent.count, intent.chain, board, as_root=as_root)
        case intents.AddSegment():
            change.add_segment(intent.chain, intent.pixels)
        case intents.Remove():
            change.remove(intent.chain, intent.segment)
        case intents.Move():
            change.move(intent.chain, intent.segment, intent.to)
        case intents.Resize():
            change.resize(SegmentPlace(intent.chain, intent.segment), intent.pixels)
        case intents.Split():
            change.split(SegmentPlace(intent.chain, intent.segment), intent.after)
        case intents.MakeRoom():
            change.make_room(SegmentPlace(intent.chain, intent.segment))
        case intents.AcceptCheck():
            change.set_order_and_length(intent.name, intent.order, intent.pixels)
        case intents.Set():
            _set(editor, change, tuple(intent.path), intent.value)
        case intents.SetLook():
            path = tuple(intent.path)
            _set(editor, change, path, changed_look(editor.get(path), intent.changes))
        case intents.SetLoss():
            loss = changed_loss(chain_at(editor, intent.chain).get("on_loss"), intent.changes)
            change.set(intent.chain, ("on_loss",), loss)
        case intents.AddItem():
            named_items.add_item(editor, intent.section, intent.name)
        case intents.RenameItem():
            named_items.rename_item(editor, intent.section, intent.name, intent.to)
        case intents.RemoveItem():
            named_items.remove_item(editor, intent.section, intent.name)
        case intents.AddEntry():
            named_items.add_schedule_entry(editor)
        case intents.DarkenEntry():
            _set(editor, change, ("schedule", intent.entry, "look"), named_items.dark_look(editor))
        case intents.RemoveEntry():
            named_items.remove_schedule_entry(editor, intent.entry)


def _set(editor: DraftEditor, change: ChainChange, path: KeyPath, value: object) -> None:
    if isinstance(value, str) and value.strip().lower() == "none" and path[-1] not in _NAME_KEYS:
        value = None
    match path:
        case ("chains", int(chain), *keys):
            change.set(chain, tuple(keys), value)
        case ("chains", *_):
            raise UsageError("set one key of one chain at a time, or add or remove chains instead")
        case ("schedule", int(), "look" | "sequence" as key) if value is not None:
            editor.set(path, value)
            for other in ("sequence", "loop") if key == "look" else ("look",):
                editor.set((*path[:-1], other), None)
        case _:
            # A key such as `inputs.ddp.first_channel` is meant to move every chain.
            editor.set(path, value)
            _remove_empty_sections(editor, path)


def _remove_empty_sections(editor: DraftEditor, path: KeyPath) -> None:
    """Remove the section around a key that has gone, if it cannot do without it."""
    if editor.get(path) is None and path[0] == "zones" and path[2:] == ("control", "universe"):
        editor.set(path[:3], None)
    if editor.get(path) is None and len(path) == 2:
        is_empty = path[0] == "location" and not as_keys(editor.get(path[:1]))
        if is_empty or path in _ESSENTIAL_KEYS:
            editor.set(path[:1], None)
