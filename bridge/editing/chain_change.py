"""Changes a draft's chains and segments, and keeps the addresses of all the others."""

from dataclasses import replace

from pydantic import ValidationError

from ..base.errors import UsageError, quoted
from ..config.problems import KeyPath
from ..config.schema import Segment
from ..config.writing import as_typed
from ..pi.boards import Board
from .address_keeper import AddressKeeper
from .draft_chains import (
    SegmentPlace,
    chain_at,
    chain_names,
    listed_segments,
    name_of,
    segment_path,
)
from .draft_editor import DraftEditor
from .generated_comments import drop_outdated_comments
from .named_items import update_uses_of_chain
from .new_chains import add_chains
from .overlaps import move_ddp_along, move_others_along

# These belong to the first segment, once a chain has a list of them.
_PLACE_KEYS = (
    "pixels",
    "universe",
    "channel",
    "ddp_channel",
    "skip",
    "reverse",
    "zigzag",
    "zigzag_whole_runs",
    "columns",
)
# The second part of a split segment does not take these from the first.
_START_KEYS = ("name", "universe", "channel", "ddp_channel", "skip")


class ChainChange:
    """One change to a draft's chains. Call one of its methods, once."""

    def __init__(self, editor: DraftEditor) -> None:
        self._editor, self.keeper = editor, AddressKeeper(editor)
        self._kept = self.keeper.kept

    def add(self, number: int, like: int | None, board: Board | None, *, as_root: bool) -> None:
        if like is not None:
            chain_at(self._editor, like)
        add_chains(self._editor, number, like, board, as_root=as_root)
        self._kept += [[] for _ in range(number)]

    def add_segment(self, chain: int, pixels: int) -> None:
        count = self._list_segments(chain)
        drop_outdated_comments(self._editor, chain, ("pixels",))
        self._insert_segment(SegmentPlace(chain, count), {"pixels": pixels})
        self._kept[chain].append(None)
        self.keeper.pin_moved()

    def remove(self, chain: int, segment: int | None) -> None:
        editor = self._editor
        path = segment_path(editor, SegmentPlace(chain, segment or 0))
        if segment is None:
            self._name_unnamed_chains(range(chain + 1, len(self._kept)))
            update_uses_of_chain(editor, name_of(chain_at(editor, chain), chain), None)
            editor.remove(("chains", chain))
            del self._kept[chain]
        elif len(self._kept[chain]) == 1:
            raise UsageError("a chain needs one segment at least; remove the chain instead")
        else:
            drop_outdated_comments(editor, chain, ("pixels",))
            editor.remove(path)
            del self._kept[chain][segment]
        self.keeper.pin_moved()

    def move(self, chain: int, segment: int | None, to: int) -> None:
        path = segment_path(self._editor, SegmentPlace(chain, segment or 0))
        if segment is None:
            chain_at(self._editor, to)
            self._name_unnamed_chains(range(min(chain, to), max(chain, to) + 1))
            self._editor.move(("chains", chain), to)
            self._kept.insert(to, self._kept.pop(chain))
        elif segment_path(self._editor, SegmentPlace(chain, to)) != path:
            self._editor.move(path, to)
            self._kept[chain].insert(to, self._kept[chain].pop(segment))
        self.keeper.pin_moved()

    def resize(self, place: SegmentPlace, pixels: int) -> None:
        self.set(place.chain, (*segment_path(self._editor, place)[2:], "pixels"), pixels)

    def split(self, place: SegmentPlace, after: int) -> None:
        editor = self._editor
        segment_path(editor, place)
        whole = self._kept[place.chain][place.segment]
        self._list_segments(place.chain)
        path = segment_path(editor, place)
        settings = self._layout_of(place)
        if not (whole and whole.width and whole.slots is not None and settings and settings.pixels):
            raise UsageError("the segment has errors; mend them before it is split")
        rest = settings.pixels - after
        if rest < 1 or settings.zigzag or after % settings.group or rest % settings.group:
            raise UsageError(
                f"{quoted(whole.name)} can be split only within its {settings.pixels} pixels, "
                "between whole groups, and with no zigzag"
            )
        keys = {key: value for key, value in editor.get(path).items() if key not in _START_KEYS}
        skip = {"skip": 0} if "skip" in chain_at(editor, place.chain) else {}
        editor.set((*path, "pixels"), after)
        self._insert_segment(
            SegmentPlace(place.chain, place.segment + 1), keys | {"pixels": rest} | skip
        )
        cut = (rest if settings.reverse else after) // settings.group * whole.width
        self._kept[place.chain][place.segment : place.segment + 1] = [
            replace(
                whole, slots=whole.slots[part], ddp=None if whole.ddp is None else whole.ddp[part]
            )
            for part in (slice(cut), slice(cut, None))[:: -1 if settings.reverse else 1]
        ]
        self.keeper.pin_moved()

    def make_room(self, place: SegmentPlace) -> None:
        segment_path(self._editor, place)
        # The others are pinned by a keeper of their own, so that this one reports what has moved.
        others = AddressKeeper(self._editor)
        for moved in move_others_along(self._editor, place):
            others.release(*moved)
        others.pin_moved()
        move_ddp_along(self._editor, place, self.keeper.before)

    def set(self, chain: int, keys: KeyPath, value: object) -> None:
        """Set a key of a chain, or of one of its segments."""
        editor, path = self._editor, ("chains", chain, *keys)
        chain_at(editor, chain)
        match keys:
            case () | ("segments",) | ("segments", _):
                raise UsageError("set one key at a time, or add, remove or split instead")
            case ("name",):
                self._rename(chain, value)
                return
            case ("segments", int(segment), *_):
                segment_path(editor, SegmentPlace(chain, segment))
                self.keeper.release(chain, segment)
            case _:
                self.keeper.release(chain)
        if as_typed(value) != editor.get(path):
            drop_outdated_comments(editor, chain, keys)
            editor.set(path, value)
        self.keeper.pin_moved()

    def set_order_and_length(self, name: str, order: str, pixels: int) -> None:
        """Give all of a chain one colour order, and fit its last segment to a total length."""
        editor = self._editor
        names = chain_names(editor)
        if name not in names:
            raise UsageError(f"the patch has no chain {quoted(name)} now; check it again")
        chain = names.index(name)
        *earlier, last = (each for each in self.keeper.before if each.place.chain == chain)
        taken = sum(each.settings.pixels or 0 for each in earlier if each.settings)
        if pixels <= taken:
            raise UsageError(
                f"{quoted(name)} ends at pixel {pixels}, before its last segment; shorten or "
                "remove segments"
            )
        for index in range(len(listed_segments(chain_at(editor, chain)))):
            editor.set(("chains", chain, "segments", index, "order"), None)
        drop_outdated_comments(editor, chain, ("order",))
        editor.set(("chains", chain, "order"), order)
        self.resize(last.place, pixels - taken)

    def _rename(self, chain: int, value: object) -> None:
        editor = self._editor
        names = chain_names(editor)
        old, new = name_of(chain_at(editor, chain), chain), name_of({"name": value}, chain)
        if not isinstance(value, str | None):
            raise UsageError("give the name as text")
        if new != old and (new in names or editor.get(("zones", new)) is not None):
            raise UsageError(f"a chain or a zone is already named {quoted(new)}; give another name")
        editor.set(("chains", chain, "name"), value)
        if new != old and names.count(old) == 1:
            update_uses_of_chain(editor, old, new)

    def _name_unnamed_chains(self, indexes: range) -> None:
        """Write down the names of chains that are named by a place which is about to change."""
        for index in indexes:
            if "name" not in (keys := chain_at(self._editor, index)):
                self._editor.set(("chains", index, "name"), name_of(keys, index))

    def _list_segments(self, chain: int) -> int:
        """Give a chain a list of segments if it has none, and return its length."""
        keys = chain_at(self._editor, chain)
        if segments := listed_segments(keys):
            return len(segments)
        first = {key: keys[key] for key in _PLACE_KEYS if key in keys}
        self._editor.set(("chains", chain, "segments"), [first])
        for key in first:
            self._editor.set(("chains", chain, key), None)
        return 1

    def _insert_segment(self, place: SegmentPlace, keys: dict[str, object]) -> None:
        self._editor.insert(("chains", place.chain, "segments"), place.segment, keys)

    def _layout_of(self, place: SegmentPlace) -> Segment | None:
        """Return the keys that say which pixel each of a segment's LEDs shows."""
        chain = chain_at(self._editor, place.chain)
        keys = chain | listed_segments(chain)[place.segment]
        try:
            names = ("pixels", "group", "zigzag", "reverse", "columns")
            return Segment.model_validate({name: keys[name] for name in names if name in keys})
        except ValidationError:
            return None
