"""The running bridge: start, reload, housekeeping and a dark, orderly stop."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable

from universes.terms import NEVER, Drop, Protocol

from . import systemd
from .errors import UserError, printable
from .hints import address_hints
from .network.pump import Pump
from .patch.plan import Plan
from .pi.host import Host
from .scheduler.rig import Rig
from .show.patterns import Override
from .show.renderer import Renderer, compile_renderers
from .show.show import Show

TICK = 1.0
# How long a drop still counts as news in a hint.
RECENT = 10.0

log = logging.getLogger(__name__)


class Bridge:
    """`load` reads the patch afresh each time that it is called."""

    show: Show
    pump: Pump

    def __init__(self, load: Callable[[], Plan], host: Host) -> None:
        self._load = load
        self.host = host
        self.rig = Rig(host)
        self.started = time.monotonic()
        self.reload_error: str | None = None
        self.reloads = Counter[str]()
        self.warnings: list[str] = []
        self._reloading = asyncio.Lock()
        self._closed = False
        self._hinted: set[Protocol] = set()
        self._drop_counts = Counter[tuple[str, Drop]]()
        self._dropped_at: dict[Drop, float] = {}
        self._kernel_drops = 0
        self.overrun_at = -NEVER
        self._watchdog = systemd.watchdog_time()

    async def start(self, *, keep_going: bool = False) -> None:
        """With `keep_going`, an output that will not open is retried while the others run."""
        plan, renderers = self._compile()
        change = self.rig.match(plan.transfers)
        self.show = Show(plan, renderers, change.writers, time.monotonic())
        self.pump = Pump(self.show)
        try:
            self.pump.listener.configure(plan.patch.inputs, plan.layout.universes)
            errors = await self.rig.open(change)
            if errors and not keep_going:
                raise UserError("\n".join(errors))
        except UserError:
            self.pump.close()
            await self.rig.roll_back(change)
            raise
        for error in errors:
            log.error("%s; retrying", error)
        await self.rig.commit(change)
        await self.rig.first_frames()
        self._settle_in(plan)
        self._tick()

    async def reload(self) -> str | None:
        """Apply the patch as it now is. Returns the error if the old one had to stay."""
        async with self._reloading:
            if self._closed:
                return "the bridge is stopping"
            try:
                await self._apply(*await asyncio.to_thread(self._compile))
            except UserError as error:
                self.reload_error = str(error)
                for line in self.reload_error.splitlines():
                    log.error("reload refused, the old patch goes on: %s", line)
            except Exception as error:
                self.reload_error = f"the patch could not be applied: {error!r}"
                log.exception("reload failed, the old patch goes on")
            else:
                self.reload_error = None
                log.info("reloaded %s", self.show.plan.file)
            self.reloads["refused" if self.reload_error else "applied"] += 1
            return self.reload_error

    async def close(self) -> None:
        async with self._reloading:
            self._closed = True
            self._ticker.cancel()
            self.pump.close()
            await self.rig.close()

    def set_override(self, override: Override | None) -> None:
        if override:
            log.info(
                "%s overrides the console on %s", override.pattern, override.chain or "all chains"
            )
        else:
            log.info("the override was released")
        self.show.set_override(override, time.monotonic())
        self.pump.settle()

    def is_progressing(self, now: float) -> bool:
        """A restart darkens every chain, so one stuck output among good ones does not count."""
        return not all(writer.is_stalled(now) for writer in self.rig.writers)

    def recent_drops(self, now: float) -> set[Drop]:
        return {drop for drop, at in self._dropped_at.items() if now - at < RECENT}

    def _compile(self) -> tuple[Plan, list[Renderer]]:
        plan = self._load()
        return plan, compile_renderers(plan)

    async def _apply(self, plan: Plan, renderers: list[Renderer]) -> None:
        change = self.rig.match(plan.transfers)
        try:
            if errors := await self.rig.open(change):
                raise UserError("\n".join(errors))
            self.pump.listener.configure(plan.patch.inputs, plan.layout.universes)
        except Exception:
            await self.rig.roll_back(change)
            raise
        self.show.configure(plan, renderers, change.writers, time.monotonic())
        await self.rig.commit(change)
        self._settle_in(plan)

    def _settle_in(self, plan: Plan) -> None:
        self.pump.join_sync_groups()
        self.pump.settle()
        self._hinted.clear()
        faults = (fault for line in plan.transfers for fault in line.output.diagnose(self.host))
        warnings = list(dict.fromkeys([*(str(f) for f in faults if not f.fatal), *plan.warnings]))
        for warning in warnings:
            if warning not in self.warnings:
                log.warning("%s", warning)
        self.warnings = warnings

    def _tick(self) -> None:
        interval = min(TICK, (self._watchdog or NEVER) / 3)
        self._ticker = asyncio.get_running_loop().call_later(interval, self._tick)
        now = time.monotonic()
        self.pump.settle()
        for writer in self.rig.writers:
            writer.check(now)
        if self._watchdog and self.is_progressing(now):
            systemd.notify("WATCHDOG=1")
        self.pump.responder.report_changes(now)
        self._note_drops(now)
        self._log_news()

    def _note_drops(self, now: float) -> None:
        counts = self.show.receiver.ledger.drops
        if counts != self._drop_counts:
            self._dropped_at.update({drop: now for _, drop in counts - self._drop_counts})
            self._drop_counts = Counter(counts)
        if (lost := self.pump.listener.kernel_drops().total()) != self._kernel_drops:
            if now - self.overrun_at > RECENT:
                log.warning("the kernel dropped packets: they came faster than they were read")
            self._kernel_drops, self.overrun_at = lost, now

    def _log_news(self) -> None:
        ledger = self.show.receiver.ledger
        while ledger.events:
            event = ledger.events.popleft()
            name = f" '{printable(event.name)}'" if event.name else ""
            source = f"{event.source.kind.title} source{name} at {event.source.address}"
            log.info("%s %s", source, event.change)
        hints = address_hints(self.show) if ledger.strays else {}
        for protocol in hints.keys() - self._hinted:
            log.warning("%s", hints[protocol])
        self._hinted = set(hints)
