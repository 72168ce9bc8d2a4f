"""Brings one chain's segments up to date with its port in xLights.

Segments are put in the port's wire order, and their keys are merged. Those that the user added stay
where they are. One whose model has left the port is removed. It is commented out instead if the
user has changed it, or if there is no record to tell by.
"""

from dataclasses import dataclass

from ..config.editor import Editor
from ..config.writing import as_typed, flow_yaml
from .addresses import Keys
from .imported_segment import ImportedSegment
from .importer import PixelPort
from .merge import merge, user_keys
from .notes import Notes

_NODE_LAYOUT_KEYS = ("input", "order", "skip", "group", "reverse", "zigzag")


@dataclass(eq=False)
class PatchSegment:
    """A segment of the patch, with what xLights gave for it last time and this time."""

    # Its keys in the patch. None for a segment that is yet to be added.
    keys: Keys | None = None
    last: ImportedSegment | None = None
    new: ImportedSegment | None = None
    added_by_user: bool = False

    @property
    def last_keys(self) -> Keys | None:
        return self.last.keys if self.last else None


def match_segments(segments: list[Keys], last: list[ImportedSegment] | None) -> list[PatchSegment]:
    """Pair each of a chain's segments with its record from the last import, if it has one."""
    items = [PatchSegment(keys) for keys in segments]
    unmatched = list(last or [])
    # The second pass matches by address and length, to find the segments that the user renamed.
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
    """Say whether a segment has the keys that an import always writes."""
    sized = "universe_size" in keys or "universe_sizes" in keys
    return sized and {"name", "pixels", "universe", "channel"} <= keys.keys()


def model_name(item: PatchSegment) -> str:
    """Return the name that xLights has for this segment, even if the user has renamed it."""
    return item.last.name if item.last else str((item.keys or {}).get("name"))


def update_segments(
    editor: Editor,
    index: int,
    port: PixelPort,
    items: list[PatchSegment],
    on_other_chains: dict[str, PatchSegment],
    notes: Notes,
) -> None:
    """Edit the segments of the chain at `index` to match its port.

    `on_other_chains` has the segments of other chains by model name, since their models may have
    moved to this port.
    """
    path = ("chains", index, "segments")
    items = list(items)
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
            merged = merge(item.last_keys, _keys_to_merge(item, item.new), item.new.keys)
            editor.set((*path, position), merged.keys)
            was, now = item.keys.get("universe"), as_typed(merged.keys.get("universe"))
            if item.last is None and was not in (None, now):
                notes.model(item.new.name, f"moves from universe {was} to universe {now}")
            if merged.replaced:
                editor.add_comment(
                    (*path, position), f"Before xLights changed it: {flow_yaml(merged.replaced)}"
                )
                notes.model(item.new.name, "takes xLights' new values; yours are in a comment")
            if merged.kept:
                kept = " and ".join(merged.kept)
                notes.model(item.new.name, f"keeps the patch's {kept}, though xLights differs")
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
    """Return a new segment's keys, with the user's changes if its model was on another chain."""
    if (item := on_other_chains.get(new.name)) is None or item.keys is None:
        return new.keys
    in_patch = _keys_to_merge(item, new)
    if not item.last:
        in_patch = new.keys | user_keys(None, in_patch)
    keys = merge(item.last_keys, in_patch, new.keys).keys
    # The old `skip` describes the wiring of the old chain, so it does not move with the model.
    return {k: v for k, v in (keys | {"skip": new.keys.get("skip")}).items() if v is not None}


def _keys_to_merge(item: PatchSegment, new: ImportedSegment) -> Keys:
    """Return a segment's keys in the patch, less those that would misplace one-channel nodes.

    A patch with no record may give each such node a whole LED. Its layout keys then came from
    xLights, and count nodes, so they must not be kept as the user's.
    """
    keys = item.keys or {}
    if item.last is None and new.is_byte_run and keys.get("input") == "dimmer":
        return {key: value for key, value in keys.items() if key not in _NODE_LAYOUT_KEYS}
    return keys


def _in_wire_order(port: PixelPort, items: list[PatchSegment]) -> list[PatchSegment]:
    """Return the segments that the chain should have, in order, and set `new` on those of the port.

    One that the user added follows the same segment as before.
    """
    ordered = []
    for new in port.segments:
        candidates = (item for item in items if item.new is None and model_name(item) == new.name)
        item = next(candidates, PatchSegment())
        item.new = new
        ordered.append(item)
    position = 0
    for item in items:
        if item.new:
            position = ordered.index(item) + 1
        elif item.added_by_user:
            ordered.insert(position, item)
            position += 1
    return ordered
