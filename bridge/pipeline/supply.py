"""Shares a power supply's current between the chains that it feeds.

A chain's share is the current that it wants, scaled by a factor that is the same for all chains.
Chains latch at different moments, so a chain gets less than its share if less is really free. The
free current is the limit, minus everything that the other strips may still be showing. A chain may
always keep the current that it has already been sent, so that a lowered limit dims every chain
without making any blink.

An uncertain strip (see strip.py) may never give its current back. The healthy chains then share
what it leaves.

At start-up the supply is blanking: every chain is kept dark until each strip has latched a frame,
or its output has failed.

A chain is streaming while its frames come in quick succession; otherwise it is static. A streaming
chain is corrected by its own next frame, which an extra frame would only delay. So there are two
ways to share:

    quick pass   Reads only the strips of the chains that were just painted. The other strips count
                 at their last known current, which cannot have risen. Most frames need only this.
    full pass    Reads every strip, and also sends new frames to the static chains. It follows
                 anything unusual, and the end of a stream.
"""

from collections.abc import Collection, Sequence

from universes.terms import NEVER

from .chain import Chain
from .strip import Strips

# Seconds between full passes while current is short, and while a strip is uncertain.
_RETRY, _RETRY_UNCERTAIN = 0.004, 0.05
# A gain under this ratio would delay the next frame for nothing, so it waits for this long.
_MIN_GAIN, _SMALL_GAIN_DELAY = 1.02, 0.1
# A chain is streaming after this many frames, each within this gap of the one before.
_STREAM_GAP, _STREAM_FRAMES = 0.07, 3
# A chain with over this part of its share may stay short for this long after its stream ends,
# because each check costs a wake-up.
_NEARLY_ALL, _SETTLE_TIME = 0.9, 0.25
# The allowance for floating-point error, in mA.
_ROUNDING = 1e-4


class Supply:
    """One power supply, which keeps its chains' total current within its limit."""

    def __init__(
        self, name: str, limit_ma: int, chains: list[Chain], strips: Strips, aliases: set[str]
    ) -> None:
        """`aliases` are all the names that it has had. Frames sent under any of them draw on it."""
        self.name = name
        self.limit_ma = limit_ma
        self.chains = chains
        self.aliases = aliases
        self._strips, self._lock = strips, strips.lock
        own_strips = {chain.strip for chain in chains}
        # Strips that were removed or moved to another supply count until they stop drawing from
        # this one.
        self._former_strips = [strip for strip in strips if strip not in own_strips]
        self._budget = limit_ma - sum(chain.idle_ma for chain in chains)
        self._index_of = {chain: index for index, chain in enumerate(chains)}
        # The current that each chain wants, above idle.
        self._wanted = [0.0] * len(chains)
        # The most that each chain's strip may draw, including idle.
        self._reserved = [0.0] * len(chains)
        # The current that each chain was last allowed above idle, and when.
        self._allowed = [0.0] * len(chains)
        self._allowed_at = [-NEVER] * len(chains)
        # Each chain's count of closely spaced frames, and when that run ends if no more come.
        self._run_length = [0] * len(chains)
        self._run_ends = [-NEVER] * len(chains)
        # The strips' fault count at the last full pass, or None if that found anything unusual.
        self._faults_when_normal: int | None = None
        self._scale, self._stream_until = 1.0, -NEVER
        self.former_ma = 0.0
        # True while a chain waits for current that another has yet to give up.
        self.is_short = False
        self.is_blanking = True
        self.wake_at = NEVER

    def share(
        self, painted: Collection[Chain], now: float, *, check_all: bool
    ) -> Collection[Chain]:
        """Limit and stage the chains just painted. Return every chain that may have been staged.

        `check_all` forces a full pass.
        """
        indexes = list(map(self._index_of.__getitem__, painted))
        wanted, run_length, run_ends = self._wanted, self._run_length, self._run_ends
        run_end = now + _STREAM_GAP
        for index, chain in zip(indexes, painted, strict=True):
            wanted[index] = chain.wanted_ma
            if now >= run_ends[index]:
                run_length[index], check_all = 1, True
            elif run_length[index] < _STREAM_FRAMES:
                run_length[index] += 1
                check_all = check_all or run_length[index] < _STREAM_FRAMES
            run_ends[index] = run_end
        if self.is_blanking:
            if self._keep_dark(indexes, now):
                return painted
            # Every chain's first real frame is due, even if it has not been painted again.
            self._share_fully(set(range(len(self.chains))), now)
            return self.chains
        if not check_all and self._share_quickly(indexes, now):
            return painted
        self._share_fully(set(indexes), now)
        return self.chains

    def is_due(self, now: float) -> bool:
        """Return whether a full pass is due. It is postponed while all chains stream normally."""
        if self.wake_at <= now and self._is_streaming_normally(now):
            self.wake_at = now + _SETTLE_TIME
        return self.wake_at <= now

    def postpone_check(self, now: float) -> bool:
        """Do as `is_due` would, ahead of a check that is in no hurry. Return whether it did.

        Doing this during a frame costs less than waking for it.
        """
        is_near = now + _STREAM_GAP < self.wake_at <= now + 2 * _STREAM_GAP
        if is_postponed := is_near and self._is_streaming_normally(now):
            self.wake_at = now + _SETTLE_TIME
        return is_postponed

    def _is_streaming_normally(self, now: float) -> bool:
        return self._faults_when_normal == self._strips.fault_count and self._all_streaming(now)

    def _keep_dark(self, painted: Collection[int], now: float) -> bool:
        """Stage dark frames if any strip has yet to be blanked. Return whether one has."""
        with self._lock:
            self.is_blanking = any(now < chain.strip.blanked_at for chain in self.chains)
        if self.is_blanking:
            for index in painted:
                self.chains[index].stage(self.chains[index].dark)
            self.wake_at = now + _RETRY
        return self.is_blanking

    def _is_streaming(self, index: int, now: float) -> bool:
        return self._run_length[index] >= _STREAM_FRAMES and now < self._run_ends[index]

    def _all_streaming(self, now: float) -> bool:
        """Return whether every chain is streaming.

        A run only grows until it ends, so a true result is reused until the first run could end.
        """
        if now >= self._stream_until and min(self._run_length) >= _STREAM_FRAMES:
            self._stream_until = min(self._run_ends)
        return now < self._stream_until

    def _share_quickly(self, indexes: Sequence[int], now: float) -> bool:
        """Make a quick pass. Return False, with nothing staged, if a full pass is needed."""
        chains, reserved, wanted = self.chains, self._reserved, self._wanted
        scale, total_need = _scale(sum(wanted), self._budget), 0.0
        with self._lock:
            if self._faults_when_normal != self._strips.fault_count:
                return False
            for index in indexes:
                chain = chains[index]
                if (max_ma := chain.strip.quick_max_ma(chain.size, now)) is None:
                    return False
                reserved[index] = max_ma
                if (need := wanted[index] * scale + chain.idle_ma - max_ma) > 0:
                    total_need += need
        if (spare := self.limit_ma - sum(reserved)) < -_ROUNDING:
            return False
        unmet_fraction = 0.0 if total_need <= spare + _ROUNDING else 1 - max(spare, 0) / total_need
        if (
            unmet_fraction
            and not self._all_streaming(now)
            and self._static_chain_has_excess(scale, now)
        ):
            return False
        shortfall_is_slight = True
        for index in indexes:
            chain = chains[index]
            allowed = share = wanted[index] * scale
            if unmet_fraction and (need := share + chain.idle_ma - reserved[index]) > 0:
                allowed = max(0.0, share - need * unmet_fraction)
                shortfall_is_slight = shortfall_is_slight and allowed > share * _NEARLY_ALL
            chain.stage(frame := chain.limited_to(allowed))
            self._allowed[index], self._allowed_at[index] = allowed, now
            if frame.ma > reserved[index]:
                reserved[index] = frame.ma
        if unmet_fraction or scale != self._scale:
            self.wake_at = min(
                self.wake_at, now + (_SETTLE_TIME if shortfall_is_slight else _STREAM_GAP)
            )
        self._scale = scale
        return True

    def _static_chain_has_excess(self, scale: float, now: float) -> bool:
        """Return whether a static chain has reserved clearly more than its share."""
        return any(
            self._reserved[index] - chain.idle_ma > self._wanted[index] * scale * _MIN_GAIN + 1
            for index, chain in enumerate(self.chains)
            if not self._is_streaming(index, now)
        )

    def _share_fully(self, painted: set[int], now: float) -> None:
        """Make a full pass, and set the time of the next one."""
        chains = self.chains
        with self._lock:
            loads = [chain.strip.load(chain.dark, now) for chain in chains]
            uncertain = [chain.strip.is_uncertain for chain in chains]
            former = {s: ma for s in self._former_strips if (ma := s.ma_from(self.aliases, now))}
            stuck_ma = sum(ma for strip, ma in former.items() if strip.is_uncertain)
            fault_count = self._strips.fault_count
        self._former_strips, self.former_ma = list(former), sum(former.values())
        self._reserved = reserved = [load.max_ma for load in loads]
        shares = self._shares(uncertain, stuck_ma)
        spare = self.limit_ma - self.former_ma - sum(reserved)
        self.is_short, self.wake_at = spare < -_ROUNDING, NEVER
        is_normal = not (
            self.is_short or former or any(uncertain) or any(load.tail_ma for load in loads)
        )
        self._faults_when_normal = fault_count if is_normal else None
        for index, (chain, load) in enumerate(zip(chains, loads, strict=True)):
            max_ma = max(
                reserved[index] + spare, 0 if uncertain[index] else load.sent_ma + _ROUNDING
            )
            free = max(0.0, max_ma - load.tail_ma - chain.idle_ma)
            short = free < shares[index] - _ROUNDING
            allowed = free if short else shares[index]
            is_streaming = is_normal and self._is_streaming(index, now)
            if index in painted or not is_streaming:
                self._grant(index, allowed, index in painted, now)
            if is_streaming:
                self.wake_at = min(self.wake_at, now + _STREAM_GAP)
            self.is_short |= short and not is_streaming
            spare -= max(0.0, chain.frame.ma + load.tail_ma - reserved[index])
            reserved[index] = max(reserved[index], chain.frame.ma + load.tail_ma)
        if stuck_ma or any(uncertain):
            self.wake_at = min(self.wake_at, now + _RETRY_UNCERTAIN)
        elif self.is_short or former:
            self.wake_at = min(self.wake_at, now + _RETRY)

    def _shares(self, uncertain: list[bool], stuck_ma: float) -> list[float]:
        """Return each chain's share above idle.

        `stuck_ma` is the current of former strips that are uncertain.
        """
        wanted = self._wanted
        self._scale = scale = healthy_scale = _scale(sum(wanted), self._budget)
        if stuck_ma or any(uncertain):
            rows = list(zip(self.chains, self._reserved, uncertain, strict=True))
            stuck_ma += sum(ma - chain.idle_ma for chain, ma, is_uncertain in rows if is_uncertain)
            healthy_ma = sum(chain.wanted_ma for chain, _, is_uncertain in rows if not is_uncertain)
            healthy_scale = min(scale, _scale(healthy_ma, self._budget - stuck_ma + _ROUNDING))
        return [
            ma * (scale if is_uncertain else healthy_scale)
            for ma, is_uncertain in zip(wanted, uncertain, strict=True)
        ]

    def _grant(self, index: int, allowed: float, painted: bool, now: float) -> None:
        """Stage a chain's frame within `allowed`. An unpainted chain skips a needless frame."""
        chain = self.chains[index]
        old_allowed, since = self._allowed[index], self._allowed_at[index]
        if not painted:
            if allowed == old_allowed:
                return
            must_dim = chain.frame.lit_ma > allowed + _ROUNDING
            if (
                not must_dim
                and allowed < old_allowed * _MIN_GAIN
                and now < since + _SMALL_GAIN_DELAY
            ):
                self.wake_at = min(self.wake_at, since + _SMALL_GAIN_DELAY)
                return
        frame = chain.limited_to(allowed)
        self._allowed[index], self._allowed_at[index] = allowed, now
        if painted or frame.wire != chain.frame.wire:
            chain.stage(frame)


def _scale(wanted: float, budget: float) -> float:
    """Return the factor, from 0 to 1, that makes `wanted` fit in `budget`."""
    return 1.0 if wanted <= max(budget, 0) else max(budget, 0) / wanted
