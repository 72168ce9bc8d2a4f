"""The component for zones, looks and the schedule."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Iterable
from contextlib import AbstractAsyncContextManager
from copy import deepcopy

from universes.terms import NEVER

from ...base.errors import UsageError, printable, quoted
from ...base.state import StateFolder
from ...config.schema import ScheduleEntry
from ...editing.patch_editor import PatchEditor
from ...patch.plan import Plan
from ...patch.schedule import missing_sequences
from ...pi.host import Host
from ...pipeline.pipeline import Pipeline
from ...pipeline.zone_state import ZoneState
from ...pipeline.zones import Zones
from ...sequences.playback import Playback
from ..commands import ApplyLook, Done, ReleaseZone, SaveLook, SetZone, ZoneDone
from ..component import Component, PatchChange, StatusPart, handles
from ..events import ChangeEvent, ZonesChanged
from ..kept_file import DamagedFile, KeptFile
from ..kept_zones import KeptZones
from ..status import LookFields
from ..wall_clock import WallClock
from ..zone_status import look_from_zones, looks_in_force, schedule_status, zone_statuses

# A dragged slider is written when it rests, or after the longer time if it never does.
REST_BEFORE_WRITING, LONGEST_UNWRITTEN = 0.5, 30.0
_IF_DAMAGED = "the zones' looks were lost, and the zones are dark. Choose a look."
_NO_CLOCK_HINT = (
    "The Pi's clock has not been set, so the schedule is waiting, and the last look stays. Connect "
    "the Pi to a network that has a time server, or set it under Set up, Network and time."
)

log = logging.getLogger(__name__)


class LooksComponent(Component):
    """Passes commands and the time to `Zones`, and keeps its state on the disk."""

    def __init__(
        self,
        pipeline: Pipeline,
        playback: Playback,
        editor: PatchEditor,
        host: Host,
        update_pipeline: Callable[[], None],
    ) -> None:
        self._pipeline, self._editor, self._update_pipeline = pipeline, editor, update_pipeline
        self._folder = StateFolder(host.state_dir) if host.state_dir else None
        path = self._folder.operator / "zones.json" if self._folder else None
        self._missing: list[str] = []
        self._file = KeptFile(path, KeptZones, "the zones' looks")
        self._clock = WallClock(host)
        self._must_darken = False
        try:
            kept = self._file.load(_IF_DAMAGED)
        except DamagedFile:
            kept, self._must_darken = None, True
        self._playback = playback
        self._zones: Zones
        self._begin_with(kept.state() if kept else ZoneState())
        self._next_plan: Plan | None = None
        self._write_timer: asyncio.TimerHandle | None = None
        self._write_by = NEVER
        self._tasks: dict[str, asyncio.Task[None]] = {}

    async def prepare(self, change: PatchChange) -> None:
        self._next_plan = change.plan
        if change.plan.patch.schedule:
            await self._clock.check()

    async def commit(self) -> None:
        assert self._next_plan is not None
        chains = self._next_plan.chains
        if self._must_darken and chains:
            self._must_darken = False
            self._zones.darken(chains)
            # The damaged file stays, with its fault, until somebody or the schedule sets a look.
            self._written = deepcopy(self._state)
        self._zones.configure(self._next_plan, self._clock.time(), time.monotonic())

    def after_commit(self) -> None:
        self._zones.sync_sequence()

    async def abort(self) -> None:
        self._next_plan = None

    def tick(self, now: float) -> None:
        if self._next_plan is None:
            if self._pipeline.plan.patch.schedule and not self._clock.is_set:
                self._run_once("clock", self._clock.check)
            if any(entry.sequence for entry in self._pipeline.plan.patch.schedule) or self._missing:
                self._run_once("sequences", self._find_missing_sequences)
            self._zones.follow_schedule(self._clock.time(), now)
            self._update_pipeline()
        if self._write_timer is None and (self._file.fault or self._state != self._written):
            self._run_once("write", self._write)

    async def close(self) -> None:
        await self._write()

    def state(self) -> Iterable[ChangeEvent]:
        yield ZonesChanged(dict(self._state.settings), dict(self._state.look_names))

    def status(self, now: float) -> StatusPart:
        plan, time_of_day = self._pipeline.plan, self._clock.time()
        fields: LookFields = {
            "zones": zone_statuses(self._pipeline, self._zones, plan.zones, now),
            "looks": list(plan.looks),
            "looks_in_force": looks_in_force(self._pipeline, self._zones),
            "has_automatic_changes": bool(plan.patch.schedule or plan.patch.standalone),
            "fade_time": plan.patch.fade_time,
            "schedule": None,
        }
        hints = []
        if plan.patch.schedule:
            fields["schedule"] = schedule_status(self._zones.schedule, time_of_day)
            hints = self._missing + ([] if self._clock.is_set else [_NO_CLOCK_HINT])
        return StatusPart(fields, [self._file.fault] if self._file.fault else [], hints)

    def kept(self) -> KeptZones:
        return KeptZones.of(self._state)

    def hold_file(self) -> AbstractAsyncContextManager[None]:
        return self._file.hold()

    def adopt(self, kept: KeptZones) -> None:
        """Show the looks that a restore has put in the file, as a start with that file would."""
        now, plan = time.monotonic(), self._pipeline.plan
        names = [chain.name for chain in plan.chains]
        self._file.note_replaced(kept)
        self._must_darken = False
        self._begin_with(kept.state())
        self._zones.configure(plan, self._clock.time(), now)
        settings = self._state.settings
        self._pipeline.set_looks({n: settings[n] for n in names if n in settings}, 0.0, now)
        self._pipeline.off_song.clear()
        self._pipeline.clear_looks([name for name in names if name not in settings], now)
        self._zones.sync_sequence()
        self._update_pipeline()

    @handles(ApplyLook)
    async def _apply_look(self, command: ApplyLook) -> Done:
        self._zones.apply_look(command.name, command.fade_s, time.monotonic())
        self._update_pipeline()
        log.info("the look %s was chosen", printable(quoted(command.name)))
        await self._write()
        return {"ok": True}

    @handles(SetZone)
    async def _set_zone(self, command: SetZone) -> ZoneDone:
        now = time.monotonic()
        changes = command.model_dump(include={"level", "kelvin", "colour"}, exclude_none=True)
        if not changes:
            raise UsageError("give a level, a kelvin or a colour")
        if changes.keys() >= {"kelvin", "colour"}:
            raise UsageError("a zone has either a kelvin or a colour; give one of them")
        self._zones.set_zone(command.name, changes, command.fade_s, now)
        self._update_pipeline()
        self._write_when_at_rest(now)
        [zone] = zone_statuses(self._pipeline, self._zones, [command.name], now)
        return {"ok": True, "zone": zone}

    @handles(ReleaseZone)
    async def _release_zone(self, command: ReleaseZone) -> Done:
        self._zones.release_zone(command.name, self._clock.time(), time.monotonic())
        self._update_pipeline()
        await self._write()
        return {"ok": True}

    @handles(SaveLook)
    async def _save_look(self, command: SaveLook) -> Done:
        if command.name in self._pipeline.plan.looks and not command.replace:
            raise UsageError(
                f"the look {quoted(command.name)} exists; use another name, or replace it with "
                "--force, or 'replace' in the API"
            )
        look = look_from_zones(self._pipeline, self._zones, command.zones)
        await self._editor.set(("looks", command.name), look)
        return {"ok": True}

    def _begin_with(self, state: ZoneState) -> None:
        self._state, self._written = state, deepcopy(state)
        self._zones = zones = Zones(self._pipeline, self._playback, state)
        self._playback.on_play, self._playback.on_stop = zones.note_play, zones.note_stop
        zones.on_entry = _log_entry

    async def _find_missing_sequences(self) -> None:
        """Warn of a scheduled sequence that is not stored, well before it is due."""
        if self._folder is None:
            self._missing = ["The schedule's sequences need a state folder. Add --state-dir."]
            return
        problems = await asyncio.to_thread(missing_sequences, self._pipeline.plan, self._folder)
        self._missing = [f"The schedule, line {each.line}: {each.message}" for each in problems[:5]]

    def _write_when_at_rest(self, now: float) -> None:
        if self._write_timer:
            self._write_timer.cancel()
        self._write_by = min(self._write_by, now + LONGEST_UNWRITTEN)
        delay = min(REST_BEFORE_WRITING, self._write_by - now)
        self._write_timer = asyncio.get_running_loop().call_later(delay, self._on_rest)

    def _on_rest(self) -> None:
        self._write_timer = None
        self._run_once("write", self._write)

    async def _write(self) -> None:
        self._write_by = NEVER
        if self._state == self._written:
            await self._file.retry()
        else:
            self._written = deepcopy(self._state)
            await self._file.save(KeptZones.of(self._written))

    def _run_once(self, name: str, work: Callable[[], Coroutine[None, None, None]]) -> None:
        """Start some work in the background, unless it is still running from before."""
        if name not in self._tasks or self._tasks[name].done():
            self._tasks[name] = asyncio.create_task(work())


def _log_entry(entry: ScheduleEntry) -> None:
    kind, name = ("look", entry.look) if entry.look else ("sequence", entry.sequence)
    log.info("the schedule starts the %s %s", kind, printable(quoted(name)))
