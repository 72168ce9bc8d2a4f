"""The component that takes sequences from xLights' FPP Connect."""

import asyncio
import logging
import time
from pathlib import Path

from ...base.errors import UsageError, UserError, printable, quoted
from ...base.ratelimit import RateLimit
from ...base.request_errors import NotFound
from ...pipeline.pipeline import Pipeline
from ...sequences.header import EFFECT_FILE_FIX, BadSequence
from ...sequences.library import file_name
from ...sequences.playback import Playback
from ...sequences.reader import open_sequence
from ...sequences.upload import NOTHING_STORED
from ...sequences.upload_in_pieces import Piece, UploadsInPieces
from ..commands import Done, GetSequenceMeta, SequenceMeta, UploadPiece
from ..component import Component, StatusPart, handles
from ..events import EventBus, SequencesChanged
from ..recent_events import requester

# xLights shows only an HTTP status, so the reason for a refusal is shown on the page for this long.
REFUSAL_SHOWN_FOR = 1800.0
_MOST_REFUSALS = 5
_OTHER_FOLDERS = {"effects": f"it is an effect file; {EFFECT_FILE_FIX}"}
_BROKEN_OFF = "the upload stopped half way; send it again"
_NOT_A_REMOTE = "this bridge is not an FPP remote; make it one under Set up, xLights and FPP"
_NO_MEDIA = "this bridge plays no music or video; untick Upload Media for it"

log = logging.getLogger(__name__)


class FppConnectComponent(Component):
    """Describes stored sequences, so that they need not be sent again, and stores new ones."""

    def __init__(self, pipeline: Pipeline, playback: Playback, events: EventBus) -> None:
        self._pipeline, self._playback, self._events = pipeline, playback, events
        self._uploads = UploadsInPieces()
        # By the file's name: the reason, and when.
        self._refusals: dict[str, tuple[str, float]] = {}
        self._log_limit = RateLimit(per_second=0.1, burst=10)

    def after_commit(self) -> None:
        if self._pipeline.plan.patch.fpp_remote:
            self._refusals = {
                n: each for n, each in self._refusals.items() if each[0] != _NOT_A_REMOTE
            }

    def tick(self, now: float) -> None:
        for name in self._uploads.drop_abandoned(now):
            self._note_refusal(name, _BROKEN_OFF)

    async def close(self) -> None:
        await self._uploads.close()

    def status(self, now: float) -> StatusPart:
        return StatusPart(
            first_hints=[
                f"{quoted(name)} from FPP Connect was not stored: {reason.rstrip('.')}."
                for name, (reason, at) in reversed(self._refusals.items())
                if now < at + REFUSAL_SHOWN_FOR
            ]
        )

    @handles(GetSequenceMeta)
    async def _get_meta(self, command: GetSequenceMeta) -> SequenceMeta:
        path = await asyncio.to_thread(self._playback.library.path_of, command.name)
        try:
            return await asyncio.to_thread(_read_meta, path)
        except BadSequence as error:
            raise NotFound(f"{quoted(path.name)} cannot be read: {error}") from None

    @handles(UploadPiece)
    async def _upload(self, command: UploadPiece) -> Done:
        try:
            await self._receive(command)
        except UserError as error:
            self._note_refusal(command.name, str(error).removeprefix(NOTHING_STORED))
            raise
        except ConnectionError:
            self._note_refusal(command.name, _BROKEN_OFF)
            raise
        return {"ok": True}

    async def _receive(self, command: UploadPiece) -> None:
        if not self._pipeline.plan.patch.fpp_remote:
            raise UsageError(_NOT_A_REMOTE)
        if command.folder != "sequences":
            raise UsageError(_OTHER_FOLDERS.get(command.folder, _NO_MEDIA))
        name = file_name(command.name)
        piece = Piece(requester.get(), name, command.offset, command.length, command.content)
        if await self._playback.upload_piece(self._uploads, piece):
            self._refusals.pop(command.name, None)
            self._events.publish(SequencesChanged(name))

    def _note_refusal(self, name: str, reason: str) -> None:
        now = time.monotonic()
        self._refusals.pop(name, None)
        self._refusals[name] = reason, now
        if len(self._refusals) > _MOST_REFUSALS:
            del self._refusals[next(iter(self._refusals))]
        if self._log_limit.allows(0, now):
            log.warning("%s", printable(f"{quoted(name)} from FPP Connect was refused: {reason}"))


def _read_meta(path: Path) -> SequenceMeta:
    with open_sequence(path) as reader:
        header = reader.header
    meta: SequenceMeta = {
        "Name": path.name,
        "Version": header.version,
        "ID": str(header.unique_id),
        "StepTime": header.step_ms,
        "NumFrames": header.frames,
        "MaxChannel": max(first + count for first, count in header.ranges),
        "ChannelCount": header.channels,
        "CompressionType": header.compression.value,
        "CompressionTypeString": header.compression.name.lower(),
    }
    if header.is_sparse:
        meta["Ranges"] = [{"Start": first, "Length": count} for first, count in header.ranges]
    return meta
