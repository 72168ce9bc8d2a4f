"""The component for reading, editing, saving and reloading the patch."""

import asyncio
import logging
from collections.abc import Iterable

from ...base.errors import UsageError
from ...config.problems import Refused
from ...editing.agreement import agreement_hints
from ...editing.draft_types import Draft
from ...editing.draft_worker import DraftWorker
from ...editing.patch_file import PatchVersion
from ...editing.store import PatchStore
from ...editing.worker_protocol import JobKind
from ...patch.sheet import Sheet, sheet
from ...pipeline.pipeline import Pipeline
from ..command import EncodedJson
from ..commands import (
    ConfirmPatch,
    Done,
    EditDraft,
    GetSheet,
    ImportShow,
    KeptVersions,
    ListVersions,
    ReadPatch,
    ReadVersion,
    ReloadPatch,
    Saved,
    SavePatch,
)
from ..component import Component, StatusPart, handles
from ..events import ChangeEvent, PatchChanged, PatchFileChanged, ReloadFinished
from ..status import PatchFields

# At a stop, a save that is running gets this many seconds to reach the disk.
_LONGEST_WAIT_AT_CLOSE = 3.0

log = logging.getLogger(__name__)


def saved_result(store: PatchStore) -> Saved:
    """Describe the save that has just been made."""
    return {
        "ok": True,
        "etag": PatchVersion(store.running.text.encode()).etag,
        "confirm_within_s": store.seconds_to_confirm,
        "web_ports": [port for _, port in store.plan.web_places],
    }


class PatchComponent(Component):
    """Passes commands to the patch store, and drafts to the worker process."""

    def __init__(self, store: PatchStore, worker: DraftWorker, pipeline: Pipeline) -> None:
        self._store, self._worker, self._pipeline = store, worker, pipeline
        self._polling: asyncio.Task[None] | None = None

    def tick(self, now: float) -> None:
        if self._polling is None or self._polling.done():
            self._polling = asyncio.create_task(self._poll())

    async def close(self) -> None:
        await self._store.wait_until_idle(_LONGEST_WAIT_AT_CLOSE)
        await self._worker.close()

    def state(self) -> Iterable[ChangeEvent]:
        store = self._store
        error = str(store.refusal) if store.refusal else None
        yield PatchChanged(store.running.digest, store.origin)
        yield PatchFileChanged(store.file_status())
        yield ReloadFinished(store.reloads_applied + store.reloads_refused, store.origin, error)

    def status(self, now: float) -> StatusPart:
        store, refusal = self._store, self._store.refusal
        fields: PatchFields = {
            "patch_source": store.origin,
            "patch_digest": store.running.digest,
            "patch_file": store.file_status(),
            "confirm_within_s": store.seconds_to_confirm,
            "reload_error": str(refusal) if refusal else None,
            "reload_problems": [each.fields() for each in refusal.problems] if refusal else [],
            "reloads": {"applied": store.reloads_applied, "refused": store.reloads_refused},
        }
        running_digest = None if store.origin == "none" else fields["patch_digest"]
        hints = agreement_hints(
            fields["patch_file"], running_digest, refusal_is_shown=refusal is not None
        )
        return StatusPart(fields, [str(store.fault)] if store.fault else [], list(hints))

    @handles(ReadPatch)
    async def _read(self, command: ReadPatch) -> PatchVersion:
        return await self._store.read()

    @handles(ListVersions)
    async def _list_versions(self, command: ListVersions) -> KeptVersions:
        return {"versions": await self._store.versions()}

    @handles(ReadVersion)
    async def _read_version(self, command: ReadVersion) -> PatchVersion:
        return await self._store.read_version(command.number)

    @handles(GetSheet)
    async def _get_sheet(self, command: GetSheet) -> Sheet:
        if not self._pipeline.plan.chains:
            raise UsageError("no patch is running")
        return await asyncio.to_thread(sheet, self._pipeline.plan)

    @handles(ReloadPatch)
    async def _reload(self, command: ReloadPatch) -> Done:
        if refusal := await self._store.reload():
            # A copy is raised, because the store keeps its own, and a traceback would grow on it.
            raise Refused(refusal.problems, str(refusal))
        return {"ok": True}

    @handles(SavePatch)
    async def _save(self, command: SavePatch) -> Saved:
        await self._store.save(command.text, command.etags, before_reboot=command.before_reboot)
        return saved_result(self._store)

    @handles(ConfirmPatch)
    async def _confirm(self, command: ConfirmPatch) -> Saved:
        await self._store.confirm()
        return saved_result(self._store)

    @handles(EditDraft)
    async def _edit_draft(self, command: EditDraft) -> EncodedJson[Draft]:
        on_disk, running = await self._store.read(), self._store.running.text.encode()
        parts = running, on_disk.etag.encode(), command.request
        return EncodedJson(await self._worker.run(JobKind.DRAFT, on_disk.text, *parts))

    @handles(ImportShow)
    async def _import_show(self, command: ImportShow) -> EncodedJson[Draft]:
        on_disk = await self._store.read()
        texts = self._store.running.text.encode(), on_disk.etag.encode()
        files = command.request, *command.files
        return EncodedJson(await self._worker.run(JobKind.IMPORT, on_disk.text, *texts, *files))

    async def _poll(self) -> None:
        try:
            await self._store.poll()
        except Exception:
            log.exception("the patch file could not be checked")
