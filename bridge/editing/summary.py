"""Describes in a few lines what one patch changes from another."""

from collections.abc import Iterator

from ..base.errors import listed, quoted, spans
from ..patch.plan import ChainPlan, Plan


def summary(old: Plan | None, new: Plan) -> Iterator[str]:
    """Yield a sentence for each chain that is added, changed or removed, then for other keys."""
    before = {chain.name: chain for chain in old.chains} if old else {}
    for chain in new.chains:
        if (previous := before.pop(chain.name, None)) is None:
            limited = chain.settings.max_current_ma or chain.settings.supply
            yield (
                f"Adds {quoted(chain.name)}: {chain.leds} x {chain.chip.name} on {_output(chain)}, "
                f"universe {spans(chain.universes)}{'' if limited else ', with no current limit'}."
            )
        elif changes := list(_changes(previous, chain)):
            yield f"{quoted(chain.name)}: {'; '.join(changes)}."
    yield from (f"Removes {quoted(name)}." for name in before)
    if old:
        keys = [k for k, value in new.patch if k != "chains" and value != getattr(old.patch, k)]
        if keys:
            yield f"Changes {listed(keys, most=9)}."
        if _ddp_order(old, new) != _ddp_order(new, old):
            yield "Changes the order of the chains, and so their DDP channels."


def _output(chain: ChainPlan) -> str:
    return f"{chain.settings.output.driver} {chain.settings.output.place}".strip()


def _ddp_order(plan: Plan, other: Plan) -> list[str]:
    """Return the names of the chains that both plans have, in the first plan's order."""
    names = {chain.name for chain in other.chains}
    return [chain.name for chain in plan.chains if chain.name in names]


def _address(chain: ChainPlan) -> list[bytes]:
    return [segment.slots.tobytes() for segment in chain.segments]


def _changes(old: ChainPlan, new: ChainPlan) -> Iterator[str]:
    # The outline of an oversized patch has no addresses, so only its keys can be compared.
    has_addresses = bool(old.segments)
    if has_addresses and old.leds != new.leds:
        yield f"{old.leds} LEDs become {new.leds}"
    if old.settings.output != new.settings.output:
        yield f"moves from {_output(old)} to {_output(new)}"
    if has_addresses and old.universes != new.universes:
        yield f"universe {spans(old.universes)} becomes {spans(new.universes)}"
    elif has_addresses and _address(old) != _address(new) and old.leds == new.leds:
        yield "its channels move"
    described = {"output"}
    if has_addresses:
        described |= {"pixels", "universe", "channel", "segments"}
    keys = [key for key, value in new.settings if value != getattr(old.settings, key)]
    for previous, segment in zip(
        old.settings.segments or [], new.settings.segments or [], strict=False
    ):
        keys += [key for key, value in segment if value != getattr(previous, key)]
    if keys := [key for key in dict.fromkeys(keys) if key not in described]:
        yield f"new {listed(keys, most=9)}"
