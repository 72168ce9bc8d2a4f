"""The component that keeps the computers that may use xLights' routes with no password."""

import asyncio
import logging
import time
from collections.abc import Iterable
from contextlib import AbstractAsyncContextManager, suppress

from ...base.errors import UsageError
from ...base.ratelimit import RateLimit
from ...base.state import StateFolder
from ..commands import (
    AllowComputer,
    AllowedComputers,
    Done,
    IsComputerAllowed,
    ListAllowedComputers,
    NoteXlightsRequest,
    WithdrawComputer,
)
from ..component import Component, StatusPart, handles
from ..events import ChangeEvent, ComputersChanged
from ..hints import refusal_hint
from ..kept_computers import MOST_ALLOWED, KeptComputers
from ..kept_file import DamagedFile, KeptFile
from ..status import ComputerFields

MOST_REFUSED = 5
REFUSAL_SHOWN_FOR = 1800.0
_IF_DAMAGED = "no computer may upload from xLights with no password. Allow each one again."

log = logging.getLogger(__name__)


class XlightsComputersComponent(Component):
    """Keeps the allowed addresses on the disk, and the lately refused ones for the page."""

    def __init__(self, state: StateFolder | None) -> None:
        path = state.operator / "xlights.json" if state else None
        self._file = KeptFile(path, KeptComputers, "the last change to xLights' allowed computers")
        self._allowed: list[str] = []
        with suppress(DamagedFile):
            if kept := self._file.load(_IF_DAMAGED):
                self._allowed = kept.allowed
        # When each address was last refused, oldest first.
        self._refused: dict[str, float] = {}
        self._log_limit = RateLimit(per_second=0.1, burst=5)
        self._retry: asyncio.Task[None] | None = None

    def tick(self, now: float) -> None:
        if self._file.fault and (self._retry is None or self._retry.done()):
            self._retry = asyncio.create_task(self._file.retry())
        self._refused = {
            address: at for address, at in self._refused.items() if now < at + REFUSAL_SHOWN_FOR
        }

    async def close(self) -> None:
        await self._file.retry()

    def state(self) -> Iterable[ChangeEvent]:
        yield ComputersChanged(tuple(self._allowed), frozenset(self._refused))

    def status(self, now: float) -> StatusPart:
        fields: ComputerFields = {
            "xlights_refused": [
                {"address": address, "age_s": round(now - at)}
                for address, at in reversed(self._refused.items())
            ]
        }
        hints = [refusal_hint(address) for address in reversed(self._refused)]
        return StatusPart(fields, [self._file.fault] if self._file.fault else [], first_hints=hints)

    def kept(self) -> KeptComputers:
        return KeptComputers(allowed=self._allowed)

    def hold_file(self) -> AbstractAsyncContextManager[None]:
        return self._file.hold()

    def adopt(self, kept: KeptComputers) -> None:
        """Allow the computers that a restore has put in the file, and no others."""
        self._file.note_replaced(kept)
        self._allowed = kept.allowed
        for address in kept.allowed:
            self._refused.pop(address, None)

    @handles(IsComputerAllowed)
    async def _is_allowed(self, command: IsComputerAllowed) -> bool:
        return command.address in self._allowed

    @handles(NoteXlightsRequest)
    async def _note_request(self, command: NoteXlightsRequest) -> Done:
        now, is_new = time.monotonic(), self._refused.pop(command.address, None) is None
        if command.is_refused:
            self._refused[command.address] = now
            if len(self._refused) > MOST_REFUSED:
                del self._refused[next(iter(self._refused))]
            if is_new and self._log_limit.allows(0, now):
                log.warning("%s", refusal_hint(command.address))
        return {"ok": True}

    @handles(ListAllowedComputers)
    async def _list(self, command: ListAllowedComputers) -> AllowedComputers:
        return {"allowed": self._allowed}

    @handles(AllowComputer)
    async def _allow(self, command: AllowComputer) -> AllowedComputers:
        allowed = list(dict.fromkeys([*self._allowed, command.address]))
        if len(allowed) > MOST_ALLOWED:
            raise UsageError(f"{MOST_ALLOWED} computers are allowed already; withdraw one")
        log.info("xLights at %s may upload with no password", command.address)
        return await self._change(allowed, command.address)

    @handles(WithdrawComputer)
    async def _withdraw(self, command: WithdrawComputer) -> AllowedComputers:
        allowed = [address for address in self._allowed if address != command.address]
        return await self._change(allowed, command.address)

    async def _change(self, allowed: list[str], address: str) -> AllowedComputers:
        self._allowed = allowed
        self._refused.pop(address, None)
        await self._file.save(KeptComputers(allowed=allowed) if allowed else None)
        return {"allowed": allowed}
