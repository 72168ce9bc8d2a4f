"""The component for the Pi itself: its sensors, its addresses, and rebooting it."""

import asyncio
from pathlib import Path

from ...base.errors import UsageError
from ...base.request_errors import StorageError
from ...editing.draft_worker import DraftWorker
from ...editing.patch_file import PatchHasChanged
from ...editing.store import PatchStore
from ...network.listener import Listener
from ...patch.lengthened import LengthenedPatch
from ...pi.host import Host
from ...pi.sensors import BoardSensors
from ...setup.boot import pending_boot_changes
from ..commands import ApplyBootChanges, Done
from ..component import Component, PatchChange, StatusPart, handles
from ..status import MachineFields

_UNDER_VOLTAGE_HINT = (
    "The Pi has seen under-voltage. Give it its own 5.1 V supply and a short cable."
)


class MachineComponent(Component):
    """Reports on the Pi, and asks root to apply the saved patch's boot changes."""

    def __init__(
        self,
        host: Host,
        listener: Listener,
        store: PatchStore,
        worker: DraftWorker,
        boot_request: Path | None,
    ) -> None:
        self._host, self._listener = host, listener
        self._store, self._worker = store, worker
        # A unit that runs as root watches for this file.
        self._boot_request = boot_request
        self._sensors = BoardSensors(host)
        self._needs_boot_changes = self._next_needs_boot_changes = False

    async def prepare(self, change: PatchChange) -> None:
        if self._host.board and not isinstance(change.patch, LengthenedPatch):
            changes = await asyncio.to_thread(pending_boot_changes, change.plan, self._host)
            self._next_needs_boot_changes = changes is not None and bool(change.plan.chains)

    async def commit(self) -> None:
        self._needs_boot_changes = self._next_needs_boot_changes

    async def abort(self) -> None:
        self._next_needs_boot_changes = self._needs_boot_changes

    def tick(self, now: float) -> None:
        self._sensors.refresh(now)

    def status(self, now: float) -> StatusPart:
        interfaces = (each for each in self._listener.interfaces if each.name != "lo")
        fields: MachineFields = {
            "machine": {
                "model": self._host.model or None,
                "addresses": [address for each in interfaces for address in each.addresses],
                "temperature_c": self._sensors.celsius,
                "under_voltage": self._sensors.under_voltage,
            },
            "needs_boot_changes": self._needs_boot_changes,
            "can_reboot": self._boot_request is not None,
        }
        hints = [_UNDER_VOLTAGE_HINT] if self._sensors.under_voltage else []
        return StatusPart(fields, hints=hints)

    @handles(ApplyBootChanges)
    async def _apply_boot_changes(self, command: ApplyBootChanges) -> Done:
        if self._boot_request is None:
            raise UsageError("only the installed service can reboot; run 'boot-config --apply'")
        saved = await self._store.read()
        if not saved.matches(command.etags or ["*"]):
            raise PatchHasChanged
        if (await self._worker.check(saved.text, saved.text)).problems:
            raise UsageError("the saved patch has errors; correct them first")
        try:
            await asyncio.to_thread(self._boot_request.touch)
        except OSError as error:
            raise StorageError(f"cannot make {self._boot_request}: {error.strerror}") from None
        return {"ok": True}
