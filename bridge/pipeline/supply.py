"""A power supply's current, shared out between the chains that it feeds.

A chain's share is what it wants, scaled by one factor for all. Chains latch at different moments,
so it gets the least of that share and what is really free: the limit, less everything that other
strips may still be showing. It may always keep what it has already been sent, so that a lowered
limit dims every chain without blinking any.

A strip in doubt may never give its current back. The sound chains then share what it leaves.

A chain that is streaming is put right by its own next frame, which an extra one would only delay.
So most frames need only a trade: the painted chains' strips are looked at, and the others count for
what they held when last seen, which cannot have risen. A survey looks at every strip, and sends new
frames to the chains that are still. It follows anything unusual, and the end of a stream.
"""

from collections.abc import Collection, Sequence

from universes.terms import NEVER

from .chain import Chain
from .strip import Strips

_RETRY, _RETRY_IN_DOUBT = 0.004, 0.05
# A smaller gain than this would delay the next frame for nothing, so it waits for a quiet spell.
_WORTH_A_FRAME, _QUIET = 1.02, 0.1
# Frames this close together are a stream, if there have been so many.
_STREAM_GAP, _STREAM_AFTER = 0.07, 3
# How long a shortfall of under a tenth may outlast its stream. Each look costs a wake-up.
_SLIGHT, _SETTLE = 0.9, 0.25
_ROUNDING = 1e-4


class Supply:
    def __init__(
        self, name: str, limit_ma: int, chains: list[Chain], strips: Strips, names: set[str]
    ) -> None:
        """`names` are those that it has gone by: frames sent under any of them draw on it."""
        self.name, self.limit_ma, self.chains, self.names = name, limit_ma, chains, names
        self._strips, self._lock = strips, strips.lock
        own = {chain.strip for chain in chains}
        # Strips that were removed or moved away, until they have let go of its current.
        self._former = [strip for strip in strips if strip not in own]
        self._budget = limit_ma - sum(chain.idle_ma for chain in chains)
        self._places = {chain: index for index, chain in enumerate(chains)}
        # For each chain: what it wants above idle; the most that its strip may draw; what it was
        # last allowed above idle, and when; and its run of frames, with when that is over.
        self._wanted, self._held = [0.0] * len(chains), [0.0] * len(chains)
        self._allowed, self._allowed_at = [0.0] * len(chains), [-NEVER] * len(chains)
        self._run, self._run_ends = [0] * len(chains), [-NEVER] * len(chains)
        # The count of upsets at the last survey, if that found nothing unusual.
        self._calm_at: int | None = None
        self._scale, self._stream_until = 1.0, -NEVER
        self.former_ma = 0.0
        # True while a chain waits for current that another has yet to give up.
        self.is_short = False
        self.wake_at = NEVER

    def share(self, painted: Collection[Chain], now: float, *, survey: bool) -> Collection[Chain]:
        """Stage its chains that have just been painted. Returns all that may have been staged."""
        places, run, ends = [self._places[chain] for chain in painted], self._run, self._run_ends
        for index, chain in zip(places, painted, strict=True):
            self._wanted[index] = chain.wanted_ma
            run[index] = run[index] + 1 if now < ends[index] else 1
            ends[index] = now + _STREAM_GAP
            survey = survey or run[index] < _STREAM_AFTER
        if not survey and self._trade(places, now):
            return painted
        self._survey(set(places), now)
        return self.chains

    def is_due(self, now: float) -> bool:
        if self.wake_at <= now and self._calm_at == self._strips.upsets and self._all_stream(now):
            self.wake_at = now + _SETTLE
        return self.wake_at <= now

    def _streams(self, index: int, now: float) -> bool:
        return self._run[index] >= _STREAM_AFTER and now < self._run_ends[index]

    def _all_stream(self, now: float) -> bool:
        """A run only grows until it ends, so a yes holds until the first of them could."""
        if now >= self._stream_until and min(self._run) >= _STREAM_AFTER:
            self._stream_until = min(self._run_ends)
        return now < self._stream_until

    def _trade(self, places: Sequence[int], now: float) -> bool:
        """False, with nothing staged, if it takes a survey."""
        chains, held, wanted = self.chains, self._held, self._wanted
        scale, needs = _scale(sum(wanted), self._budget), 0.0
        with self._lock:
            if self._calm_at != self._strips.upsets:
                return False
            for index in places:
                chain = chains[index]
                if (most := chain.strip.plain_ma(chain.size, now)) is None:
                    return False
                held[index] = most
                if (need := wanted[index] * scale + chain.idle_ma - most) > 0:
                    needs += need
        if (spare := self.limit_ma - sum(held)) < -_ROUNDING:
            return False
        unmet = 0.0 if needs <= spare + _ROUNDING else 1 - max(spare, 0) / needs
        if unmet and not self._all_stream(now) and self._is_hoarded(scale, now):
            return False
        is_slight = True
        for index in places:
            chain = chains[index]
            allowed = share = wanted[index] * scale
            if unmet and (need := share + chain.idle_ma - held[index]) > 0:
                allowed = max(0.0, share - need * unmet)
                is_slight = is_slight and allowed > share * _SLIGHT
            chain.stage(frame := chain.within(allowed))
            self._allowed[index], self._allowed_at[index] = allowed, now
            if frame.ma > held[index]:
                held[index] = frame.ma
        if unmet or scale != self._scale:
            self.wake_at = min(self.wake_at, now + (_SETTLE if is_slight else _STREAM_GAP))
        self._scale = scale
        return True

    def _is_hoarded(self, scale: float, now: float) -> bool:
        """Whether a chain that is still has much more than its share."""
        return any(
            self._held[index] - chain.idle_ma > self._wanted[index] * scale * _WORTH_A_FRAME + 1
            for index, chain in enumerate(self.chains)
            if not self._streams(index, now)
        )

    def _survey(self, painted: set[int], now: float) -> None:
        chains = self.chains
        with self._lock:
            loads = [chain.strip.load(chain.dark, now) for chain in chains]
            doubts = [chain.strip.in_doubt for chain in chains]
            former = {s: ma for s in self._former if (ma := s.lit_from(self.names, now))}
            stuck_ma = sum(ma for strip, ma in former.items() if strip.in_doubt)
            upsets = self._strips.upsets
        self._former, self.former_ma = list(former), sum(former.values())
        self._held = held = [load.most for load in loads]
        shares = self._shares(doubts, stuck_ma)
        spare = self.limit_ma - self.former_ma - sum(held)
        self.is_short, self.wake_at = spare < -_ROUNDING, NEVER
        calm = not (self.is_short or former or any(doubts) or any(load.tail for load in loads))
        self._calm_at = upsets if calm else None
        for index, (chain, load) in enumerate(zip(chains, loads, strict=True)):
            most = max(held[index] + spare, 0 if doubts[index] else load.sent + _ROUNDING)
            free = max(0.0, most - load.tail - chain.idle_ma)
            short = free < shares[index] - _ROUNDING
            allowed, streams = free if short else shares[index], calm and self._streams(index, now)
            if index in painted or not streams:
                self._grant(index, allowed, index in painted, now)
            if streams:
                self.wake_at = min(self.wake_at, now + _STREAM_GAP)
            self.is_short |= short and not streams
            spare -= max(0.0, chain.frame.ma + load.tail - held[index])
            held[index] = max(held[index], chain.frame.ma + load.tail)
        if stuck_ma or any(doubts):
            self.wake_at = min(self.wake_at, now + _RETRY_IN_DOUBT)
        elif self.is_short or former:
            self.wake_at = min(self.wake_at, now + _RETRY)

    def _shares(self, doubts: list[bool], stuck_ma: float) -> list[float]:
        wanted = self._wanted
        self._scale = scale = sound_scale = _scale(sum(wanted), self._budget)
        if stuck_ma or any(doubts):
            rows = list(zip(self.chains, self._held, doubts, strict=True))
            stuck_ma += sum(ma - chain.idle_ma for chain, ma, doubt in rows if doubt)
            sound = sum(chain.wanted_ma for chain, _, doubt in rows if not doubt)
            sound_scale = min(scale, _scale(sound, self._budget - stuck_ma + _ROUNDING))
        return [
            ma * (scale if doubt else sound_scale) for ma, doubt in zip(wanted, doubts, strict=True)
        ]

    def _grant(self, index: int, allowed: float, painted: bool, now: float) -> None:
        chain, before, since = self.chains[index], self._allowed[index], self._allowed_at[index]
        if not painted:
            if allowed == before:
                return
            must_dim = chain.frame.lit_ma > allowed + _ROUNDING
            if not must_dim and allowed < before * _WORTH_A_FRAME and now < since + _QUIET:
                self.wake_at = min(self.wake_at, since + _QUIET)
                return
        frame, self._allowed[index], self._allowed_at[index] = chain.within(allowed), allowed, now
        if painted or frame.wire != chain.frame.wire:
            chain.stage(frame)


def _scale(wanted: float, budget: float) -> float:
    return 1.0 if wanted <= max(budget, 0) else max(budget, 0) / wanted
