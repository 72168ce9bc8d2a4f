"""The running bridge: a list of components, the patch store, and one way to command them."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Any, cast

from universes.terms import NEVER

from .. import __version__
from ..base import systemd
from ..base.request_errors import Stopping
from ..base.state import StateFolder
from ..editing.draft_worker import DraftWorker
from ..editing.patch_editor import PatchEditor
from ..editing.store import PatchStore, PreparedPatch
from ..helper.client import HelperClient
from ..network.reader import InputReader
from ..patch.load import PatchText
from ..patch.plan import Plan
from ..pi.host import Host
from ..pipeline.pipeline import Pipeline
from ..pipeline.renderer import Renderer, compile_renderers
from ..sequences.playback import Playback
from .command import Command, ReadCommand, ResultT
from .commands import GetOverview, GetStatus
from .component import CommandHandler, Component, PatchChange, StatusPart
from .components.backup import BackupComponent, recover_restore
from .components.check import CheckComponent
from .components.console_setup import ConsoleSetupComponent
from .components.export import ExportComponent
from .components.fpp_connect import FppConnectComponent
from .components.inputs import InputsComponent
from .components.lit import LitComponent
from .components.load import LoadComponent
from .components.looks import LooksComponent
from .components.machine import MachineComponent
from .components.outputs import OutputsComponent
from .components.override import OverrideComponent
from .components.patch import PatchComponent
from .components.reachability import ReachabilityComponent
from .components.recent import RecentEventsComponent
from .components.remote import RemoteComponent
from .components.sequences import SequencesComponent
from .components.support import SupportComponent
from .components.system import SystemComponent
from .components.xlights import XlightsComponent
from .components.xlights_computers import XlightsComputersComponent
from .events import EventBus
from .network_changes import NetworkChanges
from .overview.build import overview
from .overview.types import Overview
from .recent_events import RecentEvents
from .status import ServiceFields, Status

TICK = 1.0

log = logging.getLogger(__name__)


class Service:
    """Runs a patch. Make it inside the event loop, then call `start`, and in the end `close`."""

    def __init__(
        self,
        patch: Path,
        host: Host,
        adjust: Callable[[Plan], Plan] = lambda plan: plan,
        boot_request: Path | None = None,
        helper_socket: Path | None = None,
    ) -> None:
        """`adjust` changes each plan before it runs. Making `boot_request` asks for a reboot."""
        self._adjust, self._host = adjust, host
        self._started = time.monotonic()
        self._warnings: list[str] = []
        self._handlers: dict[type[Command[Any]], CommandHandler] = {
            GetStatus: self._get_status,
            GetOverview: self._get_overview,
        }
        self._running_commands: set[asyncio.Task[Any]] = set()
        # Keeps `close` from darkening the outputs in the middle of a change of patch.
        self._outputs_in_use = asyncio.Lock()
        self._is_stopping = False

        state = StateFolder(host.state_dir) if host.state_dir else None
        restore_failure = recover_restore(state, patch)
        self.worker = worker = DraftWorker(host, patch)
        self.events = EventBus()
        self.helper = HelperClient(helper_socket)
        self.pipeline = Pipeline()
        self.receiver = self.pipeline.receiver
        self.reader = InputReader(self.pipeline)
        self.listener = self.reader.listener
        self.store = PatchStore(patch, state, self, worker.check)
        self.playback = Playback(self.pipeline, state, self.reader.update_pipeline)
        editor = PatchEditor(self.store, worker)
        recent_events = RecentEvents()
        network_changes = NetworkChanges(self.pipeline, self.listener, recent_events)
        self._inputs = InputsComponent(self.pipeline, self.reader, network_changes)
        self._outputs = OutputsComponent(
            self.pipeline, host, self.reader.update_pipeline, network_changes
        )
        self.outputs = self._outputs.manager
        looks = LooksComponent(
            self.pipeline, self.playback, editor, host, self.reader.update_pipeline
        )
        computers = XlightsComputersComponent(state)

        self._components: list[Component] = []
        for component in (
            self._outputs,
            PatchComponent(self.store, worker, self.pipeline),
            LitComponent(state, self.outputs, self._plan_of),
            OverrideComponent(self.pipeline, host, self.reader.update_pipeline),
            CheckComponent(self.pipeline, self.outputs, self.store, self.reader.update_pipeline),
            SequencesComponent(self.playback, editor, self.events),
            # After the sequences, so that a scheduled one replaces the standalone one.
            looks,
            RemoteComponent(self.pipeline, self.playback, self.listener, self.events),
            FppConnectComponent(self.pipeline, self.playback, self.events),
            XlightsComponent(self.store, worker, self.pipeline, host),
            computers,
            BackupComponent(
                state,
                self.store,
                worker,
                self.helper,
                self.playback,
                looks,
                computers,
                self.events,
                self.status,
                restore_failure,
            ),
            SupportComponent(host, self.store, self.helper, self.status),
            ExportComponent(self.store),
            MachineComponent(host, self.listener, self.store, worker, boot_request),
            SystemComponent(self.helper, host, self.pipeline, self.store),
            ConsoleSetupComponent(self.pipeline, self.reader.responder, editor, self.helper),
            ReachabilityComponent(self.pipeline, self.listener),
            LoadComponent(self.pipeline),
            self._inputs,
            RecentEventsComponent(recent_events, self.outputs, self.store),
        ):
            self.register(component)
        self._ticker = asyncio.get_running_loop().call_soon(self._tick)

    @property
    def plan(self) -> Plan:
        return self.pipeline.plan

    def register(self, component: Component) -> None:
        """Add a component, before `start`. The service closes it."""
        handlers = component.handlers()
        if taken := handlers.keys() & self._handlers.keys():
            raise ValueError(f"{taken.pop().__name__} already has a handler")
        self._handlers |= handlers
        self._components.append(component)

    async def start(self, *, keep_going: bool = False, patch: PatchText | None = None) -> None:
        """Run the patch. See `PatchStore.start`."""
        await self.store.start(keep_going=keep_going, patch=patch)
        self._publish_changes()

    async def execute(self, command: Command[ResultT]) -> ResultT:
        """Carry out a command and return its result, or raise a `UserError`."""
        if self._is_stopping:
            raise Stopping
        if isinstance(command, ReadCommand):
            return cast(ResultT, await self._handlers[type(command)](command))
        # A client that hangs up must not leave a change half done.
        task = asyncio.create_task(self._carry_out(command))
        self._running_commands.add(task)
        task.add_done_callback(self._forget_command)
        return await asyncio.shield(task)

    def status(self) -> Status:
        now = time.monotonic()
        return self._status_of([component.status(now) for component in self._components], now)

    def is_sending(self) -> bool:
        return self.outputs.is_sending()

    @asynccontextmanager
    async def prepare(
        self, patch: PatchText, *, keep_going: bool = False, outputs_may_fail: bool = False
    ) -> AsyncIterator[PreparedPatch]:
        """Do everything that can fail, or raise `Refused`. Only the patch store calls this.

        Leaving without a commit releases it all, and no frame has changed.
        """
        async with self._outputs_in_use:
            if self._is_stopping:
                raise Stopping
            plan, renderers, warnings = await asyncio.to_thread(self._compile, patch)
            is_running_chains = bool(self.pipeline.chains)
            change = PatchChange(
                patch, plan, renderers, keep_going, outputs_may_fail, is_running_chains
            )
            try:
                for component in self._in_change_order():
                    await component.prepare(change)
                yield PreparedPatch(plan, partial(self._commit, change, warnings))
            finally:
                for component in self._in_change_order():
                    await component.abort()

    async def close(self) -> list[str]:
        """Darken the LEDs, and then close the rest. Returns the chains that may still be lit."""
        if self._is_stopping:
            return self._outputs.left_lit_at_close
        self._is_stopping = True
        self.store.close()
        async with self._outputs_in_use:
            self._ticker.cancel()
            await self._inputs.close()
            await self._outputs.close()
        for component in self._other_components():
            try:
                await component.close()
            except Exception:
                log.exception("%s could not be closed", type(component).__name__)
        return self._outputs.left_lit_at_close

    def _other_components(self) -> list[Component]:
        return [each for each in self._components if each not in (self._inputs, self._outputs)]

    def _in_change_order(self) -> list[Component]:
        """Queued packets are read just before the outputs switch, so those two come last."""
        return [*self._other_components(), self._inputs, self._outputs]

    def _status_of(self, parts: list[StatusPart], now: float) -> Status:
        faults = [fault for part in parts for fault in part.faults]
        first_hints = [hint for part in parts for hint in part.first_hints]
        own: ServiceFields = {
            "name": self.plan.name,
            "version": __version__,
            "uptime_s": round(now - self._started, 1),
            "faults": faults,
            "hints": faults + first_hints + [hint for part in parts for hint in part.hints],
            "warnings": self._warnings,
            # The web server, if there is one, replaces this.
            "control": False,
        }
        fields = {key: value for part in parts for key, value in part.fields.items()}
        return cast(Status, {**own, **fields})

    async def _get_status(self, command: GetStatus) -> Status:
        return self.status()

    async def _get_overview(self, command: GetOverview) -> Overview:
        """Work in steps, so that packets and output threads wait for one step at most."""
        plan, parts = self.plan, []
        for component in self._components:
            parts.append(component.status(time.monotonic()))
            await asyncio.sleep(0)
        # Parts from two patches would not fit together.
        is_whole = self.plan is plan
        return overview(self._status_of(parts, time.monotonic()) if is_whole else self.status())

    async def _carry_out(self, command: Command[ResultT]) -> ResultT:
        try:
            if self._is_stopping:
                raise Stopping
            return cast(ResultT, await self._handlers[type(command)](command))
        finally:
            self._publish_changes()

    def _forget_command(self, task: asyncio.Task[Any]) -> None:
        self._running_commands.discard(task)
        if not task.cancelled():
            # Its client may have gone. Reading the error keeps asyncio from logging it.
            task.exception()

    def _publish_changes(self) -> None:
        if not self._is_stopping:
            for component in self._components:
                self.events.publish_changed(component.state())

    def _plan_of(self, patch: PatchText) -> Plan:
        return self._adjust(patch.plan(self._host.board))

    def _compile(self, patch: PatchText) -> tuple[Plan, list[Renderer], list[str]]:
        plan = self._plan_of(patch)
        faults = (fault for each in plan.transfers for fault in each.output.diagnose(self._host))
        warnings = dict.fromkeys([*(str(f) for f in faults if not f.fatal), *plan.warnings])
        return plan, compile_renderers(plan), list(warnings)

    async def _commit(self, change: PatchChange, warnings: list[str]) -> None:
        for problem in change.tolerated_problems:
            log.error("%s; retrying", problem.message)
        for component in self._in_change_order():
            await component.commit()
        for component in self._in_change_order():
            component.after_commit()
        for warning in warnings:
            if warning not in self._warnings:
                log.warning("%s", warning)
        self._warnings = warnings

    def _tick(self) -> None:
        interval = min(TICK, (systemd.watchdog_time() or NEVER) / 3)
        self._ticker = asyncio.get_running_loop().call_later(interval, self._tick)
        now = time.monotonic()
        self.reader.update_pipeline()
        for component in self._components:
            # One component's bug must not keep the outputs from being watched and retried.
            try:
                component.tick(now)
            except Exception:
                log.exception("%s failed in its housekeeping", type(component).__name__)
        self._publish_changes()
