"""The component behind xLights' Upload buttons."""

import json
from typing import Any

from ...base.errors import UsageError
from ...editing.draft_worker import DraftWorker
from ...editing.store import PatchStore
from ...editing.upload_queue import UploadQueue
from ...pi.host import Host
from ...pipeline.pipeline import Pipeline
from ..command import EncodedJson
from ..commands import (
    Done,
    GetSystemInfo,
    GetXlightsOutputs,
    SystemInfo,
    UploadFromXlights,
    UploadUndrivenOutputs,
)
from ..component import Component, StatusPart, handles
from ..fpp_identity import bridge_id, system_info
from ..status import XlightsFields

# A longer document is not parsed in this process. It cannot be an empty list.
_LONGEST_EMPTY_LIST = 64 << 10


class XlightsComponent(Component):
    """Answers xLights' questions, and passes its uploads to the queue that saves them."""

    def __init__(
        self, store: PatchStore, worker: DraftWorker, pipeline: Pipeline, host: Host
    ) -> None:
        self._pipeline, self._id = pipeline, bridge_id(host)
        self._uploads = UploadQueue(store, worker)

    def status(self, now: float) -> StatusPart:
        fields: XlightsFields = {"xlights_upload": self._uploads.report()}
        return StatusPart(fields)

    @handles(GetSystemInfo)
    async def _get_system_info(self, command: GetSystemInfo) -> SystemInfo:
        return system_info(self._pipeline.plan, self._id)

    @handles(GetXlightsOutputs)
    async def _get_outputs(self, command: GetXlightsOutputs) -> EncodedJson[dict[str, Any]]:
        return EncodedJson(await self._uploads.outputs())

    @handles(UploadFromXlights)
    async def _upload(self, command: UploadFromXlights) -> Done:
        await self._uploads.receive(command.kind, command.document)
        return {"ok": True}

    @handles(UploadUndrivenOutputs)
    async def _upload_undriven(self, command: UploadUndrivenOutputs) -> Done:
        if not _lists_no_outputs(command.document):
            self._uploads.decline(command.what)
            raise UsageError(f"This bridge does not drive {command.what}.")
        return {"ok": True}


def _lists_no_outputs(document: bytes) -> bool:
    if len(document) > _LONGEST_EMPTY_LIST:
        return False
    try:
        return not (json.loads(document) or {}).get("channelOutputs")
    except (ValueError, AttributeError, RecursionError):
        return False
