"""Finds the chains that have only changed their name from one patch to the next."""

from .plan import ChainPlan, Plan


def renamed_chains(old: Plan, new: Plan) -> dict[str, str]:
    """Return the old name for each new name of a chain that drives the same LEDs as before."""
    old_names, new_names = ({chain.name for chain in plan.chains} for plan in (old, new))
    gone = {_leds_of(chain): chain.name for chain in old.chains if chain.name not in new_names}
    added = (chain for chain in new.chains if chain.name not in old_names)
    return {chain.name: gone[leds] for chain in added if (leds := _leds_of(chain)) in gone}


def _leds_of(chain: ChainPlan) -> str | int:
    """Identify a chain by its pin. A virtual chain has none, so it goes by its first channel."""
    return chain.settings.output.data_line or int(chain.segments[0].slots.min())
