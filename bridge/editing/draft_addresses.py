"""Works out the addresses of a draft's segments, as far as its errors allow.

Only the keys that bear on an address are read, so a mistake in any other key hides nothing. A
segment whose own address keys are wrong has no known slots, and nor has any that follows on.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError

from universes.terms import SLOTS

from ..config.schema import MAX_LEDS, MAX_SEGMENTS, ChipDefinition, Inputs, Segment
from ..leds.chips import CHIPS, kind_of
from ..leds.mixer import WIDTHS
from ..patch.addressing import BadKey, Indexes, input_slots
from .draft_chains import (
    SegmentPlace,
    TypedKeys,
    as_keys,
    chains_in,
    listed_keys,
    listed_segments,
    name_of,
)
from .draft_editor import DraftEditor

_ADDRESS_KEYS = (
    *("pixels", "group", "input", "universe", "channel"),
    *("universe_size", "universe_sizes", "ddp_channel"),
)
UNKNOWN = -1


@dataclass(eq=False)
class SegmentAddress:
    """Where one segment's levels come from. The last four fields are None if they are not known."""

    place: SegmentPlace
    name: str
    # Its address keys.
    settings: Segment | None = None
    # The channels of one pixel.
    width: int | None = None
    slots: Indexes | None = None
    # For each slot, the offset in a DDP frame that sets it.
    ddp: Indexes | None = None


def addresses_in(editor: DraftEditor) -> list[SegmentAddress]:
    """Return the address of every segment, in the patch's order."""
    addresses: list[SegmentAddress] = []
    last_slot, leds = None, 0
    for place, name, keys in _segments(editor):
        if len(addresses) == MAX_SEGMENTS:
            break
        addresses.append(address := SegmentAddress(place, name))
        with suppress(ValidationError, BadKey, LookupError):
            own = {key: keys[key] for key in _ADDRESS_KEYS if key in keys}
            address.settings = settings = Segment.model_validate(own)
            address.width = WIDTHS[settings.input or _kind_of_chip(editor, keys.get("chip"))]
            if settings.pixels and (leds := leds + settings.pixels) <= MAX_LEDS:
                pixels = -(-settings.pixels // settings.group)
                address.slots = input_slots(settings, pixels, address.width, last_slot).ravel()
        last_slot = None if address.slots is None else int(address.slots[-1])
    _number_for_ddp(addresses, first_ddp_offset(editor))
    return addresses


def uses_ddp_channels(editor: DraftEditor) -> bool:
    """Return whether DDP is on, or the patch has sequences, which are numbered in the same way."""
    inputs, entries = _ddp_inputs(editor), listed_keys(editor.get(("schedule",)))
    return (
        not inputs
        or inputs.ddp is not None
        or editor.get(("standalone",)) is not None
        or any("sequence" in entry for entry in entries)
        or any("xlights_port" in chain for chain in chains_in(editor))
    )


def first_ddp_offset(editor: DraftEditor) -> int | None:
    if inputs := _ddp_inputs(editor):
        return inputs.ddp.first_channel - 1 if inputs.ddp else 0
    return None


def _ddp_inputs(editor: DraftEditor) -> Inputs | None:
    """Return the inputs with only the keys that number DDP, or None if those are wrong."""
    ddp = editor.get(("inputs", "ddp"))
    if isinstance(ddp, dict):
        ddp = {key: value for key, value in ddp.items() if key == "first_channel"}
    try:
        return Inputs.model_validate({"ddp": ddp})
    except ValidationError:
        return None


def _segments(editor: DraftEditor) -> Iterator[tuple[SegmentPlace, str, TypedKeys]]:
    """Yield each segment's place, name and keys, with those that it takes from its chain."""
    for index, chain in enumerate(chains_in(editor)):
        chain_name = name_of(chain, index)
        if not (segments := listed_segments(chain)):
            yield SegmentPlace(index, 0), chain_name, chain
        for number, segment in enumerate(segments):
            keys = chain | segment | {"chip": chain.get("chip")}
            if "universe_size" in segment and "universe_sizes" not in segment:
                keys.pop("universe_sizes", None)
            yield (
                SegmentPlace(index, number),
                str(segment.get("name") or f"{chain_name} {number + 1}"),
                keys,
            )


def _kind_of_chip(editor: DraftEditor, chip: object) -> str:
    """Return a chip's kind of emitters, or raise LookupError or ValidationError."""
    name = str(chip).strip().lower()
    for defined, keys in as_keys(editor.get(("chips",))).items():
        if defined.strip().lower() == name:
            own = {key: value for key, value in as_keys(keys).items() if key in ("like", "order")}
            definition = ChipDefinition.model_validate(own)
            return kind_of(definition.order or "") or CHIPS[definition.like].kind
    return CHIPS[name].kind


def _number_for_ddp(addresses: list[SegmentAddress], offset: int | None) -> None:
    """Set each `ddp`, by the rules of `plan_layout`. `offset` is the first, if it is known."""
    known = [address.slots for address in addresses if address.slots is not None]
    universes = np.array(sorted({number for slots in known for number in universes_of(slots)}))

    def positions(slots: Indexes) -> Indexes:
        places: Indexes = np.searchsorted(universes, slots // SLOTS) * SLOTS + slots % SLOTS
        return places

    is_read = np.zeros(len(universes) * SLOTS, np.bool_)
    offsets = np.full(len(is_read), UNKNOWN, np.int64)
    for address in addresses:
        if address.slots is None or address.settings is None:
            offset = None
            continue
        own = positions(address.slots)
        if address.settings.ddp_channel is None:
            own = own[~is_read[own]]
        else:
            offset = address.settings.ddp_channel - 1
        is_read[own] = True
        if offset is not None:
            offsets[own] = offset + np.arange(len(own))
            offset += len(own)
    for address in addresses:
        if address.slots is not None and UNKNOWN not in (ddp := offsets[positions(address.slots)]):
            address.ddp = ddp.astype(np.uint32)


def universes_of(slots: Indexes) -> list[int]:
    numbers = slots // SLOTS
    return list(numbers[np.diff(numbers, prepend=-1) != 0].tolist())
