"""The component for `doctor` and the support file."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import suppress

from ...backup.redaction import Redactor, stored_secrets
from ...backup.support_file import SupportParts, support_zip
from ...base import logs
from ...base.errors import UserError
from ...base.state import StateFolder
from ...editing.store import PatchStore
from ...helper.client import HelperClient
from ...pi.host import Host
from ..backup_commands import DoctorReport, Download, MakeSupportFile, RunDoctor, download_name
from ..component import Component, handles
from ..doctor_process import run_doctor
from ..status import Status

_HELPER_SECONDS = 20.0


class SupportComponent(Component):
    """Runs `doctor`, and gathers what a fault report needs, even if parts of it fail."""

    def __init__(
        self, host: Host, store: PatchStore, helper: HelperClient, read_status: Callable[[], Status]
    ) -> None:
        self._host, self._store, self._helper, self._read_status = host, store, helper, read_status
        self._doctor: asyncio.Task[DoctorReport] | None = None
        # Each support file is made in memory, so they are made one at a time.
        self._making = asyncio.Lock()

    async def close(self) -> None:
        if self._doctor:
            self._doctor.cancel()
            await asyncio.wait([self._doctor], timeout=1)

    @handles(RunDoctor)
    async def _run_doctor(self, command: RunDoctor) -> DoctorReport:
        """Start `doctor`, or share the run that is in progress."""
        if self._doctor is None or self._doctor.done():
            run = run_doctor(self._store.path, self._host.root, self._read_status())
            self._doctor = asyncio.create_task(run)
        return await asyncio.shield(self._doctor)

    @handles(MakeSupportFile)
    async def _make_support_file(self, command: MakeSupportFile) -> Download:
        state = StateFolder(self._host.state_dir) if self._host.state_dir else None

        def make(parts: SupportParts) -> bytes:
            return support_zip(parts, Redactor([*command.tokens, *stored_secrets(state)]))

        async with self._making:
            status = self._read_status()
            content = await asyncio.to_thread(make, await self._gather(status))
        return Download(download_name(status["name"], "support.zip"), _one_chunk(content))

    async def _gather(self, status: Status) -> SupportParts:
        doctor, system, journal = await asyncio.gather(
            _result_or_error(self._run_doctor(RunDoctor())),
            _result_or_error(self._helper.ask("describe", seconds=_HELPER_SECONDS)),
            _result_or_error(self._helper.ask("journal", seconds=_HELPER_SECONDS)),
        )
        patches = {}
        # The status says why, if the file cannot be read.
        with suppress(UserError):
            patches["patch.yaml"] = (await self._store.read()).text
        running = self._store.running.text
        if self._store.origin != "none" and running != patches.get("patch.yaml"):
            patches["running-patch.yaml"] = running
        documents = {
            "status.json": status,
            "events.json": status["events"],
            "doctor.json": doctor,
            "system.json": system,
        }
        log = journal if journal and isinstance(journal, str) else logs.recent_lines()
        return SupportParts(patches, documents, log)


async def _result_or_error(work: Awaitable[object]) -> object:
    try:
        return await work
    except UserError as error:
        return {"error": str(error)}


async def _one_chunk(content: bytes) -> AsyncGenerator[bytes, None]:
    yield content
