"""A power supply's current, shared out between the chains that it feeds.

A chain's share is what it wants, scaled by one factor for all. Chains latch at different moments,
so it gets the least of that share and what is really free: the limit, less everything that other
strips may still be showing. It may always keep what it has already been sent, so that a lowered
limit dims every chain without blinking any.

A strip in doubt may never give its current back. The sound chains then share what it leaves.
"""

from collections.abc import Container

from universes.terms import NEVER

from .chain import Chain
from .strip import Strips

_RETRY, _RETRY_IN_DOUBT = 0.004, 0.05
# A smaller gain than this would delay the next frame for nothing, so it waits for a quiet spell.
_WORTH_A_FRAME, _QUIET = 1.02, 0.1
_ROUNDING = 1e-4


class Supply:
    def __init__(
        self, name: str, limit_ma: int, chains: list[Chain], strips: Strips, names: set[str]
    ) -> None:
        """`names` are those that it has gone by: frames sent under any of them draw on it."""
        self.name, self.limit_ma, self.chains, self.names = name, limit_ma, chains, names
        self._lock = strips.lock
        own = {chain.strip for chain in chains}
        # Strips that were removed or moved away, until they have let go of its current.
        self._former = [strip for strip in strips if strip not in own]
        self._budget = limit_ma - sum(chain.idle_ma for chain in chains)
        # What each chain was last allowed, above idle, and when.
        self._granted = [(0.0, -NEVER)] * len(chains)
        self.former_ma = 0.0
        # True while a chain waits for current that another has yet to give up.
        self.is_short = False
        self.wake_at = NEVER

    def share(self, painted: Container[Chain], now: float) -> None:
        """Stage the chains that have just been painted, and any whose share has changed."""
        chains = self.chains
        with self._lock:
            loads = [chain.strip.load(chain.dark, now) for chain in chains]
            doubts = [chain.strip.in_doubt for chain in chains]
            former = {s: ma for s in self._former if (ma := s.lit_from(self.names, now))}
            stuck_ma = sum(ma for strip, ma in former.items() if strip.in_doubt)
        self._former, self.former_ma = list(former), sum(former.values())
        held = [load.most for load in loads]
        shares = self._shares(held, doubts, stuck_ma)
        spare = self.limit_ma - self.former_ma - sum(held)
        self.is_short, self.wake_at = spare < -_ROUNDING, NEVER
        for index, (chain, load) in enumerate(zip(chains, loads, strict=True)):
            most = max(held[index] + spare, 0 if doubts[index] else load.sent + _ROUNDING)
            free = max(0.0, most - load.tail - chain.idle_ma)
            short = free < shares[index] - _ROUNDING
            self.is_short |= short
            self._grant(index, free if short else shares[index], chain in painted, now)
            spare -= max(0.0, chain.frame.ma + load.tail - held[index])
        if stuck_ma or any(doubts):
            self.wake_at = min(self.wake_at, now + _RETRY_IN_DOUBT)
        elif self.is_short or former:
            self.wake_at = min(self.wake_at, now + _RETRY)

    def _shares(self, held: list[float], doubts: list[bool], stuck_ma: float) -> list[float]:
        wanted = [chain.wanted_ma for chain in self.chains]
        scale = sound_scale = _scale(sum(wanted), self._budget)
        if stuck_ma or any(doubts):
            rows = list(zip(self.chains, held, doubts, strict=True))
            stuck_ma += sum(ma - chain.idle_ma for chain, ma, doubt in rows if doubt)
            sound = sum(chain.wanted_ma for chain, _, doubt in rows if not doubt)
            sound_scale = min(scale, _scale(sound, self._budget - stuck_ma + _ROUNDING))
        return [
            ma * (scale if doubt else sound_scale) for ma, doubt in zip(wanted, doubts, strict=True)
        ]

    def _grant(self, index: int, allowed: float, painted: bool, now: float) -> None:
        chain, (before, since) = self.chains[index], self._granted[index]
        if not painted:
            if allowed == before:
                return
            must_dim = chain.frame.lit_ma > allowed + _ROUNDING
            if not must_dim and allowed < before * _WORTH_A_FRAME and now < since + _QUIET:
                self.wake_at = min(self.wake_at, since + _QUIET)
                return
        frame, self._granted[index] = chain.within(allowed), (allowed, now)
        if painted or frame.wire != chain.frame.wire:
            chain.stage(frame)


def _scale(wanted: float, budget: float) -> float:
    return 1.0 if wanted <= max(budget, 0) else max(budget, 0) / wanted
