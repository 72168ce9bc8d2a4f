"""Joins the receiver to the chains.

Call `update` after packets arrive. Call `advance` at `deadline`, once every queued packet has been
read.
"""

from collections.abc import Callable, Collection, Sequence
from itertools import chain as _chain

from universes.receiver import Receiver
from universes.terms import NEVER

from ..patch.load import idle_plan
from ..patch.plan import ChainPlan, Plan
from ..patch.reception import master_slot
from .chain import Chain, PaintContext
from .frame import EMPTY_FRAME
from .master import MasterDimmer
from .patterns import Override
from .player import Player
from .renderer import Renderer
from .strip import Strips
from .supply import Supply
from .transfer import Transfer

_flatten = _chain.from_iterable


class Pipeline:
    """The path from received levels to the frames that wait in the transfers.

    It starts with no chains, so the first patch is applied like any later one.
    """

    def __init__(self) -> None:
        self.plan = idle_plan()
        self.receiver = Receiver(self.plan.layout, self.plan.rules)
        self.strips = Strips()
        self.master = MasterDimmer()
        # The operator's master level, which dims everything except an override.
        self.level = 1.0
        self.override: Override | None = None
        self.chains: list[Chain] = []
        self.supplies: list[Supply] = []
        # The chains that read each universe.
        self.readers: dict[int, list[Chain]] = {}
        self.player = Player(self.receiver, self._fade_in)
        # Called with the universes that have a new frame, after the chains are painted.
        self.on_frame: Callable[[set[int], float], None] | None = None
        self._changes = self.receiver.watch()
        self._patched_at: dict[int, float] = {}
        self._read_until = -NEVER
        self._wake_at = NEVER

    def configure(
        self, plan: Plan, renderers: Sequence[Renderer], transfers: Sequence[Transfer], now: float
    ) -> None:
        """Switch to a new patch and repaint every chain. Sources and their levels carry over."""
        self.plan = plan
        self.receiver.configure(plan.layout, plan.rules)
        self.player.configure(plan.layout.lost_after)
        self._changes.take()
        self._patched_at = {n: self._patched_at.get(n, now) for n in plan.layout.universes}
        self._build_chains(renderers, transfers)
        self._build_supplies()
        if (slot := master_slot(plan.patch)) != self.master.slot:
            self.master = MasterDimmer(slot)
        self.master.read(self.receiver.universes)
        if self.override and self.override.chain not in (None, *(c.name for c in plan.chains)):
            self.override = None
        self._wake_at = self.override.until if self.override else NEVER
        self._paint(self.chains, now, self.supplies)

    @property
    def deadline(self) -> float:
        return min(self.receiver.deadline, self._wake_at, self.player.wake_at)

    def update(self, now: float) -> None:
        """Paint the chains whose universes have a new frame.

        If there are none, but a frame is held for its sync, render that frame early.
        """
        if not self._changes.numbers:
            if self.receiver.is_holding and (predicted := self.receiver.predict_synced_levels()):
                for chain in set(_flatten(map(self.readers.__getitem__, predicted[1]))):
                    chain.prepare(predicted[0], self.master.level * self.level)
            return
        changed, readers = self._changes.take(), self.readers
        self.player.yield_to_other_sources(now)
        if self.master.universe in changed and self.master.read(self.receiver.universes):
            self._paint(self.chains, now)
        else:
            self._paint(dict.fromkeys(_flatten(map(readers.__getitem__, changed))), now)
        if self.on_frame:
            self.on_frame(changed, now)

    def advance(self, now: float) -> None:
        """Do the timed work that is due: timeouts, playback, fades, patterns and supply checks."""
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
        wakes = [part.wake_at for group in (self.chains, self.supplies) for part in group]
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
        """Repaint the chains of these transfers, and check every supply.

        Call it when something other than a new frame has changed what the strips may be showing.
        """
        self._paint([c for c in self.chains if c.transfer in transfers], now, self.supplies)

    def _fade_in(self, now: float, seconds: float) -> None:
        for chain in self.chains:
            chain.fade_in(now, 0 if self.override else seconds)

    def _build_chains(self, renderers: Sequence[Renderer], transfers: Sequence[Transfer]) -> None:
        old_chains = {chain.strip: chain for chain in self.chains}
        transfer_of = {chain: transfer for transfer in transfers for chain in transfer.plan.chains}
        self.chains = []
        self.readers = {number: [] for number in self.plan.layout.universes}
        for plan, renderer in zip(self.plan.chains, renderers, strict=True):
            transfer = transfer_of[plan]
            strip = transfer.strips[transfer.plan.chains.index(plan)]
            old = old_chains.pop(strip, None)
            since = self._listening_since(plan, old)
            chain = Chain(plan, renderer, transfer, self.receiver, since)
            self.chains.append(chain)
            # A running chain that is moved to silent universes must not return to its start look.
            chain.awaits_data &= old is None or old.awaits_data
            strip.name = plan.name
            for number in plan.universes:
                self.readers[number].append(chain)
        with self.strips.lock:
            for strip in old_chains:
                strip.offered = EMPTY_FRAME
            for chain in self.chains:
                chain.strip.offered = chain.transfer.latest[chain.lane]

    def _listening_since(self, plan: ChainPlan, old: Chain | None) -> float:
        """Return the time from which a chain counts silence.

        A chain that already shows its loss look keeps its time, so that it does not flash old
        levels.
        """
        if old and old.loss.shows_loss and old.plan.settings.on_loss == plan.settings.on_loss:
            return old.loss.listening_since
        return max(self._patched_at[number] for number in plan.universes)

    def _build_supplies(self) -> None:
        old_names = {supply.name: supply.aliases for supply in self.supplies}
        chains_of: dict[str, list[Chain]] = {}
        for chain in self.chains:
            if name := chain.plan.settings.supply:
                chains_of.setdefault(name, []).append(chain)
        # A new supply may be an old one renamed, so it takes the removed names as aliases.
        removed_names = set[str]().union(
            *(old_names[name] for name in old_names.keys() - chains_of.keys())
        )
        self.supplies = []
        for name, settings in self.plan.patch.supplies.items():
            if name in chains_of:
                aliases = (old_names.get(name, removed_names) - chains_of.keys()) | {name}
                self.supplies.append(
                    Supply(name, settings.max_current_ma, chains_of[name], self.strips, aliases)
                )

    def _paint(
        self, chains: Collection[Chain], now: float, due_supplies: Collection[Supply] = ()
    ) -> None:
        """Paint the chains, let the supplies limit them, and commit the frames to the transfers."""
        master, endings = self.master.level * self.level, self.receiver.endings
        context = PaintContext(now, self._read_until, master, self.level, self.override, endings)
        touched = list(chains)
        for chain in chains:
            chain.paint(context)
            if chain.wake_at < self._wake_at:
                self._wake_at = chain.wake_at
        for supply in self.supplies:
            name = supply.name
            on_supply = [chain for chain in chains if chain.supply == name]
            if on_supply or supply in due_supplies:
                staged = supply.share(on_supply, now, check_all=supply in due_supplies)
                if staged is not on_supply:
                    touched += staged
                self._wake_at = min(self._wake_at, supply.wake_at)
        for chain in touched:
            chain.transfer.commit()
