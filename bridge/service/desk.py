"""Saving a patch that came over the network. The file stays the one source of truth.

    save      vet, prepare, write beside the file, commit, and only then put it in the file's place
    trial     a patch that moves the page runs without being saved. It is saved when it is
              confirmed, which proves that the page can be reached, and otherwise is undone

A save names the version of the file that it began from, and that is checked again at each step.
"""

import asyncio
import hashlib
import json
import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..base.errors import UsageError, UserError
from ..base.files import put_in_place, write_beside
from ..base.state import StateFolder
from ..config.problems import PatchError, Problem, Report
from ..config.text import MAX_BYTES, decode
from ..editing.draft_worker import DraftWorker, Uploads
from ..editing.history import History
from ..patch.load import PatchText
from ..patch.plan import Plan
from ..patch.sheet import Json
from .service import Service

CONFIRM_WITHIN = 60.0

log = logging.getLogger(__name__)


class Conflict(UserError):
    """The file is not the version that the save began from."""


class Unwritable(UserError):
    pass


class Version(NamedTuple):
    content: bytes

    @property
    def etag(self) -> str:
        return f'"{hashlib.sha256(self.content).hexdigest()[:16]}"'

    def matches(self, etags: list[str]) -> bool:
        return self.etag in etags or "*" in etags

    @property
    def text(self) -> str:
        try:
            return decode(self.content, Report("patch"))
        except PatchError:
            return self.content.decode(errors="replace")


@dataclass
class _Trial:
    patch: PatchText
    base: Version
    until: float
    timer: asyncio.TimerHandle


class Desk:
    def __init__(self, bridge: Service, path: Path) -> None:
        self._bridge, self._path = bridge, path
        state_dir = bridge.host.state_dir
        self.history = History(StateFolder(state_dir).history) if state_dir else None
        self._draft_worker = DraftWorker(bridge.host)
        self._saving = asyncio.Lock()
        self._trial: _Trial | None = None
        self._undoing: asyncio.Task[None] | None = None

    @property
    def seconds_to_confirm(self) -> int | None:
        """A reload ends a trial, since it runs the file."""
        if self._trial and self._bridge.keeper.running is self._trial.patch:
            return max(0, round(self._trial.until - time.monotonic()))
        return None

    async def read(self) -> Version:
        return await asyncio.to_thread(self._read)

    async def ask(self, request: Json, uploads: Uploads | None = None) -> bytes:
        """A job for the worker, which is also told what the file holds."""
        return await self._draft_worker.ask(
            {"on_disk": (await self.read()).text} | request, uploads
        )

    async def judge(self, text: str) -> Json:
        answer = await self.ask({"job": "draft", "text": text, "edits": []})
        verdict: Json = await asyncio.to_thread(json.loads, answer)
        return verdict

    async def save(self, text: str, etags: list[str], *, before_reboot: bool = False) -> Json:
        """With `before_reboot`, outputs may fail to open if the boot files have yet to change."""
        async with self._saving:
            base = await self.read()
            if not base.matches(etags):
                raise Conflict("the patch has changed since you read it")
            if self.seconds_to_confirm is not None:
                raise Conflict("another change is waiting to be confirmed")
            if len(text.encode()) > MAX_BYTES:
                raise PatchError("patch", [Problem(0, "", "it is over 1 MiB; split the patch")])
            verdict = await self.judge(text)
            if verdict["problems"]:
                raise PatchError("patch", [Problem(**each) for each in verdict["problems"]])
            lenient = before_reboot and bool(verdict["boot"])
            await self._change(PatchText(text, str(self._path)), base, outputs_may_fail=lenient)
            return self._outcome(text)

    async def confirm(self) -> Json:
        async with self._saving:
            if self.seconds_to_confirm is None or (trial := self._trial) is None:
                raise UsageError("no change is waiting to be confirmed")
            await self._finish(await self._stage(trial.patch, trial.base), trial.patch, trial.base)
            trial.timer.cancel()
            self._trial = None
            self._bridge.keeper.committed(trial.patch, "file")
            return self._outcome(trial.patch.text)

    async def close(self) -> None:
        if self._trial:
            self._trial.timer.cancel()
        await self._draft_worker.close()

    def _outcome(self, text: str) -> Json:
        ports = [port for _, port in self._bridge.pipeline.plan.web_places]
        seconds, etag = self.seconds_to_confirm, Version(text.encode()).etag
        return {"ok": True, "etag": etag, "confirm_within_s": seconds, "web_ports": ports}

    async def _change(self, patch: PatchText, base: Version, *, outputs_may_fail: bool) -> None:
        bridge = self._bridge
        staged = None
        try:
            async with bridge.prepare(patch, outputs_may_fail=outputs_may_fail) as change:
                on_trial = _moves_the_page(bridge.pipeline.plan, change.plan)
                staged = await self._stage(patch, base)
                await change.commit(on_trial)
                if on_trial:
                    self._start_trial(patch, base)
            bridge.note_reload(None)
            if not on_trial:
                await self._finish(staged, patch, base)
        except Conflict:
            if bridge.keeper.running is patch:
                await bridge.reload()
            raise
        finally:
            if staged:
                await asyncio.to_thread(staged.unlink, missing_ok=True)

    def _start_trial(self, patch: PatchText, base: Version) -> None:
        def undo() -> None:
            self._undoing = asyncio.create_task(self._undo(trial))

        timer = asyncio.get_running_loop().call_later(CONFIRM_WITHIN, undo)
        self._trial = trial = _Trial(patch, base, time.monotonic() + CONFIRM_WITHIN, timer)
        log.warning("the page has moved; that is undone unless confirmed in %.0f s", CONFIRM_WITHIN)

    async def _undo(self, trial: _Trial) -> None:
        async with self._saving:
            if self._trial is trial and self.seconds_to_confirm is not None:
                log.warning("the change was not confirmed, so it is undone")
                await self._bridge.revert_to_saved()

    def _read(self) -> Version:
        try:
            with self._path.open("rb") as file:
                return Version(file.read(MAX_BYTES + 1))
        except FileNotFoundError:
            return Version(b"")
        except OSError as error:
            raise Unwritable(f"cannot read {self._path}: {error.strerror}; check it") from None

    async def _stage(self, patch: PatchText, base: Version) -> Path:
        """All that needs room on the disk, while a failure still changes nothing."""

        def stage() -> Path:
            self._check(base)
            if self.history:
                self.history.add(base.content)
            target = self._path.resolve()
            return write_beside(target, patch.text.encode(), f".{target.name}.new")

        try:
            return await asyncio.to_thread(stage)
        except OSError as error:
            raise Unwritable(
                f"nothing was changed, since the patch cannot be saved ({error.strerror}); free "
                "some space, or run scripts/install again"
            ) from None

    async def _finish(self, staged: Path, patch: PatchText, base: Version) -> None:
        def finish() -> None:
            self._check(base)
            put_in_place(staged, self._path.resolve())
            if self.history:
                # The next save tries again, before it would be lost.
                with suppress(OSError):
                    self.history.add(patch.text.encode())

        try:
            await asyncio.to_thread(finish)
        except OSError as error:
            await self._bridge.reload()
            raise Unwritable(f"the patch could not be saved ({error.strerror})") from None
        log.info("saved %s", self._path)

    def _check(self, base: Version) -> None:
        if self._read() != base:
            raise Conflict("the patch has changed since you read it")


def _moves_the_page(old: Plan, new: Plan) -> bool:
    return not set(old.web_places) <= set(new.web_places)
