"""The receiver joined to the chains. No I/O and no clock: call `update` after packets, and
`advance` at `deadline`."""

from collections.abc import Collection, Sequence

from universes.receiver import Receiver
from universes.terms import NEVER, SLOTS

from ..patch.plan import Plan
from ..patch.reception import master_slot
from .chain import Chain, Line
from .patterns import Override
from .renderer import Renderer
from .supply import Supply


class Show:
    def __init__(
        self, plan: Plan, renderers: Sequence[Renderer], lines: Sequence[Line], now: float
    ) -> None:
        self.receiver = Receiver(plan.layout, plan.rules)
        self._changes = self.receiver.watch()
        self.override: Override | None = None
        # Full until a source drives it, so that a missing master never darkens a show.
        self.master = 1.0
        self._born = now
        self._build(plan, renderers, lines, now)

    def configure(
        self, plan: Plan, renderers: Sequence[Renderer], lines: Sequence[Line], now: float
    ) -> None:
        """Change patch. Sources and levels carry over, and every chain is painted from them."""
        self.receiver.configure(plan.layout, plan.rules)
        self._build(plan, renderers, lines, now)

    def _build(
        self, plan: Plan, renderers: Sequence[Renderer], lines: Sequence[Line], now: float
    ) -> None:
        self.plan = plan
        places = {
            chain: (line, lane)
            for line, line_plan in zip(lines, plan.transfers, strict=True)
            for lane, chain in enumerate(line_plan.chains)
        }
        self.chains = [
            Chain(chain, renderer, *places[chain], self.receiver, self._born)
            for chain, renderer in zip(plan.chains, renderers, strict=True)
        ]
        self.readers: dict[int, list[Chain]] = {number: [] for number in plan.layout.universes}
        for chain in self.chains:
            for number in chain.plan.universes:
                self.readers[number].append(chain)
        self.supplies = [
            Supply(name, supply.max_current_ma, fed)
            for name, supply in plan.patch.supplies.items()
            if (fed := [chain for chain in self.chains if chain.plan.settings.supply == name])
        ]
        self._master_slot = master_slot(plan.patch)
        if self._master_slot is None:
            self.master = 1.0
        self._read_master()
        if self.override and self.override.chain not in (None, *(c.name for c in plan.chains)):
            self.override = None
        self._wake_at = self.override.until if self.override else NEVER
        self._paint(self.chains, now)

    @property
    def deadline(self) -> float:
        return min(self.receiver.deadline, self._wake_at)

    def update(self, now: float) -> None:
        """Paint the chains whose universes have a new frame."""
        if not self._changes.numbers:
            return
        readers = self.readers
        chains = {chain for number in self._changes.take() for chain in readers[number]}
        self._paint(self.chains if self._read_master() else chains, now)

    def advance(self, now: float) -> None:
        self.receiver.advance(now)
        self.update(now)
        if self._wake_at > now:
            return
        if self.override and self.override.until <= now:
            self.set_override(None, now)
        self._paint([chain for chain in self.chains if chain.wake_at <= now], now, timed=True)
        wakes = [each.wake_at for group in (self.chains, self.supplies) for each in group]
        self._wake_at = min([*wakes, self.override.until if self.override else NEVER])

    def set_override(self, override: Override | None, now: float) -> None:
        self.override = override
        if override:
            self._wake_at = min(self._wake_at, override.until)
        self._paint(self.chains, now)

    def _read_master(self) -> bool:
        if self._master_slot is None:
            return False
        number, slot = divmod(self._master_slot, SLOTS)
        universe, before = self.receiver.universes[number], self.master
        if universe.drivers(slot):
            self.master = universe.levels[slot] / 255
        return self.master != before

    def _paint(self, chains: Collection[Chain], now: float, *, timed: bool = False) -> None:
        master, override = self.master, self.override
        untouched = master == 1 and override is None
        sent = []
        for chain in chains:
            if untouched and chain.direct is not None:
                chain.wake_at = NEVER
                chain.line.pacer.offer(chain.lane, chain.source.take(chain.direct).tobytes())
                sent.append(chain)
                continue
            chain.compose(master, override, now)
            self._wake_at = min(self._wake_at, chain.wake_at)
            if chain.plan.settings.supply is None:
                chain.send(chain.limit_ma)
                sent.append(chain)
        for supply in self.supplies:
            if (timed and supply.wake_at <= now) or any(c in chains for c in supply.chains):
                sent += supply.share(chains, now)
                self._wake_at = min(self._wake_at, supply.wake_at)
        # Only now, so that two chains on one transfer go out in the same one.
        for chain in sent:
            chain.line.kick()
