"""Keeps each chain's look, as set by hand and by the schedule. It has no I/O and no clock.

The schedule is followed by comparison, and not by timers. For each chain, `follow_schedule` finds
the latest entry that is due. If that is not the entry that the chain last followed, it is applied.
So a power cut or a step of the clock ends in the right state, and a change by hand holds until
another entry is due.

A look and a sequence take turns in the same way. A new look takes its chains off the sequence, and
a new sequence takes all the chains back.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

from ..base.errors import UsageError, quoted, suggest
from ..base.request_errors import NotFound
from ..config.schema import MAX_CHAINS
from ..patch.plan import ChainPlan, Plan
from ..patch.schedule import Occurrence, Schedule
from ..patch.zones import kelvin_range, why_not_possible
from .look import BLACK, LookSetting
from .pipeline import Pipeline
from .stack import DEFAULT_FADE_TIME

# The looks of chains that have left the patch are kept, in case they come back, up to this many.
MOST_KEPT = 2 * MAX_CHAINS
# A sequence that plays once is not started later than this after its time.
LATEST_START = 60.0
# An entry that is noticed within this time gets its whole fade.
_ON_TIME = 2.0
_DEFAULT_KELVIN = 3000.0


class ScheduledSequence(NamedTuple):
    """A sequence that the schedule has asked for."""

    name: str
    loop: bool
    fade_time: float


class SequenceControl(Protocol):
    """What zones need of whoever cues the player."""

    def play_scheduled(self, sequence: ScheduledSequence | None) -> None:
        """Play the schedule's sequence. `None` ends it."""

    def stop(self) -> None: ...


@dataclass
class ZoneState:
    """All that must outlast a power cut. Every table is by chain name."""

    settings: dict[str, LookSetting] = field(default_factory=dict)
    # The named look that a chain has, until it is changed by hand.
    look_names: dict[str, str] = field(default_factory=dict)
    off_sequence: set[str] = field(default_factory=set)
    # The entry that each chain last followed, and that the sequence did.
    entries: dict[str, str] = field(default_factory=dict)
    sequence_entry: str | None = None
    # The scheduled sequence, while it is the one that is cued.
    sequence: ScheduledSequence | None = None


class Zones:
    """Carries out requests for looks, and follows the schedule."""

    def __init__(self, pipeline: Pipeline, sequences: SequenceControl, state: ZoneState) -> None:
        self._pipeline, self._sequences, self.state = pipeline, sequences, state
        pipeline.looks, pipeline.off_sequence = state.settings, state.off_sequence
        self._plan = pipeline.plan
        self.schedule = Schedule(self._plan.patch)
        self._due: list[Occurrence] | None = None
        self._sequence_has_changed = state.sequence is not None
        # When each chain was changed by hand while the time of day was not known.
        self._changed_with_no_clock: dict[str, float] = {}
        self._knows_the_time = False

    def configure(self, plan: Plan, time_of_day: float | None, now: float) -> None:
        """Work out the looks for a patch's first frame. Call it just before the pipeline changes.

        `time_of_day` is in seconds since 1970, or None if the clock is not set. Call
        `sync_sequence` once the patch is running.
        """
        self._plan, self.schedule, self._due = plan, Schedule(plan.patch), None
        state = self.state
        for chain in plan.chains:
            name = chain.name
            if (look := plan.looks.get(state.look_names.get(name, ""), {}).get(name)) is not None:
                state.settings[name] = self._with_a_colour(LookSetting.of(look), chain)
            else:
                state.look_names.pop(name, None)
            setting = state.settings.get(name)
            if setting and setting.levels and why_not_possible(setting.as_look(), chain):
                del state.settings[name]
        self._forget_old_chains()
        for settings, _ in self._newly_due(time_of_day, now):
            state.settings.update(settings)

    def darken(self, chains: Iterable[ChainPlan]) -> None:
        """Give chains a dark look, because what they had is not known. Call `configure` next."""
        for chain in chains:
            self.state.settings[chain.name] = self._with_a_colour(BLACK, chain)
            self.state.off_sequence.add(chain.name)

    def follow_schedule(self, time_of_day: float | None, now: float) -> None:
        """Apply the entries that have become due. Call it about once a second."""
        for settings, seconds in self._newly_due(time_of_day, now):
            self._pipeline.set_looks(settings, seconds, now)
        self.sync_sequence()

    def sync_sequence(self) -> None:
        """Start or end the scheduled sequence, and stop any that no chain is left to show."""
        state, chains = self.state, self._plan.chains
        if not chains:
            return
        if self._sequence_has_changed:
            self._sequence_has_changed = False
            self._sequences.play_scheduled(state.sequence)
            if state.sequence and not state.sequence.loop:
                state.sequence = None
        if self._pipeline.player.cue and all(chain.name in state.off_sequence for chain in chains):
            state.sequence = None
            self._sequences.stop()

    def note_manual_playback(self, *, is_play: bool) -> None:
        """Note that someone has played or stopped a sequence, which holds until the next entry."""
        self.state.sequence = None
        if is_play:
            self.state.off_sequence.clear()

    def apply_look(self, name: str, seconds: float, now: float) -> None:
        looks = self._plan.looks
        if name not in looks:
            fix = suggest(name, looks) if looks else "add it under 'looks:' in the patch"
            raise NotFound(f"there is no look {quoted(name)}; {fix}")
        self._set_by_hand(self._take_look(name, looks[name]), seconds, now)

    def set_zone(
        self, zone: str, changes: Mapping[str, object], seconds: float, now: float
    ) -> None:
        """Change some of `level`, `kelvin` and `colour` on a zone. The rest stay as they are."""
        settings = {}
        for chain in self.chains_of(zone):
            setting = self.setting_of(chain) or _plain_white(chain)
            if changes.keys() & {"kelvin", "colour"}:
                setting = LookSetting(level=setting.level)
            setting = replace(setting, **changes)  # type: ignore[arg-type]
            if changes.keys() != {"level"} and (why := why_not_possible(setting.as_look(), chain)):
                raise UsageError(why)
            settings[chain.name] = self._with_a_colour(setting, chain)
        for name in settings:
            self.state.look_names.pop(name, None)
        self._set_by_hand(settings, seconds, now)

    def chains_of(self, zone: str) -> tuple[ChainPlan, ...]:
        zones = self._plan.zones
        if zone not in zones:
            fix = suggest(zone, zones) if zones else "no patch is running"
            raise NotFound(f"there is no zone {quoted(zone)}; {fix}")
        return zones[zone]

    def setting_of(self, chain: ChainPlan) -> LookSetting | None:
        """Return a chain's look, or its `on_start` look if it has none."""
        if setting := self.state.settings.get(chain.name):
            return setting
        if chain.settings.on_start is None:
            return None
        setting = LookSetting.of(chain.settings.on_start)
        return replace(_plain_white(chain), level=0.0) if setting.is_black else setting

    def _with_a_colour(self, setting: LookSetting, chain: ChainPlan) -> LookSetting:
        """Turn black into the chain's present colour at level 0, so that a level can light it."""
        if setting.is_black:
            return replace(self.setting_of(chain) or _plain_white(chain), level=0.0)
        return setting

    def _take_look(self, name: str, chains: Iterable[str]) -> dict[str, LookSetting]:
        """Note that these chains have a named look, and return their settings."""
        looks, settings = self._plan.looks[name], {}
        for chain_name in chains:
            [chain] = self._plan.zones[chain_name]
            settings[chain_name] = self._with_a_colour(LookSetting.of(looks[chain_name]), chain)
            self.state.look_names[chain_name] = name
        return settings

    def _set_by_hand(self, settings: dict[str, LookSetting], seconds: float, now: float) -> None:
        if not self._knows_the_time:
            self._changed_with_no_clock.update(dict.fromkeys(settings, now))
        self.state.off_sequence.update(settings)
        self._pipeline.set_looks(settings, seconds, now)
        self.sync_sequence()

    def _newly_due(
        self, time_of_day: float | None, now: float
    ) -> list[tuple[dict[str, LookSetting], float]]:
        """Take up the entries that have become due. Return their settings, each with its fade."""
        self._knows_the_time = time_of_day is not None
        if time_of_day is None or not self._plan.chains:
            return []
        due, changed_at = self.schedule.latest(time_of_day), self._changed_with_no_clock
        self._changed_with_no_clock = {}
        if due == self._due:
            return []
        self._due, state, changes = due, self.state, []
        sequence = next((each for each in reversed(due) if each.entry.sequence), None)
        is_new_sequence = self._take_sequence(sequence, time_of_day)
        for occurrence, chains in self._latest_looks(due):
            is_over_sequence = sequence is None or due.index(occurrence) > due.index(sequence)
            new = [name for name in chains if state.entries.get(name) != _key(occurrence)]
            state.entries.update(dict.fromkeys(new, _key(occurrence)))
            late = time_of_day - occurrence.at
            # A change by hand that came after the entry's time still holds.
            new = [name for name in new if name not in changed_at or now - changed_at[name] > late]
            if is_over_sequence:
                state.off_sequence.update(chains if is_new_sequence else new)
            if new and occurrence.entry.look:
                seconds = self._fade_time(occurrence) - (late if late > _ON_TIME else 0)
                changes.append((self._take_look(occurrence.entry.look, new), max(0.0, seconds)))
        if sequence and is_new_sequence:
            late = time_of_day - sequence.at
            state.off_sequence.update(name for name, at in changed_at.items() if now - at <= late)
        return changes

    def _latest_looks(self, due: Sequence[Occurrence]) -> list[tuple[Occurrence, list[str]]]:
        """Pair each due look with the chains that no later one has taken."""
        taken, pairs = set[str](), []
        for occurrence in reversed(due):
            chains = self._plan.looks.get(occurrence.entry.look or "", {})
            if own := [name for name in chains if name not in taken]:
                taken.update(own)
                pairs.append((occurrence, own))
        return pairs

    def _take_sequence(self, occurrence: Occurrence | None, time_of_day: float) -> bool:
        """Follow the latest sequence entry. Return whether that starts a sequence."""
        state = self.state
        key = _key(occurrence) if occurrence else None
        if key == state.sequence_entry:
            return False
        state.sequence_entry, wanted = key, None
        if occurrence and occurrence.entry.sequence:
            entry = occurrence.entry
            if entry.loop or time_of_day - occurrence.at <= LATEST_START:
                wanted = ScheduledSequence(
                    occurrence.entry.sequence, entry.loop, self._fade_time(occurrence)
                )
                state.off_sequence.clear()
        self._sequence_has_changed |= bool(wanted or state.sequence)
        state.sequence = wanted
        return wanted is not None

    def _fade_time(self, occurrence: Occurrence) -> float:
        times = (occurrence.entry.fade_time, self._plan.patch.fade_time)
        return next((seconds for seconds in times if seconds is not None), DEFAULT_FADE_TIME)

    def _forget_old_chains(self) -> None:
        state, present = self.state, {chain.name for chain in self._plan.chains}
        names = list(dict.fromkeys([*state.settings, *state.entries, *state.off_sequence]))
        for name in [name for name in names if name not in present][
            : max(0, len(names) - MOST_KEPT)
        ]:
            for table in (state.settings, state.look_names, state.entries):
                table.pop(name, None)
            state.off_sequence.discard(name)


def _key(occurrence: Occurrence) -> str:
    """Name an occurrence in a way that outlasts a restart and an edit of other entries."""
    return f"{occurrence.at:.0f} {occurrence.entry.look or occurrence.entry.sequence}"


def _plain_white(chain: ChainPlan) -> LookSetting:
    """The look that a chain starts from if it is given only a level."""
    if chain.chip.kind != "wwa":
        return LookSetting(colour=(255, 255, 255))
    warmest, coolest = kelvin_range([chain])
    return LookSetting(kelvin=min(max(_DEFAULT_KELVIN, warmest), coolest))
