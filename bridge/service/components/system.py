"""The component that passes commands about the Pi itself to the root helper."""

import asyncio
import logging
import time
from collections.abc import Iterable
from typing import Any, cast

from ... import __version__
from ...base.errors import UsageError, UserError
from ...editing.store import PatchStore
from ...helper.client import HelperClient
from ...pi.host import Host
from ...pipeline.pipeline import Pipeline
from ..commands import Done
from ..component import Component, StatusPart, handles
from ..events import ChangeEvent, SystemChanged
from ..status import SystemFields, SystemStatus
from ..system_commands import (
    ClaimBridge,
    Claimed,
    ConfirmNetwork,
    GetSystem,
    GetVerifySteps,
    InstallUpdate,
    NetworkOnTrial,
    PrepareVerify,
    SetClock,
    StartVerify,
    SwitchPower,
    SystemFacts,
    TryNetwork,
    UndoNetwork,
    VerifySteps,
)

# The helper is asked for its state often only while that is about to change.
_ASK_WHEN_BUSY, _ASK_WHEN_IDLE = 1.0, 60.0
_LONGEST_UPLOAD = 900.0
_UNDONE_HINT = "The last change of the network was not kept, so the settings before it are back."

log = logging.getLogger(__name__)


class SystemComponent(Component):
    """Keeps a copy of the helper's state for the status, and forwards commands."""

    def __init__(
        self, helper: HelperClient, host: Host, pipeline: Pipeline, store: PatchStore
    ) -> None:
        self._helper, self._host, self._pipeline, self._store = helper, host, pipeline, store
        self._summary: dict[str, Any] = {}
        self._fault: str | None = None
        self._ask_at = 0.0
        self._asking: asyncio.Task[None] | None = None

    def tick(self, now: float) -> None:
        if self._helper.path and now >= self._ask_at and (not self._asking or self._asking.done()):
            self._asking = asyncio.create_task(self._refresh())

    async def close(self) -> None:
        if self._asking:
            self._asking.cancel()

    def state(self) -> Iterable[ChangeEvent]:
        if status := self._system_status():
            yield SystemChanged(
                status["is_unowned"], status["network_confirm_within_s"] is not None
            )

    def status(self, now: float) -> StatusPart:
        fields: SystemFields = {"system": self._system_status()}
        hints = [_UNDONE_HINT] if self._summary.get("network_was_undone") else []
        return StatusPart(fields, [self._fault] if self._fault else [], first_hints=hints)

    @handles(GetSystem)
    async def _get_system(self, command: GetSystem) -> SystemFacts:
        return cast(SystemFacts, {"version": __version__, **await self._helper.ask("describe")})

    @handles(ClaimBridge)
    async def _claim(self, command: ClaimBridge) -> Claimed:
        token = await self._helper.ask("claim", token=command.token)
        await self._refresh()
        return {"token": token, "name": self._host.name}

    @handles(TryNetwork)
    async def _try_network(self, command: TryNetwork) -> NetworkOnTrial:
        trial = await self._helper.ask("try_network", **command.model_dump(exclude_unset=True))
        await self._refresh()
        return cast(NetworkOnTrial, trial)

    @handles(ConfirmNetwork)
    async def _confirm_network(self, command: ConfirmNetwork) -> Done:
        name = self._host.name
        await self._tell("confirm_network", local_address=command.local_address)
        # A patch with no name of its own takes the host's, when it is read.
        is_renamed = self._host.name != name and self._pipeline.plan.patch.name is None
        if is_renamed and self._store.file_status()["state"] == "running":
            await self._store.reload()
        return {"ok": True}

    @handles(UndoNetwork)
    async def _undo_network(self, command: UndoNetwork) -> Done:
        return await self._tell("undo_network")

    @handles(SetClock)
    async def _set_clock(self, command: SetClock) -> Done:
        if command.time is None and command.zone is None:
            raise UsageError("give a time, a zone or both")
        return await self._tell("set_clock", time=command.time, zone=command.zone)

    @handles(SwitchPower)
    async def _switch_power(self, command: SwitchPower) -> Done:
        return await self._tell("power", action=command.action)

    @handles(GetVerifySteps)
    async def _get_verify_steps(self, command: GetVerifySteps) -> VerifySteps:
        return await self._verify_steps(command.chain)

    @handles(StartVerify)
    async def _start_verify(self, command: StartVerify) -> Done:
        if problems := (await self._verify_steps(command.chain))["problems"]:
            raise UsageError(problems[0])
        return await self._tell("verify", chain=command.chain)

    @handles(PrepareVerify)
    async def _prepare_verify(self, command: PrepareVerify) -> Done:
        await self._verify_steps(None)
        return await self._tell("prepare_verify")

    @handles(InstallUpdate)
    async def _install_update(self, command: InstallUpdate) -> Done:
        fields = {"size": command.size, "signature": command.signature}
        await self._helper.ask("update", command.content, seconds=_LONGEST_UPLOAD, **fields)
        return {"ok": True}

    async def _verify_steps(self, chain: str | None) -> VerifySteps:
        # Most runs never measure a pin, and need not pay for the import.
        from ..verify_steps import verify_steps

        if self._store.file_status()["state"] != "running":
            raise UsageError("the patch file is not the patch that is running; reload it first")
        return await asyncio.to_thread(verify_steps, self._pipeline.plan, self._host, chain)

    async def _tell(self, verb: str, **fields: Any) -> Done:
        await self._helper.ask(verb, **fields)
        await self._refresh()
        return {"ok": True}

    async def _refresh(self) -> None:
        try:
            self._summary, self._fault = await self._helper.ask("summary", seconds=30), None
        except UserError as error:
            fault = f"The page cannot set the network, update or restart: {error}."
            if fault != self._fault:
                log.warning("%s", fault)
            self._fault = fault
        summary = self._summary
        is_busy = summary.get("can_claim") or summary.get("network_confirm_within_s") is not None
        wait = _ASK_WHEN_BUSY if is_busy or self._fault else _ASK_WHEN_IDLE
        self._ask_at = time.monotonic() + wait

    def _system_status(self) -> SystemStatus | None:
        if self._helper.path is None:
            return None
        return {
            "is_unowned": self._summary.get("is_unowned", False),
            "can_claim": self._summary.get("can_claim", False),
            "network_confirm_within_s": self._summary.get("network_confirm_within_s"),
            "network_was_undone": self._summary.get("network_was_undone", False),
        }
