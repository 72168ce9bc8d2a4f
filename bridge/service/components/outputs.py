"""The component that sends frames to the chains."""

import time
from collections.abc import Callable

from ...base import systemd
from ...config.problems import Refused
from ...pi.host import Host
from ...pipeline.chain import Chain
from ...pipeline.pipeline import Pipeline
from ...pipeline.stack import Layer
from ...scheduler.manager import OutputManager
from ...scheduler.runtime import LoopRuntime
from ..commands import GetHealth, Health, PreviewChains
from ..component import Component, PatchChange, StatusPart, handles
from ..health import Trouble, TroubleReason, trouble_of
from ..hints import pipeline_hints
from ..network_changes import NetworkChanges
from ..preview import ChainPreview
from ..status import ChainState, ChainStatus, OutputFields, TroubleStatus


class OutputsComponent(Component):
    """Opens and watches the outputs, feeds systemd's watchdog, and reports the chains."""

    def __init__(
        self,
        pipeline: Pipeline,
        host: Host,
        update_pipeline: Callable[[], None],
        network_changes: NetworkChanges,
    ) -> None:
        self._pipeline, self._network_changes = pipeline, network_changes
        self._runtime = LoopRuntime(host, update_pipeline)
        self._is_watched = systemd.watchdog_time() is not None
        self.manager = OutputManager(pipeline, self._runtime)
        self.left_lit_at_close: list[str] = []

    async def prepare(self, change: PatchChange) -> None:
        # Trying an output may interrupt a running one, so not for a change that is lost already.
        if change.refusals:
            raise Refused(change.refusals)
        change.tolerated_problems += await self.manager.prepare(
            change.plan, change.renderers, keep_going=change.keep_going or change.outputs_may_fail
        )

    async def commit(self) -> None:
        await self.manager.commit()

    async def abort(self) -> None:
        await self.manager.abort()

    def tick(self, now: float) -> None:
        self.manager.check(now)
        if self._is_watched and self.manager.is_progressing(now):
            systemd.notify("WATCHDOG=1")

    async def close(self) -> None:
        self.left_lit_at_close = await self.manager.close()
        self._runtime.close()

    def status(self, now: float) -> StatusPart:
        pipeline = self._pipeline
        troubles = {chain: self._trouble(chain, now) for chain in pipeline.chains}
        chains = {chain: self._chain(chain, trouble, now) for chain, trouble in troubles.items()}
        fields: OutputFields = {
            "healthy": self._is_healthy(now),
            "following": bool(chains) and all(chain["following"] for chain in chains.values()),
            "chains": list(chains.values()),
            "supplies": [
                {
                    "name": supply.name,
                    "max_current_ma": supply.limit_ma,
                    "current_ma": round(supply.former_ma)
                    + sum(chains[chain]["current_ma"] for chain in supply.chains),
                }
                for supply in pipeline.supplies
            ],
        }
        recent_drops = self._network_changes.recent_drops(now)
        hints = list(pipeline_hints(pipeline, troubles, recent_drops, now))
        if lit := self.manager.left_lit():
            hints.append(
                f"LEDs that {', '.join(lit)} no longer has may still be lit, and count against its "
                "limits. Switch their power off and on, then restart pixelbridge."
            )
        return StatusPart(fields, hints=hints)

    @handles(GetHealth)
    async def _get_health(self, command: GetHealth) -> Health:
        is_healthy = self._is_healthy(self._runtime.now())
        return {"has_chains": bool(self._pipeline.chains), "healthy": is_healthy}

    @handles(PreviewChains)
    async def _preview(self, command: PreviewChains) -> list[ChainPreview]:
        return [
            ChainPreview(chain)
            for chain in self._pipeline.chains
            if command.chains is None or chain.plan.name in command.chains
        ]

    def _is_healthy(self, now: float) -> bool:
        writers = self.manager.writers
        failing = any(self.manager.fault_of(each) or each.is_stalled(now) for each in writers)
        return bool(writers) and not failing

    def _trouble(self, chain: Chain, now: float) -> Trouble | None:
        writer = self.manager.writer_of(chain.transfer)
        if self.manager.fault_of(writer) or writer.is_stalled(now):
            return Trouble(TroubleReason.FAULT)
        return trouble_of(chain, self._pipeline, now)

    def _chain(self, chain: Chain, trouble: Trouble | None, now: float) -> ChainStatus:
        plan, transfer = chain.plan, chain.transfer
        writer = self.manager.writer_of(transfer)
        fault = self.manager.fault_of(writer)
        return {
            "name": plan.name,
            "chip": plan.chip.name,
            "output": writer.output.title_of(chain.lane),
            "leds": plan.leds,
            "universes": list(plan.universes),
            "state": "fault" if fault else self._state_of(chain, now),
            "layer": chain.stack.layer,
            "layer_since": round(time.time() - (now - chain.stack.since)),
            "layer_age_s": round(now - chain.stack.since, 1),
            "on_loss": plan.settings.on_loss.action,
            "fps": round(transfer.fps, 1),
            "top_fps": round(1 / transfer.interval, 1),
            "frames": transfer.frames,
            "frames_replaced": transfer.replaced[chain.lane],
            "current_ma": round(chain.frame.ma),
            "max_current_ma": plan.settings.max_current_ma,
            "supply": plan.settings.supply,
            "limited": chain.limited,
            "is_lit": chain.frame.lit_ma > 0,
            "is_left_out_of_sequence": bool(
                self._pipeline.player.cue and self._pipeline.is_off_sequence(plan.name)
            ),
            "fault": str(fault) if fault else None,
            "unsafe": bool(fault and fault.unsafe),
            "failures": writer.failures,
            "following": trouble is None
            and chain.stack.layer in (Layer.CONSOLE, Layer.CONTROL, Layer.SEQUENCE)
            and not chain.stack.holds_fixture,
            "partial": bool(trouble and trouble.is_partial),
            "trouble": _trouble_status(trouble, plan.name) if trouble else None,
        }

    def _state_of(self, chain: Chain, now: float) -> ChainState:
        layer = chain.stack.layer
        if layer in (Layer.TEST, Layer.BLACKOUT):
            return "override"
        if layer in (Layer.LOOK, Layer.ON_START):
            return "look"
        if layer in (Layer.CONTROL, Layer.SEQUENCE):
            return "lost" if chain.stack.holds_fixture else "live"
        if not chain.loss.heard:
            return "waiting"
        return "lost" if chain.loss.loss_at() <= now else "live"


def _trouble_status(trouble: Trouble, chain_name: str) -> TroubleStatus:
    return {
        "reason": trouble.why,
        "universes": list(trouble.universes),
        "text": trouble.text([chain_name]),
    }
