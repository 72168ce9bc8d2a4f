"""Takes uploads from xLights one at a time, saves them, and keeps what the page says of them.

xLights ignores most answers, so the page is the only place where a refusal can show.
"""

import asyncio
import json
import logging
import time
from typing import Literal

from ..base.errors import UserError, printable
from ..patch.sheet import Json
from .desk import Conflict, Desk, Version

Half = Literal["outputs", "inputs"]

# One press of a button is several requests. Those within this time are told as one upload.
TOLD_TOGETHER = 30.0
_MOST_NOTES, _LONGEST_NOTE = 60, 500
_TRIES = 3

log = logging.getLogger(__name__)


class UploadQueue:
    def __init__(self, desk: Desk) -> None:
        self._desk, self._turn = desk, asyncio.Lock()
        self._waiting: dict[Half, str] = {}
        # The outputs as they were posted, and the version of the file that holds them.
        self._posted: tuple[Version, str] | None = None
        self._at: float | None = None
        self._changed = False
        self._refusals: dict[Half, str] = {}
        self._notes: dict[str, list[str]] = {}

    def report(self) -> Json | None:
        if self._at is None:
            return None
        notes = dict.fromkeys(note for each in self._notes.values() for note in each)
        return {
            "age_s": round(time.monotonic() - self._at),
            "result": "refused" if self._refusals else "saved" if self._changed else "unchanged",
            "error": "\n".join(dict.fromkeys(self._refusals.values())) or None,
            "notes": list(notes)[:_MOST_NOTES],
        }

    async def outputs(self) -> bytes:
        if self._posted and self._posted[0] == await self._desk.read():
            return self._posted[1].encode()
        return await self._desk.ask({"job": "ports"})

    def decline(self, what: str) -> None:
        self._begin()
        self._notes[what] = [f"{what} are not driven by this bridge, and were left out"]

    async def take(self, half: Half, document: str) -> None:
        async with self._turn:
            self._begin()
            try:
                await self._take(half, self._waiting | {half: document})
            except UserError as error:
                self._refusals[half] = printable(str(error))[: 4 * _LONGEST_NOTE]
                log.warning("an upload from xLights changed nothing: %s", self._refusals[half])
                raise

    def _begin(self) -> None:
        if self._at is None or time.monotonic() - self._at > TOLD_TOGETHER:
            self._changed, self._notes = False, {}
        self._at = time.monotonic()

    async def _take(self, half: Half, halves: dict[Half, str]) -> None:
        self._waiting.pop(half, None)
        for tries_left in reversed(range(_TRIES)):
            base = await self._desk.read()
            job = {"job": "upload", "on_disk": base.text} | {str(k): v for k, v in halves.items()}
            answer = await asyncio.to_thread(json.loads, await self._desk.ask(job))
            if "error" in answer:
                self._waiting = halves if answer.get("waits") else {}
                raise UserError(answer["error"])
            try:
                await self._save(answer["text"], base, halves)
                break
            except Conflict:
                if not tries_left:
                    raise
        self._waiting = {}
        for each in halves:
            self._refusals.pop(each, None)
        notes = [printable(note)[:_LONGEST_NOTE] for note in answer["notes"][:_MOST_NOTES]]
        if "inputs" in halves:
            # These asked for what has now come.
            earlier = self._notes.get("outputs", [])
            self._notes["outputs"] = [note for note in earlier if "Upload Input" not in note]
        if "outputs" in halves:
            self._notes.pop("inputs", None)
        self._notes[half] = notes

    async def _save(self, text: str, base: Version, halves: dict[Half, str]) -> None:
        if changed := text != base.text:
            await self._desk.save(text, [base.etag], before_reboot=True)
            self._changed = True
        now = Version(text.encode()) if changed else base
        if "outputs" in halves:
            self._posted = now, halves["outputs"]
        elif self._posted and self._posted[0] == base:
            self._posted = now, self._posted[1]
