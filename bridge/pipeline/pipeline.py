"""The receiver joined to the chains. Call `update` after packets, and `advance` at `deadline`
once every queued packet has been read."""

from collections.abc import Callable, Collection, Sequence
from itertools import chain as _chain

from universes.receiver import Receiver
from universes.terms import NEVER

from ..patch.load import idle_plan
from ..patch.plan import ChainPlan, Plan
from ..patch.reception import master_slot
from .chain import Chain, Moment
from .frame import NOTHING
from .master import Master
from .patterns import Override
from .player import Player
from .renderer import Renderer
from .strip import Strips
from .supply import Supply
from .transfer import Transfer

_joined = _chain.from_iterable


class Pipeline:
    """It starts with no chains: the first patch is a change like any other."""

    def __init__(self) -> None:
        self.plan = idle_plan()
        self.receiver = Receiver(self.plan.layout, self.plan.rules)
        self.strips = Strips()
        self.master = Master()
        # The operator's own master, which dims all but an override.
        self.level = 1.0
        self.override: Override | None = None
        self.chains: list[Chain] = []
        self.supplies: list[Supply] = []
        self.readers: dict[int, list[Chain]] = {}
        self.player = Player(self.receiver, self._fade_in)
        # Told of the universes that have a new frame, after the chains.
        self.tap: Callable[[set[int], float], None] | None = None
        self._changes = self.receiver.watch()
        self._patched_at: dict[int, float] = {}
        self._read_until = -NEVER
        self._wake_at = NEVER

    def configure(
        self, plan: Plan, renderers: Sequence[Renderer], transfers: Sequence[Transfer], now: float
    ) -> None:
        """Change patch. Sources and levels carry over, and every chain is painted from them."""
        self.plan = plan
        self.receiver.configure(plan.layout, plan.rules)
        self.player.configure(plan.layout.lost_after)
        self._changes.take()
        self._patched_at = {n: self._patched_at.get(n, now) for n in plan.layout.universes}
        self._build_chains(renderers, transfers)
        self._build_supplies()
        if (slot := master_slot(plan.patch)) != self.master.slot:
            self.master = Master(slot)
        self.master.read(self.receiver.universes)
        if self.override and self.override.chain not in (None, *(c.name for c in plan.chains)):
            self.override = None
        self._wake_at = self.override.until if self.override else NEVER
        self._paint(self.chains, now, self.supplies)

    @property
    def deadline(self) -> float:
        return min(self.receiver.deadline, self._wake_at, self.player.wake_at)

    def update(self, now: float) -> None:
        """Paint the chains whose universes have a new frame, or prepare one that is held."""
        if not self._changes.numbers:
            if self.receiver.is_holding and (coming := self.receiver.foresee()):
                for chain in set(_joined(map(self.readers.__getitem__, coming[1]))):
                    chain.prepare(coming[0], self.master.level * self.level)
            return
        changed, readers = self._changes.take(), self.readers
        self.player.notice_newcomers(now)
        if self.master.universe in changed and self.master.read(self.receiver.universes):
            self._paint(self.chains, now)
        else:
            self._paint(dict.fromkeys(_joined(map(readers.__getitem__, changed))), now)
        if self.tap:
            self.tap(changed, now)

    def advance(self, now: float) -> None:
        self._read_until = now
        self.receiver.advance(now)
        if self.player.wake_at <= now:
            self.player.advance(now)
        self.update(now)
        if self._wake_at > now:
            return
        if self.override and self.override.until <= now:
            self.set_override(None, now)
        due = [supply for supply in self.supplies if supply.is_due(now)]
        endings = self.receiver.endings
        self._paint([chain for chain in self.chains if chain.is_due(now, endings)], now, due)
        wakes = [each.wake_at for group in (self.chains, self.supplies) for each in group]
        self._wake_at = min([*wakes, self.override.until if self.override else NEVER])

    def set_override(self, override: Override | None, now: float) -> None:
        self.override = override
        if override:
            self._wake_at = min(self._wake_at, override.until)
        self._paint(self.chains, now)

    def set_level(self, level: float, now: float) -> None:
        self.level = level
        self._paint(self.chains, now)

    def repaint(self, transfers: Collection[Transfer], now: float) -> None:
        """Call when what strips may be showing has changed other than by a frame."""
        self._paint([c for c in self.chains if c.transfer in transfers], now, self.supplies)

    def _fade_in(self, now: float, seconds: float) -> None:
        for chain in self.chains:
            chain.fade_in(now, 0 if self.override else seconds)

    def _build_chains(self, renderers: Sequence[Renderer], transfers: Sequence[Transfer]) -> None:
        before = {chain.strip: chain for chain in self.chains}
        transfer_of = {chain: transfer for transfer in transfers for chain in transfer.plan.chains}
        self.chains = []
        self.readers = {number: [] for number in self.plan.layout.universes}
        for plan, renderer in zip(self.plan.chains, renderers, strict=True):
            transfer = transfer_of[plan]
            strip = transfer.strips[transfer.plan.chains.index(plan)]
            since = self._listening_since(plan, old := before.pop(strip, None))
            self.chains.append(chain := Chain(plan, renderer, transfer, self.receiver, since))
            # A chain that is moved to silent universes in mid-show is not starting.
            chain.awaits_data &= old is None or old.awaits_data
            strip.name = plan.name
            for number in plan.universes:
                self.readers[number].append(chain)
        with self.strips.lock:
            for strip in before:
                strip.offered = NOTHING
            for chain in self.chains:
                chain.strip.offered = chain.transfer.latest[chain.lane]

    def _listening_since(self, plan: ChainPlan, old: Chain | None) -> float:
        """A chain that already shows its loss look keeps it, and does not flash old levels."""
        if old and old.presence.shows_loss and old.plan.settings.on_loss == plan.settings.on_loss:
            return old.presence.listening_since
        return max(self._patched_at[number] for number in plan.universes)

    def _build_supplies(self) -> None:
        names = {supply.name: supply.names for supply in self.supplies}
        fed: dict[str, list[Chain]] = {}
        for chain in self.chains:
            if name := chain.plan.settings.supply:
                fed.setdefault(name, []).append(chain)
        # A new supply may be an old one renamed, so it answers for those that have gone.
        gone = set[str]().union(*(names[name] for name in names.keys() - fed.keys()))
        self.supplies = []
        for name, settings in self.plan.patch.supplies.items():
            if name in fed:
                own = names.get(name, gone) - fed.keys() | {name}
                self.supplies.append(
                    Supply(name, settings.max_current_ma, fed[name], self.strips, own)
                )

    def _paint(self, chains: Collection[Chain], now: float, due: Collection[Supply] = ()) -> None:
        master, endings = self.master.level * self.level, self.receiver.endings
        moment = Moment(now, self._read_until, master, self.level, self.override, endings)
        touched = list(chains)
        for chain in chains:
            chain.paint(moment)
            if chain.wake_at < self._wake_at:
                self._wake_at = chain.wake_at
        for supply in self.supplies:
            name = supply.name
            if (own := [chain for chain in chains if chain.supply == name]) or supply in due:
                if (staged := supply.share(own, now, survey=supply in due)) is not own:
                    touched += staged
                self._wake_at = min(self._wake_at, supply.wake_at)
        for chain in touched:
            chain.transfer.commit()
