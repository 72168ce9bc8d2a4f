"""Applies the zones' control channels to their chains. It has no I/O and no clock.

A block of channels is in one of three states on each of its chains:

    State      When                                    A dimmer                A fixture
    unused     No source has driven it, or the         Is at full              Shows nothing
               source is still there and has let go
    live       A source drives its first channel       Dims all but a test     Shows
    lost       No data for the chain's `on_loss`       Holds, but no longer    Follows `on_loss`
               timeout, or its source has ended        dims a look

A lost dimmer holds so that a show does not jump to full. It lets go of looks so that a building is
not left dark.
"""

from collections.abc import Iterator, Mapping, Sequence

from universes.merge import Universe
from universes.sources import Stream
from universes.terms import NEVER

from ..patch.controls import CONTROL_CHANNELS, FADE_UNIT_SECONDS, ZoneControl, zone_controls
from ..patch.plan import Plan
from ..patch.zones import kelvin_range
from .chain import Chain
from .look import LookSetting
from .stack import DEFAULT_FADE_TIME, LOOK, ON_START, Fixture


class ControlBlock:
    """The last levels of one zone's control channels."""

    def __init__(self, control: ZoneControl) -> None:
        self.control = control
        self.names = CONTROL_CHANNELS[control.mode]
        self.is_dimmer = "look" not in self.names
        # By channel name. It is empty while the block is unused.
        self.levels: dict[str, int] = {}
        self._drivers: list[Stream] = []
        self._heard_at, self._ended_at = -NEVER, NEVER

    def read(self, universe: Universe) -> bool:
        """Take the merged levels, and return whether they or their source changed."""
        first, before = self.control.channel - 1, (self.levels, self._drivers, self._ended_at)
        if drivers := universe.sources_of_slot(first):
            levels = universe.levels[first : first + len(self.names)]
            self.levels = dict(zip(self.names, levels, strict=True))
            # A backup console counts as data while a dead main has yet to time out.
            self._drivers, self._heard_at, self._ended_at = drivers, universe.last_heard, NEVER
        elif any(stream in universe.streams for stream in self._drivers):
            self.levels, self._drivers = {}, []
        elif universe.ended_at is not None:
            self._ended_at = min(self._ended_at, universe.ended_at)
        return before != (self.levels, self._drivers, self._ended_at)

    @property
    def level(self) -> float:
        coarse = self.levels["level"]
        return (coarse << 8 | self.levels.get("level fine", coarse)) / 0xFFFF

    def lost_at(self, chain: Chain) -> float:
        heard_at = max(self._heard_at, *(stream.last_seen for stream in self._drivers))
        return min(self._ended_at, heard_at + chain.plan.settings.on_loss.timeout)


class ControlChannels:
    """All the control blocks of the running patch."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._blocks: list[ControlBlock] = []
        self._blocks_of: dict[Chain, list[ControlBlock]] = {}
        self._lost: set[ControlBlock] = set()
        self.universes: frozenset[int] = frozenset()
        # When a live block may next be lost.
        self.wake_at = NEVER

    def configure(self, plan: Plan, chains: Sequence[Chain]) -> None:
        """Follow a new patch. Blocks that have not moved keep their levels. Call `follow` next."""
        kept = {block.control[1:]: block for block in self._blocks}
        self._plan, self._blocks, self._blocks_of = plan, [], {}
        by_plan = {chain.plan: chain for chain in chains}
        for control in zone_controls(plan.patch):
            block = kept.pop(control[1:], None) or ControlBlock(control)
            block.control = control
            self._blocks.append(block)
            for member in plan.zones[control.zone]:
                self._blocks_of.setdefault(by_plan[member], []).append(block)
        for chain in chains:
            if chain not in self._blocks_of:
                chain.stack.set_fixture(None, 0.0)
        self.universes = frozenset(block.control.universe for block in self._blocks)
        self.wake_at = -NEVER

    def follow(
        self, universes: Mapping[int, Universe], now: float, read_until: float
    ) -> list[Chain]:
        """Read the channels, and return the chains that must be painted again."""
        moved = [block for block in self._blocks if block.read(universes[block.control.universe])]
        if not (moved or self._lost or self.wake_at <= read_until):
            return []
        self.wake_at, self._lost = NEVER, set()
        return [chain for chain in self._blocks_of if self._apply(chain, now, read_until)]

    def left_by_lost_consoles(self) -> Iterator[ControlBlock]:
        """Yield the lost dimmers that are below full, and the lost fixtures that still show."""
        for block in self._blocks:
            if block in self._lost:
                chains = (chain for chain, blocks in self._blocks_of.items() if block in blocks)
                if (
                    block.level < 1
                    if block.is_dimmer
                    else any(c.stack.holds_fixture for c in chains)
                ):
                    yield block

    def _apply(self, chain: Chain, now: float, read_until: float) -> bool:
        """Give a chain its dimmers and its fixture, and return whether any has changed."""
        dimmer = look_dimmer = 1.0
        fixture: Fixture | None = None
        for block in self._blocks_of[chain]:
            if not block.levels:
                continue
            lost_at = block.lost_at(chain)
            if is_lost := lost_at <= read_until:
                self._lost.add(block)
            else:
                self.wake_at = min(self.wake_at, lost_at)
            if block.is_dimmer:
                dimmer *= block.level
                look_dimmer *= 1.0 if is_lost else block.level
            elif fixture is None or fixture.is_lost or not is_lost:
                fade_time = block.levels["fade"] * FADE_UNIT_SECONDS
                fixture = Fixture(self._setting(block, chain), block.level, fade_time, is_lost)
        dimmers = dimmer, look_dimmer
        has_changed = dimmers != chain.dimmers
        lets_go_of_looks = look_dimmer > chain.dimmers[1] and look_dimmer != dimmer
        if lets_go_of_looks and chain.stack.layer in (LOOK, ON_START):
            chain.stack.request_fade(DEFAULT_FADE_TIME)
        chain.dimmers = dimmers
        return chain.stack.set_fixture(fixture, now) or has_changed

    def _setting(self, block: ControlBlock, chain: Chain) -> LookSetting:
        """Return the numbered look if it has this chain, or else the channels' own colour."""
        levels, looks = block.levels, list(self._plan.looks.values())
        by_chain = looks[levels["look"] - 1] if 0 < levels["look"] <= len(looks) else {}
        if (look := by_chain.get(chain.plan.name)) is not None:
            return LookSetting.of(look)
        if "red" in levels:
            return LookSetting(colour=(levels["red"], levels["green"], levels["blue"]))
        warmest, coolest = kelvin_range(self._plan.zones[block.control.zone])
        return LookSetting(kelvin=warmest + (coolest - warmest) * levels["temperature"] / 255)
