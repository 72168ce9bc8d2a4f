"""The running bridge: a change of patch as one transaction, housekeeping, and a dark stop."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import NamedTuple

from universes.terms import NEVER

from . import systemd
from .config.problems import Problem, Refused
from .network.pump import Pump
from .news import News
from .patch.load import PatchText
from .patch.plan import Plan
from .pi.host import Host
from .scheduler.rig import Rig
from .scheduler.runtime import LoopRuntime
from .show.patterns import Override
from .show.renderer import Renderer, compile_renderers
from .show.show import Show

TICK = 1.0

log = logging.getLogger(__name__)


class Party(ABC):
    """Something above the bridge that a patch also sets up, such as the web server."""

    @abstractmethod
    def prepare(self, plan: Plan) -> list[Problem]:
        """Do all that can fail, and change nothing. What fails is retried if a commit follows."""

    @abstractmethod
    async def commit(self) -> None: ...

    @abstractmethod
    def abort(self) -> None:
        """Release whatever is prepared and not committed."""


class Prepared(NamedTuple):
    plan: Plan
    commit: Callable[[], Awaitable[None]]


class Bridge:
    def __init__(
        self,
        read: Callable[[], PatchText],
        host: Host,
        adjust: Callable[[Plan], Plan] = lambda plan: plan,
    ) -> None:
        """`read` gives the patch as it now is. `adjust` is for commands that run it their way."""
        self._read, self._adjust, self.host = read, adjust, host
        self.show = Show()
        self.receiver = self.show.receiver
        self.pump = Pump(self.show)
        self.listener = self.pump.listener
        self._runtime = LoopRuntime(host, self.pump.settle)
        self.rig = Rig(self.show, self._runtime)
        self.news = News(self.show, self.listener)
        self.parties: list[Party] = []
        self.started = time.monotonic()
        self.refusal: Refused | None = None
        self.reloads = Counter[str]()
        self.warnings: list[str] = []
        self._changing = asyncio.Lock()
        self._closed = False
        self._watchdog = systemd.watchdog_time()
        self._ticker = asyncio.get_running_loop().call_soon(self._tick)

    async def start(self, *, keep_going: bool = False) -> None:
        """With `keep_going`, an output that will not open is retried while the others run."""
        async with self.prepare(self._read(), starting=True, keep_going=keep_going) as change:
            await change.commit()

    async def reload(self) -> Refused | None:
        """Apply the patch as it now is. Returns the refusal if the old one had to stay."""
        refusal = None
        try:
            async with self.prepare(await asyncio.to_thread(self._read)) as change:
                await change.commit()
            log.info("reloaded %s", change.plan.file)
        except Refused as error:
            refusal = error
            for line in str(error).splitlines():
                log.error("reload refused, the old patch goes on: %s", line)
        except Exception as error:
            message = f"the patch could not be applied: {error!r}; restart pixelbridge"
            refusal = Refused([Problem(0, "", message)])
            log.exception("reload failed")
        self.refusal = refusal and refusal.with_traceback(None)
        self.reloads["refused" if refusal else "applied"] += 1
        return refusal

    @asynccontextmanager
    async def prepare(
        self, patch: PatchText, *, starting: bool = False, keep_going: bool = False
    ) -> AsyncIterator[Prepared]:
        """Do everything that can fail, or raise `Refused`. Leaving with no commit is an abort.

        Neither changes a frame. Do not cancel it: outputs would be left half changed.
        """
        async with self._changing:
            if self._closed:
                raise Refused([Problem(0, "", "the bridge is stopping; try again once it runs")])
            plan, renderers, warnings = await asyncio.to_thread(self._compile, patch)
            try:
                # A page that cannot be served is no reason to leave the lights off.
                others = [problem for party in self.parties for problem in party.prepare(plan)]
                faults = self.listener.prepare(plan.patch.inputs, plan.layout.universes)
                inputs = [plan.problem(("inputs", p.value, "port"), f) for p, f in faults.items()]
                if problems := inputs + ([] if starting else others):
                    raise Refused(problems)
                # Last, since only outputs may have to give up a device to try another.
                others += await self.rig.prepare(plan, renderers, keep_going=keep_going)
                yield Prepared(plan, lambda: self._commit(others, warnings))
            finally:
                self.listener.abort()
                for party in self.parties:
                    party.abort()
                await self.rig.abort()

    async def close(self) -> list[str]:
        """Returns the chains that could not be darkened."""
        async with self._changing:
            self._closed = True
            self._ticker.cancel()
            self.pump.close()
            lit = await self.rig.close()
            self._runtime.close()
            return lit

    def set_override(self, override: Override | None) -> None:
        if override:
            log.info(
                "%s overrides the console on %s", override.pattern, override.chain or "all chains"
            )
        else:
            log.info("the override was released")
        self.show.set_override(override, time.monotonic())
        self.pump.settle()

    def _compile(self, patch: PatchText) -> tuple[Plan, list[Renderer], list[str]]:
        plan = self._adjust(patch.plan(self.host.board))
        faults = (fault for each in plan.transfers for fault in each.output.diagnose(self.host))
        warnings = dict.fromkeys([*(str(f) for f in faults if not f.fatal), *plan.warnings])
        return plan, compile_renderers(plan), list(warnings)

    async def _commit(self, put_up_with: list[Problem], warnings: list[str]) -> None:
        for problem in put_up_with:
            log.error("%s; retrying", problem.message)
        for party in self.parties:
            await party.commit()
        self.pump.catch_up()
        self.listener.commit()
        await self.rig.commit()
        self.pump.join_sync_groups()
        for warning in warnings:
            if warning not in self.warnings:
                log.warning("%s", warning)
        self.warnings = warnings

    def _tick(self) -> None:
        interval = min(TICK, (self._watchdog or NEVER) / 3)
        self._ticker = asyncio.get_running_loop().call_later(interval, self._tick)
        now = time.monotonic()
        self.pump.settle()
        self.rig.check(now)
        if self._watchdog and self.rig.is_progressing(now):
            systemd.notify("WATCHDOG=1")
        self.pump.responder.report_changes(now)
        self.news.gather(now)
