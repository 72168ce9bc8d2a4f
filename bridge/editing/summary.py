"""Says in a person's words what one patch changes from another."""

from collections.abc import Iterator, Mapping

from ..base.errors import amps, listed, quoted, spans
from ..patch.addressing import address_of
from ..patch.plan import ChainPlan, Plan
from ..patch.renames import renamed_chains
from ..patch.sheet import first_ddp_channels_of
from .setting_words import (
    BRIDGE_SECTIONS,
    BRIDGE_SETTINGS,
    CHAIN_SETTINGS,
    SEGMENT_SETTINGS,
    value_words,
)


def summary(old: Plan | None, new: Plan) -> Iterator[str]:
    """Yield a sentence for each chain that is added, changed or removed, then for other keys."""
    before = {chain.name: chain for chain in old.chains} if old else {}
    # The outline of an oversized patch has no addresses, so only its keys can be compared.
    planned = old if old and old.transfers else None
    old_names = renamed_chains(planned, new) if planned else {}
    ddp_moves = _ddp_moves(planned, new, old_names) if planned else {}
    kept = []
    for chain in new.chains:
        if (previous := before.pop(old_names.get(chain.name, chain.name), None)) is None:
            yield _added(chain)
            continue
        kept.append(previous.index)
        if previous.name != chain.name:
            yield f"Renames {quoted(previous.name)} to {quoted(chain.name)}."
        if changes := [*_chain_changes(previous, chain), *ddp_moves.get(chain, ())]:
            yield f"{quoted(chain.name)}: {'; '.join(changes)}."
    yield from (f"Removes {quoted(name)}." for name in before)
    if kept != sorted(kept):
        yield "Changes the order of the chains."
    if old:
        yield from _other_changes(old, new)


def _added(chain: ChainPlan) -> str:
    limited = chain.settings.max_current_ma or chain.settings.supply
    return (
        f"Adds {quoted(chain.name)}: {chain.leds} x {chain.chip.name} on {_output(chain)}, "
        f"universe {spans(chain.universes)}{'' if limited else ', with no current limit'}."
    )


def _output(chain: ChainPlan) -> str:
    return f"{chain.settings.output.driver} {chain.settings.output.place}".strip()


def _slots(chain: ChainPlan) -> bytes:
    return b"".join(segment.slots.tobytes() for segment in chain.segments)


def _chain_changes(old: ChainPlan, new: ChainPlan) -> Iterator[str]:
    if old.settings.output != new.settings.output:
        yield f"moves from {_output(old)} to {_output(new)}"
    if old.segments:
        yield from _layout_changes(old, new)
    elif old.settings.pixels != new.settings.pixels:
        yield f"it now has {new.leds} LEDs"
    yield from _changed_settings(old.settings, new.settings, CHAIN_SETTINGS, "its")
    pairs = list(zip(old.segments, new.segments, strict=False))
    changes = (
        change
        for previous, segment in (pairs if len(old.segments) == len(new.segments) else pairs[:1])
        for change in _changed_settings(
            previous.settings, segment.settings, SEGMENT_SETTINGS, "its"
        )
    )
    yield from dict.fromkeys(changes)


def _layout_changes(old: ChainPlan, new: ChainPlan) -> Iterator[str]:
    if old.leds != new.leds:
        yield f"{old.leds} LEDs become {new.leds}"
    if len(old.segments) != len(new.segments):
        yield f"it now has {len(new.segments)} segment{'s' * (len(new.segments) > 1)}"
    if old.universes != new.universes:
        yield f"universe {spans(old.universes)} becomes {spans(new.universes)}"
    before, after = _slots(old), _slots(new)
    if (first := int(new.segments[0].slots[0, 0])) != old.segments[0].slots[0, 0]:
        yield "it now starts at universe {}, channel {}".format(*address_of(first))
    elif not (before.startswith(after) or after.startswith(before)):
        yield "some of its channels move"


def _ddp_moves(old: Plan, new: Plan, old_names: Mapping[str, str]) -> dict[ChainPlan, list[str]]:
    """Describe each chain whose first DDP channel has changed, if the patch has a use for those."""
    if not (new.patch.inputs.ddp or new.patch.plays_sequences):
        return {}
    before, after = _first_ddp_channels(old), _first_ddp_channels(new)
    return {
        chain: [f"its DDP channels now start at {after[chain.name]}"]
        for chain in new.chains
        if before.get(old_names.get(chain.name, chain.name)) not in (None, after[chain.name])
    }


def _first_ddp_channels(plan: Plan) -> dict[str, int]:
    by_slot = first_ddp_channels_of(plan)
    return {chain.name: by_slot[int(chain.segments[0].slots[0, 0])] for chain in plan.chains}


def _changed_settings(
    old: object, new: object, names: Mapping[str, str], owner: str
) -> Iterator[str]:
    for key, name in names.items():
        before, after = getattr(old, key), getattr(new, key)
        if before != after:
            was, now = (
                "the usual"
                if value is None and key in ("order", "input")
                else value_words(key, value)
                for value in (before, after)
            )
            yield f"{owner} {name} changes from {was} to {now}"


def _other_changes(old: Plan, new: Plan) -> Iterator[str]:
    before, after = old.patch, new.patch
    yield from (f"{each}." for each in _changed_settings(before, after, BRIDGE_SETTINGS, "The"))
    for key, words in BRIDGE_SECTIONS.items():
        if getattr(before, key) != getattr(after, key):
            yield f"Changes {words}."
    yield from _named_changes("supply", before.supplies, after.supplies, says_changes=False)
    for name, supply in after.supplies.items():
        if (previous := before.supplies.get(name)) is None:
            yield f"The supply {quoted(name)} has a limit of {amps(supply.max_current_ma)}."
        elif previous != supply:
            was, now = amps(previous.max_current_ma), amps(supply.max_current_ma)
            yield f"The limit of the supply {quoted(name)} changes from {was} to {now}."
    yield from _named_changes("zone", before.zones, after.zones)
    yield from _named_changes("look", before.looks, after.looks)
    if before.schedule != after.schedule:
        count = len(after.schedule)
        yield f"Changes the schedule, which now has {count} {'entry' if count == 1 else 'entries'}."


def _named_changes(
    kind: str,
    before: Mapping[str, object],
    after: Mapping[str, object],
    *,
    says_changes: bool = True,
) -> Iterator[str]:
    gone = {name: value for name, value in before.items() if name not in after}
    for name, value in after.items():
        if name in before:
            if says_changes and before[name] != value:
                yield f"Changes the {kind} {quoted(name)}."
        elif old_name := next((each for each in gone if gone[each] == value), None):
            del gone[old_name]
            yield f"Renames the {kind} {quoted(old_name)} to {quoted(name)}."
        else:
            yield f"Adds the {kind} {quoted(name)}."
    if gone:
        kinds = kind if len(gone) == 1 else "supplies" if kind == "supply" else f"{kind}s"
        yield f"Removes the {kinds} {listed([quoted(name) for name in gone], most=9)}."
