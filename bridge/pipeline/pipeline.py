"""Joins the receiver to the chains.

Call `update` after packets arrive. Call `advance` at `deadline`, once every queued packet has been
read.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import chain as _chain
from operator import attrgetter

from universes.receiver import Receiver
from universes.terms import NEVER

from .. import kernels
from ..patch.load import idle_plan
from ..patch.plan import ChainPlan, Plan
from ..patch.reception import master_slot
from .chain import Chain
from .controls import ControlChannels
from .frame import EMPTY_FRAME
from .look import LookSetting
from .master import MasterDimmer
from .overrides import Overrides
from .paint_context import PaintContext
from .patterns import Override
from .player import Player
from .renderer import Renderer
from .stack import CONSOLE, StackInputs
from .strip import Strips
from .supply import Supply
from .transfer import Transfer

_flatten = _chain.from_iterable
_transfer_of = attrgetter("transfer")


class Pipeline:
    """The path from received levels to the frames that wait in the transfers.

    It starts with no chains, so the first patch is applied like any later one.
    """

    def __init__(self) -> None:
        self.plan = idle_plan()
        self.receiver = Receiver(self.plan.layout, self.plan.rules, kernels.RECEIVE)
        self.strips = Strips()
        self.master = MasterDimmer()
        self.controls = ControlChannels(self.plan)
        # The bridge's own master, which dims everything except a test.
        self.level = 1.0
        self.overrides = Overrides()
        # Each chain's look, by the chain's name. It outlasts patches.
        self.looks: dict[str, LookSetting] = {}
        # The chains on which a look has stopped the present sequence, and the standalone one.
        self.off_sequence: set[str] = set()
        self.off_standalone: set[str] = set()
        # The same for an FPP player's song. Each song takes all the chains back.
        self.off_song: set[str] = set()
        # The chains that start dark in the next patch, because a sequence is about to cover them.
        self.awaiting_sequence: set[str] = set()
        self.chains: list[Chain] = []
        self.supplies: list[Supply] = []
        # The chains that read each universe.
        self.readers: dict[int, list[Chain]] = {}
        self.player = Player(self.receiver, self.plan)
        self._sequence_chains: list[Chain] = []
        self._sequence_universes: frozenset[int] = frozenset()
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
        self.player.configure(plan)
        self._changes.take()
        self._patched_at = {n: self._patched_at.get(n, now) for n in plan.layout.universes}
        self._build_chains(renderers, transfers)
        self._await_sequence(now)
        self._build_supplies()
        if (slot := master_slot(plan.patch)) != self.master.slot:
            self.master = MasterDimmer(slot)
        self._read_master()
        self.controls.configure(plan, self.chains)
        self._follow_controls(now)
        if self.overrides.test and not any(map(self.overrides.test_on, self._names())):
            self.overrides.test = None
        self._wake_at = NEVER
        self._assign_overrides()
        self._paint(self.chains, now, self.supplies)

    @property
    def deadline(self) -> float:
        return min(
            self.receiver.deadline, self._wake_at, self.player.wake_at, self.controls.wake_at
        )

    @property
    def blackouts(self) -> list[Override]:
        """The Blackouts that are in force."""
        return self.overrides.blackouts_on(self._names())

    @property
    def override(self) -> Override | None:
        """The test if there is one, or else the widest Blackout."""
        return self.overrides.test or next(iter(self.blackouts), None)

    def is_off_sequence(self, chain: str) -> bool:
        """Return whether a look has stopped the cued sequence on a chain."""
        cue = self.player.cue
        if cue and cue.clock:
            return chain in self.off_song
        return chain in (self.off_standalone if cue and cue.is_standalone else self.off_sequence)

    def levels_of(self, universe: int) -> memoryview:
        """Return a universe's levels: the sequence's, unless a console is driving it."""
        from_console = self.receiver.universes[universe]
        if universe in self.player.universes and not from_console.winners:
            return self.player.levels_of(universe)
        return from_console.levels

    def update(self, now: float) -> None:
        """Paint the chains that have a new frame from a console or the sequence."""
        player = self.player
        if not (self._changes.numbers or player.has_new_frame):
            return
        if player.universes and self._changes.numbers:
            player.yield_to_console(now)
        is_reassigned = player.has_new_universes
        if is_reassigned:
            self._assign_sequence(now)
        changed = self._changes.take()
        chains = dict.fromkeys(_flatten(map(self.readers.__getitem__, changed)))
        if player.universes:
            player.copy_from_consoles(changed - player.universes)
        if player.has_new_frame:
            player.has_new_frame = False
            changed |= player.universes
            # A chain that a console has taken gets no extra frames from the sequence under it.
            chains.update((c, None) for c in self._sequence_chains if c.stack.layer is not CONSOLE)
        if not self.controls.universes.isdisjoint(changed):
            chains.update(dict.fromkeys(self._follow_controls(now)))
        master_moved = (is_reassigned or self.master.universe in changed) and self._read_master()
        self._paint(self.chains if is_reassigned or master_moved else chains, now)
        if [supply for supply in self.supplies if supply.postpone_check(now)]:
            self._find_next_wake()
        if self.on_frame:
            self.on_frame(changed, now)

    def advance(self, now: float) -> None:
        """Do the timed work that is due: timeouts, playback, fades, patterns and supply checks."""
        self._read_until = now
        self.receiver.advance(now)
        if self.player.wake_at <= now:
            self.player.advance(now)
        self.update(now)
        if self.controls.wake_at <= now:
            self._paint(self._follow_controls(now), now)
        if self._wake_at > now:
            return
        if self.overrides.ends_at <= now:
            self.overrides.expire(now)
            self.follow_overrides(now)
        due = [supply for supply in self.supplies if supply.is_due(now)]
        self._paint([chain for chain in self.chains if chain.is_due(now)], now, due)
        self._find_next_wake()

    def set_override(self, override: Override | None, now: float) -> None:
        """Start a test or a Blackout. `None` releases all of them."""
        if override:
            self.overrides.start(override)
        else:
            self.overrides = Overrides()
        self.follow_overrides(now)

    def follow_overrides(self, now: float) -> None:
        """Repaint every chain after a change to `overrides`."""
        self._assign_overrides()
        self._paint(self.chains, now)

    def set_level(self, level: float, now: float) -> None:
        self.level = level
        self._paint(self.chains, now)

    def set_looks(self, looks: Mapping[str, LookSetting], seconds: float, now: float) -> None:
        """Fade chains, by name, to new looks. Those that are off the sequence leave it."""
        self.looks.update(looks)
        self.off_song.update(looks)
        chains = [chain for chain in self.chains if chain.plan.name in looks]
        for chain in chains:
            if self.is_off_sequence(chain.plan.name):
                chain.stack.set_sequence([])
            chain.stack.set_look(looks[chain.plan.name], seconds, now, chain.frame.wire)
        self._sequence_chains = [chain for chain in self.chains if chain.stack.has_sequence]
        self._paint(chains, now)

    def clear_looks(self, names: Collection[str], now: float) -> None:
        """Take the looks off these chains. Each chain that is not off the sequence rejoins it."""
        for chain in self.chains:
            if chain.plan.name in names:
                self.looks.pop(chain.plan.name, None)
                self.off_song.discard(chain.plan.name)
                chain.stack.look = None
        self._assign_sequence(now)
        self._paint(self.chains, now)

    def repaint(self, transfers: Collection[Transfer], now: float) -> None:
        """Repaint the chains of these transfers, and check every supply.

        Call it when something other than a new frame has changed what the strips may be showing.
        """
        self._paint([c for c in self.chains if c.transfer in transfers], now, self.supplies)

    def _find_next_wake(self) -> None:
        wakes = [part.wake_at for group in (self.chains, self.supplies) for part in group]
        self._wake_at = min([*wakes, self.overrides.ends_at])

    def _names(self) -> set[str]:
        return {chain.name for chain in self.plan.chains}

    def _read_master(self) -> bool:
        return self.master.read(self.receiver.universes, self.player.level_at(self.master.slot))

    def _follow_controls(self, now: float) -> list[Chain]:
        return self.controls.follow(self.receiver.universes, now, self._read_until)

    def _assign_overrides(self) -> None:
        self._wake_at = min(self._wake_at, self.overrides.ends_at)
        for chain in self.chains:
            name = chain.plan.name
            blackout = self.overrides.is_blacked_out(name)
            chain.stack.set_overrides(self.overrides.test_on(name), blackout=blackout)

    def _assign_sequence(self, now: float) -> None:
        """Give the sequence to the chains that it has levels for, and take it from the others."""
        player, before = self.player, self._sequence_chains
        fade_in, player.fade_in, player.has_new_universes = player.fade_in, None, False
        for chain in self.chains:
            universes = () if self.is_off_sequence(chain.plan.name) else chain.plan.universes
            chain.stack.set_sequence([number in player.universes for number in universes])
            if chain.stack.has_sequence and player.cue:
                chain.stack.sequence_fade_time = player.cue.fade_time
                if fade_in is not None:
                    chain.stack.request_fade(fade_in)
        self._sequence_chains = [chain for chain in self.chains if chain.stack.has_sequence]
        self._lose_universes((chain for chain in before if not chain.stack.has_sequence), now)
        self._sequence_universes = player.universes

    def _await_sequence(self, now: float) -> None:
        if self.awaiting_sequence:
            self.player.expect_a_cue(now)
        for chain in self.chains:
            if chain.plan.name in self.awaiting_sequence:
                chain.stack.await_sequence()
        self.awaiting_sequence = set()

    def _lose_universes(self, chains: Iterable[Chain], now: float) -> None:
        """Start `on_loss` on chains that the sequence has left, with no levels to hold."""
        numbers = {number for chain in chains for number in chain.plan.universes}
        numbers &= self._sequence_universes
        unused = [n for n in numbers if not any(c.stack.has_console for c in self.readers[n])]
        self.receiver.blank(unused, now)

    def _build_chains(self, renderers: Sequence[Renderer], transfers: Sequence[Transfer]) -> None:
        inputs = StackInputs(self.receiver.levels, self.player.levels, self.plan.patch.fade_time)
        old_chains = {chain.strip: chain for chain in self.chains}
        transfer_of = {chain: transfer for transfer in transfers for chain in transfer.plan.chains}
        self.chains = []
        self.readers = {number: [] for number in self.plan.layout.universes}
        for plan, renderer in zip(self.plan.chains, renderers, strict=True):
            transfer = transfer_of[plan]
            strip = transfer.strips[transfer.plan.chains.index(plan)]
            old = old_chains.pop(strip, None)
            since = self._listening_since(plan, old)
            chain = Chain(plan, renderer, transfer, self.receiver, inputs, since)
            self.chains.append(chain)
            if old:
                chain.continue_from(old)
            if not self.player.is_playing or self.is_off_sequence(plan.name):
                chain.stack.set_sequence([])
            look, stack = self.looks.get(plan.name), chain.stack
            if look != (stack.look.setting if stack.look else None):
                stack.look = renderer.look(look) if look else None
            strip.name = plan.name
            for number in plan.universes:
                self.readers[number].append(chain)
        # A chain's universes share one list, which saves CPU cache at every frame.
        shared: dict[tuple[Chain, ...], list[Chain]] = {}
        self.readers = {n: shared.setdefault(tuple(each), each) for n, each in self.readers.items()}
        self._sequence_chains = [chain for chain in self.chains if chain.stack.has_sequence]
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
        context = PaintContext(now, self._read_until, master, self.level, endings)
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
        for transfer in dict.fromkeys(map(_transfer_of, touched)):
            transfer.commit()
