"""Chooses the name, output and address of chains that are added to a draft."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import count

from universes.terms import SLOTS

from ..base.errors import UsageError
from ..pi.boards import BOARDS, Board
from ..pi.hats import Hat, find_hat
from ..pi.pinctrl import DPI_CLAIM
from ..setup.wiring import VIRTUAL, OutputKeys, dpi_outputs, free_outputs, pins_to_lock
from .address_keeper import set_first_ddp_offset
from .draft_addresses import SegmentAddress, addresses_in
from .draft_chains import TypedKeys, as_keys, chain_names, chains_in, listed_segments, name_of
from .draft_editor import DraftEditor
from .generated_comments import drop_spare_outputs

# Low enough for any supply, until the user sets the real one.
FIRST_LIMIT_MA = 2000
_FIRST_KEYS = {"chip": "sk6812-mini-e", "pixels": 50, "max_current_ma": FIRST_LIMIT_MA}
# These say which LEDs and channels a chain has, so a copy gets its own.
_NOT_COPIED = (
    "name",
    "output",
    "xlights_port",
    "universe",
    "channel",
    "ddp_channel",
    "universe_sizes",
)


def add_chains(
    editor: DraftEditor, number: int, like: int | None, board: Board | None, *, as_root: bool
) -> None:
    """Add chains at the end: copies of the chain `like`, or plain ones with the last one's chip."""
    chains = chains_in(editor)
    if like is None:
        keys = (
            _FIRST_KEYS | {"chip": chains[-1].get("chip", _FIRST_KEYS["chip"])}
            if chains
            else _FIRST_KEYS
        )
        base, driver = f"chain {len(chains)}", None
    else:
        keys, base = _copy_of(chains[like]), name_of(chains[like], like)
        driver = output_of(chains[like]).get("driver")
    outputs = _free_outputs(editor, number, driver, board, as_root=as_root)
    used = set(chain_names(editor))
    used |= as_keys(editor.get(("zones",))).keys()
    addresses = addresses_in(editor)
    for index, output, name in zip(count(len(chains)), outputs, _names_after(base, used)):
        universe, first_offset = _next_free_addresses(editor, addresses)
        editor.insert(("chains",), index, {"name": name, "output": output, **_at(keys, universe)})
        addresses = addresses_in(editor)
        added = next((each for each in addresses if each.place == (index, 0)), None)
        if added is None:
            raise UsageError("the patch has too many segments; use another Pi for the rest")
        follows_on = added.ddp is not None and first_offset in (None, added.ddp[0])
        if first_offset is not None and not follows_on:
            set_first_ddp_offset(editor, added.place, first_offset)
            addresses = addresses_in(editor)
    drop_spare_outputs(editor)


def _at(keys: TypedKeys, universe: int) -> TypedKeys:
    """Return a chain's keys, with its first segment at the start of a universe."""
    if not (segments := listed_segments(keys)):
        return keys | {"universe": universe}
    return keys | {"segments": [segments[0] | {"universe": universe}, *segments[1:]]}


def _copy_of(chain: TypedKeys) -> TypedKeys:
    keys = {key: value for key, value in chain.items() if key not in _NOT_COPIED}
    if segments := listed_segments(chain):
        keys["segments"] = [_copy_of(segment) for segment in segments]
    return keys


def _names_after(name: str, used: set[str]) -> Iterator[str]:
    """Yield unused names that count on from a name's number, or from 2 if it has none."""
    match = re.fullmatch(r"(.*?)([0-9]{1,6})", name)
    stem, last = (match[1], int(match[2])) if match else (f"{name} ", 1)
    return (each for number in count(last + 1) if (each := f"{stem}{number}") not in used)


def _next_free_addresses(
    editor: DraftEditor, addresses: list[SegmentAddress]
) -> tuple[int, int | None]:
    """Return the universe after all that are used, and the next DDP offset."""
    universes = [int(each.slots.max()) // SLOTS for each in addresses if each.slots is not None]
    # A segment with an error still holds the universe that it names, as do the master and controls.
    owners = [as_keys(editor.get(("master",))), *(chains := chains_in(editor))]
    zones = as_keys(editor.get(("zones",))).values()
    owners += [as_keys(as_keys(zone).get("control")) for zone in zones]
    owners += [segment for chain in chains for segment in listed_segments(chain)]
    typed = (str(keys.get("universe")) for keys in owners)
    universes += [int(text) for text in typed if re.fullmatch("[0-9]{1,5}", text)]
    offsets = [int(each.ddp.max()) + 1 for each in addresses if each.ddp is not None]
    return max(universes, default=0) + 1, max(offsets, default=None)


def output_of(chain: TypedKeys) -> TypedKeys:
    output = chain.get("output")
    keys = output if isinstance(output, dict) else {"driver": output}
    return keys | {"driver": str(keys.get("driver")).lower()}


def _free_outputs(
    editor: DraftEditor, number: int, driver: str | None, board: Board | None, *, as_root: bool
) -> list[OutputKeys]:
    """Return outputs for new chains. A virtual one is never given in place of a real one."""
    if driver == "virtual":
        return [VIRTUAL[0]] * number
    board, hat = board or BOARDS.get(str(editor.get(("board",))).lower()), _hat_of(editor)
    taken: set[str] = set()
    for output in map(output_of, chains_in(editor)):
        with suppress(ValueError, LookupError, TypeError):
            taken |= pins_to_lock(output, board, hat)
        if output["driver"] == "dpi":
            taken.add(DPI_CLAIM)
    if driver and not (board or hat or DPI_CLAIM in taken):
        raise UsageError("no board is known, so no pin can be chosen; set 'board' first")
    offers = (
        dpi_outputs(hat, taken)
        if driver == "dpi"
        else free_outputs(number, board, hat, taken, as_root=as_root)
    )
    if len(offers) < number:
        owner = hat or board
        can_free_more = not hat and DPI_CLAIM not in taken
        fix = "put the first chain on a dpi output" if can_free_more else "use another Pi too"
        raise UsageError(
            f"the {owner.title if owner else 'Pi'} has {len(offers)} free outputs, which is too "
            f"few; add fewer chains, or {fix}"
        )
    return [output for output, _ in offers[:number]]


def _hat_of(editor: DraftEditor) -> Hat | None:
    if (name := editor.get(("hat",))) is None:
        return None
    try:
        return find_hat(str(name))
    except ValueError:
        raise UsageError(
            "the HAT is not known, so no port can be chosen; mend 'hat' first"
        ) from None
