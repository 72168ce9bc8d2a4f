"""A power supply's current, shared out between the chains that it feeds.

Chains latch at different moments, so a chain may only take current that the others have really
given up: what their LEDs show now counts, as well as what they are about to show.
"""

from collections.abc import Container

from universes.terms import NEVER

from .chain import Chain

_RETRY = 0.004
# A smaller gain than this is not worth a frame of its own.
_WORTH_RESENDING = 1.02


class Supply:
    def __init__(self, name: str, limit_ma: int, chains: list[Chain]) -> None:
        self.name, self.limit_ma, self.chains = name, limit_ma, chains
        self._budget = limit_ma - sum(chain.plan.idle_ma for chain in chains)
        self.wake_at = NEVER

    def share(self, fresh: Container[Chain], now: float) -> list[Chain]:
        """Send the freshly composed chains, and any whose share has changed. Returns those sent."""
        wanted = {chain: min(chain.demand_ma, chain.limit_ma) for chain in self.chains}
        total = sum(wanted.values())
        scale = self._budget / total if total > self._budget else 1.0
        held = {chain: _held_ma(chain, now) for chain in self.chains}
        self.wake_at = NEVER
        sent = []
        for chain in self.chains:
            share = wanted[chain] * scale
            free = self._budget - (sum(held.values()) - held[chain])
            allowed = max(0.0, min(share, free))
            if allowed * _WORTH_RESENDING < share:
                self.wake_at = now + _RETRY
            gains = chain.limited and (
                allowed > chain.allowed_ma * _WORTH_RESENDING or allowed >= chain.demand_ma
            )
            if chain in fresh or gains or chain.draw_ma(chain.frame) > share + 1e-6:
                chain.send(allowed)
                held[chain] = _held_ma(chain, now)
                sent.append(chain)
            if chain.limited and scale == 1 and chain.demand_ma <= chain.limit_ma:
                self.wake_at = now + _RETRY
        return sent


def _held_ma(chain: Chain, now: float) -> float:
    return max(map(chain.draw_ma, chain.line.pacer.may_show(chain.lane, now)))
