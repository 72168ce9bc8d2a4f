"""One chain's segments brought up to date. Those that the user added stay where they are."""

from dataclasses import dataclass

from ..config.editor import Editor
from ..config.writing import as_typed, flow
from .addresses import Keys
from .importer import PixelPort
from .merge import merge, own_keys
from .notes import Notes
from .segments import Piece


@dataclass(eq=False)
class Entry:
    """A segment of the patch, with what xLights gave for it last and what it gives now."""

    keys: Keys | None = None
    last: Piece | None = None
    piece: Piece | None = None
    by_hand: bool = False

    @property
    def given(self) -> Keys | None:
        return self.last.keys if self.last else None


def read_entries(segments: list[Keys], last: list[Piece] | None) -> list[Entry]:
    entries, unmatched = [Entry(keys) for keys in segments], list(last or [])
    # The second pass finds those that the user has renamed.
    for names in (("name",), ("universe", "channel", "pixels")):
        for entry, keys in zip(entries, segments, strict=True):
            same = (
                p for p in unmatched if all(as_typed(p.keys.get(n)) == keys.get(n) for n in names)
            )
            if entry.last is None and (found := next(same, None)):
                entry.last = found
                unmatched.remove(found)
    for entry, keys in zip(entries, segments, strict=True):
        entry.by_hand = entry.last is None and (last is not None or not _looks_imported(keys))
    return entries


def _looks_imported(keys: Keys) -> bool:
    sized = "universe_size" in keys or "universe_sizes" in keys
    return sized and {"name", "pixels", "universe", "channel"} <= keys.keys()


def name_of(entry: Entry) -> str:
    return entry.last.name if entry.last else str((entry.keys or {}).get("name"))


def refresh(
    editor: Editor,
    index: int,
    port: PixelPort,
    entries: list[Entry],
    moved: dict[str, Entry],
    news: Notes,
) -> None:
    """`moved` has the entries of other chains, whose models may have come here."""
    path, entries = ("chains", index, "segments"), list(entries)
    wanted = _in_order(port, entries)
    for place, entry in enumerate(wanted):
        if entry.keys is None and entry.piece:
            editor.insert(path, place, carried(entry.piece, moved))
            entries.insert(place, entry)
            news.model(entry.piece.name, f"is added to {port.name}")
            continue
        if (old := entries.index(entry)) != place:
            editor.move((*path, old), place)
            entries.insert(place, entries.pop(old))
        if entry.keys is not None and entry.piece:
            merged = merge(entry.given, entry.keys, entry.piece.keys)
            editor.set((*path, place), merged.keys)
            if merged.replaced:
                editor.remark((*path, place), f"Before xLights changed it: {flow(merged.replaced)}")
                news.model(entry.piece.name, "takes xLights' new values; yours are in a comment")
            if merged.kept:
                text = f"keeps the patch's {' and '.join(merged.kept)}, which xLights has otherwise"
                news.model(entry.piece.name, text)
    for entry in entries[len(wanted) :]:
        if entry.last and not own_keys(entry.last.keys, entry.keys or {}):
            editor.remove((*path, len(wanted)), keep_comments=True)
            news.model(name_of(entry), f"has left {port.name}")
        else:
            editor.comment_out((*path, len(wanted)))
            news.model(name_of(entry), f"is not on {port.name} in xLights, so it is commented out")


def carried(piece: Piece, moved: dict[str, Entry]) -> Keys:
    """A new segment's keys, with the user's own if its model had a segment on another chain."""
    if (entry := moved.get(piece.name)) is None or entry.keys is None:
        return piece.keys
    mine = entry.keys if entry.last else piece.keys | own_keys(None, entry.keys)
    keys = merge(entry.given, mine, piece.keys).keys
    # A skip belongs to the wiring of the chain that it has left.
    return {k: v for k, v in (keys | {"skip": piece.keys.get("skip")}).items() if v is not None}


def _in_order(port: PixelPort, entries: list[Entry]) -> list[Entry]:
    ordered = []
    for piece in port.pieces:
        free = (entry for entry in entries if entry.piece is None and name_of(entry) == piece.name)
        ordered.append(entry := next(free, Entry()))
        entry.piece = piece
    place = 0
    for entry in entries:
        if entry.piece:
            place = ordered.index(entry) + 1
        elif entry.by_hand:
            ordered.insert(place, entry)
            place += 1
    return ordered
