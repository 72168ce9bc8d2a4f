"""The test and the Blackouts that are in force. They are the top two layers of each stack."""

from collections.abc import Collection

from universes.terms import NEVER

from ..config.schema import MAX_CHAINS
from .patterns import Override


class Overrides:
    """At most one test, and any Blackouts. A test does not end a Blackout, but covers it."""

    def __init__(self) -> None:
        self.test: Override | None = None
        # By chain name, or under None for all chains.
        self.blackouts: dict[str | None, Override] = {}

    @property
    def ends_at(self) -> float:
        """When the next one runs out."""
        overrides = [*self.blackouts.values(), *filter(None, [self.test])]
        return min((each.until for each in overrides), default=NEVER)

    def start(self, override: Override) -> None:
        if override.pattern != "blackout":
            self.test = override
            return
        earlier = self.blackouts.pop(override.chain, override)
        # Only a release ends a Blackout that has no time.
        self.blackouts[override.chain] = earlier if earlier.until == NEVER else override
        # Only chains that have left the patch can make this many. They are the oldest.
        if len(self.blackouts) > 2 * MAX_CHAINS:
            del self.blackouts[next(name for name in self.blackouts if name is not None)]
        if self.test and (
            None in (override.chain, self.test.chain) or self.test.chain == override.chain
        ):
            self.test = None

    def expire(self, now: float) -> None:
        if self.test and self.test.until <= now:
            self.test = None
        self.blackouts = {name: each for name, each in self.blackouts.items() if each.until > now}

    def test_on(self, chain: str) -> Override | None:
        return self.test if self.test and self.test.chain in (None, chain) else None

    def is_blacked_out(self, chain: str) -> bool:
        return None in self.blackouts or chain in self.blackouts

    def blackouts_on(self, chains: Collection[str]) -> list[Override]:
        """List the Blackouts that cover any of these chains, with one for all chains first.

        A Blackout of a chain that has left the patch is kept, in case the chain comes back.
        """
        named = [each for name, each in self.blackouts.items() if name in chains]
        return [self.blackouts[None], *named] if None in self.blackouts else named
