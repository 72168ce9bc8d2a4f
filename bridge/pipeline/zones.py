"""Keeps each chain's look, as set by hand and by the schedule. It has no I/O and no clock.

The schedule is followed by comparison, and not by timers. For each chain, `follow_schedule` finds
the latest entry that is due. If that is not the entry that the chain last followed, it is applied.
So a power cut or a step of the clock ends in the right state. A change by hand holds until an entry
with a later time is due.

A look and a sequence take turns in the same way. A new look takes its chains off the sequence, and
a new sequence takes all the chains back. The standalone sequence also starts by itself, so it gets
them back only when someone asks for it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from universes.terms import NEVER

from ..base.errors import UsageError, quoted, suggest
from ..base.request_errors import NotFound
from ..config.schema import ScheduleEntry
from ..patch.plan import ChainPlan, Plan
from ..patch.renames import renamed_chains
from ..patch.schedule import Occurrence, Schedule
from ..patch.zones import kelvin_range, why_not_possible
from .look import BLACK, LookSetting
from .pipeline import Pipeline
from .stack import DEFAULT_FADE_TIME
from .zone_state import ScheduledSequence, ZoneState

# A sequence that plays once is not started later than this after its time.
LATEST_START = 60.0
# An entry that is noticed within this time gets its whole fade.
_ON_TIME = 2.0
_DEFAULT_KELVIN = 3000.0


class SequenceControl(Protocol):
    """What zones need of whoever cues the player."""

    def play_scheduled(self, sequence: ScheduledSequence | None) -> None:
        """Play the schedule's sequence. `None` ends it."""

    def stop(self) -> None: ...

    def resume(self) -> None:
        """Undo a stop, so that the standalone sequence plays again."""


class Zones:
    """Carries out requests for looks, and follows the schedule."""

    def __init__(self, pipeline: Pipeline, sequences: SequenceControl, state: ZoneState) -> None:
        self._pipeline, self._sequences, self.state = pipeline, sequences, state
        pipeline.looks, pipeline.off_sequence = state.settings, state.off_sequence
        pipeline.off_standalone = state.off_standalone
        self._plan = pipeline.plan
        self.schedule = Schedule(self._plan.patch)
        self._due: list[Occurrence] | None = None
        self._sequence_has_changed = state.sequence is not None
        # Changes by hand, on the monotonic clock, until their time of day is known.
        self._undated_changes: dict[str | None, float] = {}
        # When each chain of this patch was last given a look by hand, on the monotonic clock.
        self._look_set_at: dict[str, float] = {}
        # Called with each entry that takes effect.
        self.on_entry: Callable[[ScheduleEntry], None] = lambda entry: None

    def configure(self, plan: Plan, time_of_day: float | None, now: float) -> None:
        """Work out the looks for a patch's first frame. Call it just before the pipeline changes.

        `time_of_day` is in seconds since 1970, or None if the clock is not set. Call
        `sync_sequence` once the patch is running.
        """
        state, is_first_patch = self.state, not self._plan.chains
        for new, old in renamed_chains(self._plan, plan).items():
            state.rename(old, new)
            if old in self._pipeline.off_song:
                self._pipeline.off_song.add(new)
        self._plan, self.schedule, self._due = plan, Schedule(plan.patch), None
        present = {chain.name for chain in plan.chains}
        self._look_set_at = {n: at for n, at in self._look_set_at.items() if n in present}
        self._undated_changes = {
            name: at for name, at in self._undated_changes.items() if name in {None, *present}
        }
        for chain in plan.chains:
            name = chain.name
            if (look := plan.looks.get(state.look_names.get(name, ""), {}).get(name)) is not None:
                state.settings[name] = self._with_a_colour(LookSetting.of(look), chain)
            else:
                state.look_names.pop(name, None)
            setting = state.settings.get(name)
            if setting and setting.levels and why_not_possible(setting.as_look(), chain):
                state.settings[name] = replace(_plain_white(chain), level=0.0)
        state.forget_old_chains(present)
        for settings, _ in self._newly_due(time_of_day, now):
            state.settings.update(settings)
        if is_first_patch and (state.sequence or plan.patch.standalone):
            off = state.off_sequence if state.sequence else state.off_standalone
            self._pipeline.awaiting_sequence = state.settings.keys() - off

    def darken(self, chains: Iterable[ChainPlan]) -> None:
        """Give chains a dark look, because what they had is not known. Call `configure` next."""
        for chain in chains:
            self.state.settings[chain.name] = self._with_a_colour(BLACK, chain)
            self.state.stop_sequence_on([chain.name])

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
        pipeline, cue = self._pipeline, self._pipeline.player.cue
        # An FPP player's song goes on unseen, so that a chain can rejoin it.
        if cue and not cue.clock and all(pipeline.is_off_sequence(chain.name) for chain in chains):
            state.sequence = None
            self._sequences.stop()

    def note_stop(self, now: float) -> None:
        """Note that someone has stopped playback, which holds until the next entry."""
        self.state.sequence, self._undated_changes[None] = None, now

    def note_play(self, asked_at: float, *, is_standalone: bool) -> None:
        """Note that someone has played a sequence. It takes the chains that had a look by then."""
        self.note_stop(asked_at)
        later = {name for name, at in self._look_set_at.items() if at > asked_at}
        self.state.off_sequence &= later
        if is_standalone:
            self.state.off_standalone &= later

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

    def release_zone(self, zone: str, time_of_day: float | None, now: float) -> None:
        """Forget all that was done to a zone by hand. It shows what it would have without that."""
        state, names = self.state, [chain.name for chain in self.chains_of(zone)]
        for name in names:
            for table in (
                state.look_names,
                state.entries,
                state.by_hand_at,
                self._undated_changes,
                self._look_set_at,
            ):
                table.pop(name, None)
        state.off_sequence.difference_update(names)
        state.off_standalone.difference_update(names)
        if self._pipeline.player.cue is None:
            state.sequence_entry = None
            state.by_hand_at.pop(None, None)
            self._undated_changes.pop(None, None)
            self._sequences.resume()
        self._due = None
        changes = self._newly_due(time_of_day, now)
        scheduled = {name for settings, _ in changes for name in settings}
        self._pipeline.clear_looks([name for name in names if name not in scheduled], now)
        for settings, _ in changes:
            self._pipeline.set_looks(settings, 0.0, now)
        self.sync_sequence()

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
        for name in settings:
            self._undated_changes[name] = self._look_set_at[name] = now
        self.state.stop_sequence_on(settings)
        self._pipeline.set_looks(settings, seconds, now)
        self.sync_sequence()

    def _newly_due(
        self, time_of_day: float | None, now: float
    ) -> list[tuple[dict[str, LookSetting], float]]:
        """Take up the entries that have become due. Return their settings, each with its fade."""
        if time_of_day is None or not self._plan.chains:
            return []
        self._date_changes_by_hand(time_of_day, now)
        if (due := self.schedule.latest(time_of_day)) == self._due:
            return []
        self._due, state, changes = due, self.state, []
        sequence = next((each for each in reversed(due) if each.entry.sequence), None)
        is_new_sequence = self._take_sequence(sequence, time_of_day)
        for occurrence, chains in self._latest_looks(due):
            new = [name for name in chains if state.entries.get(name) != _key(occurrence)]
            state.entries.update(dict.fromkeys(new, _key(occurrence)))
            new = [name for name in new if not self._is_held_against(name, occurrence)]
            is_over_sequence = sequence is None or due.index(occurrence) > due.index(sequence)
            if is_over_sequence and not self._is_held_against(None, occurrence):
                state.stop_sequence_on(chains if is_new_sequence else new)
            if new and occurrence.entry.look:
                self.on_entry(occurrence.entry)
                late = time_of_day - occurrence.at
                seconds = self._fade_time(occurrence) - (late if late > _ON_TIME else 0)
                changes.append((self._take_look(occurrence.entry.look, new), max(0.0, seconds)))
        return changes

    def _date_changes_by_hand(self, time_of_day: float, now: float) -> None:
        """Give each change by hand its time of day. None may lie in the future."""
        by_hand_at = self.state.by_hand_at
        while self._undated_changes:
            name, at = self._undated_changes.popitem()
            by_hand_at[name] = time_of_day - (now - at)
        for name, at in by_hand_at.items():
            by_hand_at[name] = min(at, time_of_day)

    def _is_held_against(self, chain: str | None, occurrence: Occurrence) -> bool:
        """Return whether a chain, or with None playback, was changed by hand after an entry."""
        return self.state.by_hand_at.get(chain, -NEVER) >= occurrence.at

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
        if occurrence and occurrence.entry.sequence and not self._is_held_against(None, occurrence):
            entry = occurrence.entry
            if entry.loop or time_of_day - occurrence.at <= LATEST_START:
                wanted = ScheduledSequence(
                    occurrence.entry.sequence, entry.loop, self._fade_time(occurrence)
                )
                self.on_entry(entry)
                state.off_sequence &= {
                    name for name in state.off_sequence if self._is_held_against(name, occurrence)
                }
        self._sequence_has_changed |= bool(wanted or state.sequence)
        state.sequence = wanted
        return wanted is not None

    def _fade_time(self, occurrence: Occurrence) -> float:
        times = (occurrence.entry.fade_time, self._plan.patch.fade_time)
        return next((seconds for seconds in times if seconds is not None), DEFAULT_FADE_TIME)


def _key(occurrence: Occurrence) -> str:
    """Name an occurrence in a way that outlasts a restart and an edit of other entries."""
    return f"{occurrence.at:.0f} {occurrence.entry.look or occurrence.entry.sequence}"


def _plain_white(chain: ChainPlan) -> LookSetting:
    """The look that a chain starts from if it is given only a level."""
    if chain.chip.kind != "wwa":
        return LookSetting(colour=(255, 255, 255))
    warmest, coolest = kelvin_range([chain])
    return LookSetting(kelvin=min(max(_DEFAULT_KELVIN, warmest), coolest))
