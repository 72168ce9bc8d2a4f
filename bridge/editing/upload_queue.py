"""Saves the uploads from xLights one at a time, and keeps a report of them for the page.

xLights sends two documents, its outputs and its inputs, in either order. One that cannot be used
alone waits here for the other. xLights ignores most answers, so the report is the only place where
a user can see a refusal.

Auto-upload repeats everything whenever xLights starts its output. So each answer and each accepted
document is kept with the version of the patch that it is for, and a repeat needs no worker.
"""

import asyncio
import json
import logging
import time
from typing import Literal

from typing_extensions import TypedDict

from ..base.errors import UserError, printable
from ..base.request_errors import Conflict
from .draft_worker import DraftWorker, JobRefused
from .patch_file import PatchVersion
from .store import PatchStore
from .worker_protocol import LONGEST_NOTE, MOST_NOTES, JobKind

DocumentKind = Literal["outputs", "inputs"]

# One press of a button makes several requests. Those within this time are reported as one upload.
REPORTED_TOGETHER = 30.0
_TRIES = 3

log = logging.getLogger(__name__)


class UploadReport(TypedDict):
    """What became of the last upload from xLights.

    `result` is `refused` while either of its documents is. `changes` says what was saved even so.
    """

    age_s: int
    result: Literal["saved", "unchanged", "refused"]
    error: str | None
    notes: list[str]
    refused: list[DocumentKind]
    changes: list[str]


class UploadQueue:
    """Turns xLights' documents into saves of the patch."""

    def __init__(self, store: PatchStore, worker: DraftWorker) -> None:
        self._store, self._worker = store, worker
        self._turn = asyncio.Lock()
        self._waiting: dict[DocumentKind, bytes] = {}
        # The documents that this version of the file is known to agree with.
        self._agreeing_version: PatchVersion | None = None
        self._agreeing: dict[DocumentKind, bytes] = {}
        # The answer to `outputs` for a version, until xLights posts its own.
        self._described: tuple[PatchVersion, bytes] | None = None
        self._received_at: float | None = None
        self._changed_patch = False
        self._changes: list[str] = []
        self._refusals: dict[DocumentKind, str] = {}
        self._notes: dict[str, list[str]] = {}
        # The notes that stop being true when the inputs arrive.
        self._notes_until_inputs: list[str] = []

    def report(self) -> UploadReport | None:
        if self._received_at is None:
            return None
        notes = dict.fromkeys(note for group in self._notes.values() for note in group)
        accepted: Literal["saved", "unchanged"] = "saved" if self._changed_patch else "unchanged"
        return {
            "age_s": round(time.monotonic() - self._received_at),
            "result": "refused" if self._refusals else accepted,
            "error": "\n".join(dict.fromkeys(self._refusals.values())) or None,
            "notes": list(notes)[:MOST_NOTES],
            "refused": list(self._refusals),
            "changes": self._changes,
        }

    async def outputs(self) -> bytes:
        """The patch's outputs as an xLights document."""
        document = await self._saved_outputs()
        if "outputs" not in self._refusals:
            return document
        # xLights posts nothing if it has the same. A user who has gone back to that must be heard.
        return b'{"lastUploadRefused":true,' + document.partition(b"{")[2]

    async def _saved_outputs(self) -> bytes:
        version = await self._store.read()
        if version == self._agreeing_version and "outputs" in self._agreeing:
            return self._agreeing["outputs"].decode(errors="replace").encode()
        if self._described is None or self._described[0] != version:
            self._described = version, await self._worker.run(JobKind.XLIGHTS_OUTPUTS, version.text)
        return self._described[1]

    def decline(self, what: str) -> None:
        """Report that xLights sent a kind of output that the bridge does not drive."""
        self._start_report()
        self._notes[what] = [f"{what} are not driven by this bridge, and were left out"]

    async def receive(self, kind: DocumentKind, document: bytes) -> None:
        async with self._turn:
            self._start_report()
            if await self._is_repeat(kind, document):
                return
            documents = self._waiting | {kind: document}
            self._waiting.pop(kind, None)
            try:
                await self._apply(kind, documents)
            except UserError as error:
                if isinstance(error, JobRefused):
                    self._waiting = documents if error.needs_other_document else {}
                self._refusals[kind] = printable(str(error))[: 4 * LONGEST_NOTE]
                log.warning("an upload from xLights changed nothing: %s", self._refusals[kind])
                raise

    async def _is_repeat(self, kind: DocumentKind, document: bytes) -> bool:
        if self._waiting or kind in self._refusals or self._agreeing.get(kind) != document:
            return False
        return await self._store.read() == self._agreeing_version

    def _start_report(self) -> None:
        now = time.monotonic()
        if self._received_at is None or now - self._received_at > REPORTED_TOGETHER:
            self._changed_patch, self._changes, self._notes = False, [], {}
        self._received_at = now

    async def _apply(self, kind: DocumentKind, documents: dict[DocumentKind, bytes]) -> None:
        names = " ".join(documents).encode()
        for tries_left in reversed(range(_TRIES)):
            base = await self._store.read()
            answer = json.loads(
                await self._worker.run(
                    JobKind.XLIGHTS_UPLOAD, base.text, names, *documents.values()
                )
            )
            try:
                await self._save(answer["text"], base, documents)
                break
            except Conflict:
                if not tries_left:
                    raise
        self._waiting = {}
        self._changes = [*self._changes, *_printable_notes(answer["changes"])][-MOST_NOTES:]
        for accepted in documents:
            self._refusals.pop(accepted, None)
        if "inputs" in documents:
            earlier = self._notes.get("outputs", [])
            self._notes["outputs"] = [n for n in earlier if n not in self._notes_until_inputs]
        if "outputs" in documents:
            self._notes.pop("inputs", None)
        self._notes[kind] = _printable_notes(answer["notes"])
        self._notes_until_inputs = _printable_notes(answer["notes_until_inputs"])

    async def _save(
        self, text: str, base: PatchVersion, documents: dict[DocumentKind, bytes]
    ) -> None:
        saved, still_agreeing = base, self._agreeing if base == self._agreeing_version else {}
        if text != base.text:
            await self._store.save(text, [base.etag], before_reboot=True)
            self._changed_patch = True
            saved = PatchVersion(text.encode())
            # New inputs leave the ports as they were posted. New ports may need the inputs again.
            still_agreeing.pop("inputs", None)
        self._agreeing_version, self._agreeing = saved, still_agreeing | documents


def _printable_notes(notes: list[str]) -> list[str]:
    return [printable(note)[:LONGEST_NOTE] for note in notes]
