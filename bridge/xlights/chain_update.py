"""One chain's segments brought up to date. Those that the user added stay where they are."""

from dataclasses import dataclass

from ..config.editor import Editor
from ..config.writing import as_typed, flow
from .addresses import Keys
from .importer import PixelPort
from .merge import merge, user_keys
from .notes import Notes
from .segments import ImportedSegment


@dataclass(eq=False)
class PatchSegment:
    """A segment of the patch, with what xLights gave for it last and what it gives now."""

    keys: Keys | None = None
    last: ImportedSegment | None = None
    new: ImportedSegment | None = None
    added_by_user: bool = False

    @property
    def last_keys(self) -> Keys | None:
        return self.last.keys if self.last else None


def match_segments(segments: list[Keys], last: list[ImportedSegment] | None) -> list[PatchSegment]:
    items, unmatched = [PatchSegment(keys) for keys in segments], list(last or [])
    # The second pass finds those that the user has renamed.
    for key_names in (("name",), ("universe", "channel", "pixels")):
        for item, keys in zip(items, segments, strict=True):
            matches = (
                imported
                for imported in unmatched
                if all(as_typed(imported.keys.get(key)) == keys.get(key) for key in key_names)
            )
            if item.last is None and (match := next(matches, None)):
                item.last = match
                unmatched.remove(match)
    for item, keys in zip(items, segments, strict=True):
        item.added_by_user = item.last is None and (last is not None or not _looks_imported(keys))
    return items


def _looks_imported(keys: Keys) -> bool:
    sized = "universe_size" in keys or "universe_sizes" in keys
    return sized and {"name", "pixels", "universe", "channel"} <= keys.keys()


def model_name(item: PatchSegment) -> str:
    return item.last.name if item.last else str((item.keys or {}).get("name"))


def update_segments(
    editor: Editor,
    index: int,
    port: PixelPort,
    items: list[PatchSegment],
    on_other_chains: dict[str, PatchSegment],
    notes: Notes,
) -> None:
    """`moved` has the entries of other chains, whose models may have come here."""
    path, items = ("chains", index, "segments"), list(items)
    wanted = _in_wire_order(port, items)
    for position, item in enumerate(wanted):
        if item.keys is None and item.new:
            editor.insert(path, position, new_segment_keys(item.new, on_other_chains))
            items.insert(position, item)
            notes.model(item.new.name, f"is added to {port.name}")
            continue
        if (old := items.index(item)) != position:
            editor.move((*path, old), position)
            items.insert(position, items.pop(old))
        if item.keys is not None and item.new:
            merged = merge(item.last_keys, item.keys, item.new.keys)
            editor.set((*path, position), merged.keys)
            if merged.replaced:
                editor.remark(
                    (*path, position), f"Before xLights changed it: {flow(merged.replaced)}"
                )
                notes.model(item.new.name, "takes xLights' new values; yours are in a comment")
            if merged.kept:
                text = f"keeps the patch's {' and '.join(merged.kept)}, which xLights has otherwise"
                notes.model(item.new.name, text)
    for item in items[len(wanted) :]:
        if item.last and not user_keys(item.last.keys, item.keys or {}):
            editor.remove((*path, len(wanted)), keep_comments=True)
            notes.model(model_name(item), f"has left {port.name}")
        else:
            editor.comment_out((*path, len(wanted)))
            notes.model(
                model_name(item), f"is not on {port.name} in xLights, so it is commented out"
            )


def new_segment_keys(new: ImportedSegment, on_other_chains: dict[str, PatchSegment]) -> Keys:
    """A new segment's keys, with the user's own if its model had a segment on another chain."""
    if (item := on_other_chains.get(new.name)) is None or item.keys is None:
        return new.keys
    in_patch = item.keys if item.last else new.keys | user_keys(None, item.keys)
    keys = merge(item.last_keys, in_patch, new.keys).keys
    # A skip belongs to the wiring of the chain that it has left.
    return {k: v for k, v in (keys | {"skip": new.keys.get("skip")}).items() if v is not None}


def _in_wire_order(port: PixelPort, items: list[PatchSegment]) -> list[PatchSegment]:
    ordered = []
    for new in port.segments:
        candidates = (item for item in items if item.new is None and model_name(item) == new.name)
        ordered.append(item := next(candidates, PatchSegment()))
        item.new = new
    position = 0
    for item in items:
        if item.new:
            position = ordered.index(item) + 1
        elif item.added_by_user:
            ordered.insert(position, item)
            position += 1
    return ordered
