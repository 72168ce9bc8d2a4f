"""The running bridge: a change of patch as one transaction, housekeeping, and a dark stop."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import NamedTuple

from universes.terms import NEVER

from ..base import systemd
from ..base.errors import Fault
from ..base.state import StateFolder
from ..config.problems import PatchError, Problem, Refused
from ..editing.keeper import Keeper, Origin
from ..network.reader import InputReader
from ..patch.load import PatchText
from ..patch.plan import Plan
from ..pi.host import Host
from ..pi.sensors import BoardSensors
from ..pipeline.patterns import Override
from ..pipeline.pipeline import Pipeline
from ..pipeline.renderer import Renderer, compile_renderers
from ..scheduler.manager import OutputManager
from ..scheduler.runtime import LoopRuntime
from ..sequences.playback import Playback
from .network_changes import NetworkChanges

TICK = 1.0

log = logging.getLogger(__name__)


class Component(ABC):
    """Something above the bridge that a patch also sets up, such as the web server."""

    @abstractmethod
    def prepare(self, plan: Plan) -> list[Problem]:
        """Do all that can fail, and change nothing. What fails is retried if a commit follows."""

    @abstractmethod
    async def commit(self) -> None: ...

    @abstractmethod
    def abort(self) -> None:
        """Release whatever is prepared and not committed."""

    @abstractmethod
    def faults(self) -> list[Fault]:
        """What it is retrying."""


class Prepared(NamedTuple):
    plan: Plan
    # Takes whether the patch is only on trial, and so is not to be kept as the last good one.
    commit: Callable[..., Awaitable[None]]


class Service:
    def __init__(
        self,
        read: Callable[[], PatchText],
        host: Host,
        adjust: Callable[[Plan], Plan] = lambda plan: plan,
    ) -> None:
        """`read` gives the patch as it now is. `adjust` is for commands that run it their way."""
        self._adjust, self.host = adjust, host
        state = StateFolder(host.state_dir) if host.state_dir else None
        self.keeper = Keeper(read, state)
        self.pipeline = Pipeline()
        self.receiver = self.pipeline.receiver
        self.reader = InputReader(self.pipeline)
        self.listener = self.reader.listener
        self._runtime = LoopRuntime(host, self.reader.settle)
        self.outputs = OutputManager(self.pipeline, self._runtime)
        self.playback = Playback(self.pipeline, state, self.reader.settle)
        self.network_changes = NetworkChanges(self.pipeline, self.listener)
        self.sensors = BoardSensors(host)
        self.components: list[Component] = []
        self.started = time.monotonic()
        self.refusal: Refused | None = None
        self.reloads = Counter[str]()
        self.warnings: list[str] = []
        self._changing = asyncio.Lock()
        self._closed = False
        self._watchdog = systemd.watchdog_time()
        self._ticker = asyncio.get_running_loop().call_soon(self._tick)

    async def start(self, *, keep_going: bool = False) -> None:
        """With `keep_going`, whatever will not open is retried while the rest runs, and a patch
        that cannot be used gives way to the last good one, or to the page alone."""
        try:
            await self._start_on(self.keeper.read(), "file", keep_going)
        except PatchError as error:
            if not keep_going:
                raise
            self.refusal = error
            for patch, origin in self.keeper.fallbacks():
                with suppress(PatchError):
                    await self._start_on(patch, origin, keep_going)
                    break
            instead = "the last good patch" if self.keeper.origin == "last_good" else "no patch"
            for line in str(error).splitlines():
                log.error("running %s, because of this: %s", instead, line)

    async def reload(self) -> Refused | None:
        """Apply the patch as it now is. Returns the refusal if the old one had to stay."""
        refusal = None
        try:
            patch = await asyncio.to_thread(self.keeper.read)
            # With no patch running, there is nothing that a refusal would spare.
            async with self.prepare(patch, keep_going=self.keeper.origin == "none") as change:
                await change.commit()
            await self.keeper.flush()
            log.info("reloaded %s", change.plan.file)
        except Refused as error:
            refusal = error
            for line in str(error).splitlines():
                log.error("reload refused, the old patch goes on: %s", line)
        except Exception as error:
            message = f"the patch could not be applied: {error!r}; restart pixelbridge"
            refusal = Refused([Problem(0, "", message)])
            log.exception("reload failed")
        self.note_reload(refusal)
        return refusal

    def note_reload(self, refusal: Refused | None) -> None:
        self.refusal = refusal and refusal.with_traceback(None)
        self.reloads["refused" if refusal else "applied"] += 1
        systemd.notify(f"STATUS={self.summary()}")

    async def revert_to_saved(self) -> None:
        """To what a restart would run, whatever stands in the way."""
        with suppress(Refused):
            await self.start(keep_going=True)

    def summary(self) -> str:
        if self.refusal is None:
            return "Running"
        leads = {
            "file": "Reload refused",
            "last_good": "On the last good patch",
            "none": "No patch",
        }
        return f"{leads[self.keeper.origin]}: {str(self.refusal).splitlines()[0]}"

    def faults(self) -> list[str]:
        """What is failing beside the outputs, and is stopping only itself."""
        others = [
            self.keeper.fault,
            *(fault for component in self.components for fault in component.faults()),
        ]
        return [*self.listener.problems, *map(str, filter(None, others)), *self.playback.faults()]

    @asynccontextmanager
    async def prepare(
        self,
        patch: PatchText,
        *,
        origin: Origin = "file",
        keep_going: bool = False,
        outputs_may_fail: bool = False,
    ) -> AsyncIterator[Prepared]:
        """Do everything that can fail, or raise `Refused`. Leaving with no commit is an abort.

        Neither changes a frame. Do not cancel it: outputs would be left half changed.
        """
        async with self._changing:
            if self._closed:
                raise Refused([Problem(0, "", "the bridge is stopping; try again once it runs")])
            plan, renderers, warnings = await asyncio.to_thread(self._compile, patch)
            try:
                others = [
                    problem for component in self.components for problem in component.prepare(plan)
                ]
                faults = self.listener.prepare(plan.patch.inputs, plan.layout.universes)
                inputs = [plan.problem(("inputs", p.value, "port"), f) for p, f in faults.items()]
                # A page that cannot be served is no reason to leave the lights off.
                problems = inputs + (others if self.pipeline.chains else [])
                if problems and not keep_going:
                    raise Refused(problems)
                # Last, since only outputs may have to give up a device to try another.
                others += await self.outputs.prepare(
                    plan, renderers, keep_going=keep_going or outputs_may_fail
                )
                yield Prepared(plan, partial(self._commit, patch, origin, others, warnings))
            finally:
                self.listener.abort()
                for component in self.components:
                    component.abort()
                await self.outputs.abort()

    async def close(self) -> list[str]:
        """Returns the chains that could not be darkened."""
        async with self._changing:
            self._closed = True
            self._ticker.cancel()
            self.reader.close()
            lit = await self.outputs.close()
            self._runtime.close()
            await self.playback.close()
            return lit

    def set_override(self, override: Override | None) -> None:
        if override:
            log.info(
                "%s overrides the console on %s", override.pattern, override.chain or "all chains"
            )
        else:
            log.info("the override was released")
        self.pipeline.set_override(override, time.monotonic())
        self.reader.settle()

    def _compile(self, patch: PatchText) -> tuple[Plan, list[Renderer], list[str]]:
        plan = self._adjust(patch.plan(self.host.board))
        faults = (fault for each in plan.transfers for fault in each.output.diagnose(self.host))
        warnings = dict.fromkeys([*(str(f) for f in faults if not f.fatal), *plan.warnings])
        return plan, compile_renderers(plan), list(warnings)

    async def _start_on(self, patch: PatchText, origin: Origin, keep_going: bool) -> None:
        async with self.prepare(patch, origin=origin, keep_going=keep_going) as change:
            await change.commit()
        await self.keeper.flush()

    async def _commit(
        self,
        patch: PatchText,
        origin: Origin,
        tolerated_problems: list[Problem],
        warnings: list[str],
        on_trial: bool = False,
    ) -> None:
        for problem in tolerated_problems:
            log.error("%s; retrying", problem.message)
        for component in self.components:
            await component.commit()
        self.reader.catch_up()
        self.listener.commit()
        await self.outputs.commit()
        self.keeper.committed(patch, origin, on_trial=on_trial)
        if self.outputs.is_sending():
            self.keeper.works()
        self.reader.join_sync_groups()
        self.playback.follow_patch()
        for warning in warnings:
            if warning not in self.warnings:
                log.warning("%s", warning)
        self.warnings = warnings

    def _tick(self) -> None:
        interval = min(TICK, (self._watchdog or NEVER) / 3)
        self._ticker = asyncio.get_running_loop().call_later(interval, self._tick)
        now = time.monotonic()
        self.reader.settle()
        self.outputs.check(now)
        if not self._changing.locked() and self.outputs.is_sending():
            self.keeper.works()
        if self._watchdog and self.outputs.is_progressing(now):
            systemd.notify("WATCHDOG=1")
        self.reader.responder.report_changes(now)
        self.playback.tick(now)
        self.network_changes.gather(now)
        self.sensors.refresh(now)
