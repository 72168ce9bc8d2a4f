"""Keeps the uploads that come in several requests, as FPP Connect sends them, between requests."""

import asyncio
import time
from collections.abc import AsyncIterable, Awaitable, Callable
from contextlib import AsyncExitStack
from pathlib import Path
from typing import NamedTuple

from ..base.errors import UsageError, quoted
from ..base.request_errors import Conflict
from .upload import ScratchFile, scratch_file

MOST_WAITING = 4
# An upload whose next piece has not begun in this time is given up.
LONGEST_WAIT = 60.0


class Piece(NamedTuple):
    """One request of an upload. `length` is that of the whole file."""

    sender: str | None
    name: str
    offset: int
    length: int
    content: AsyncIterable[bytes]


class _Upload(NamedTuple):
    """An upload's scratch file, with what removes it, and when its last piece ended."""

    scratch: ScratchFile
    cleanup: AsyncExitStack
    length: int
    since: float


class UploadsInPieces:
    """Joins pieces into scratch files. A failure drops the upload, and the sender starts again."""

    def __init__(self) -> None:
        # An upload is taken out while a piece of it arrives, so two requests never share one.
        self._waiting: dict[tuple[str | None, str], _Upload] = {}
        self._dropping: set[asyncio.Task[None]] = set()

    async def receive(
        self, piece: Piece, folder: Path, store: Callable[[ScratchFile], Awaitable[None]]
    ) -> bool:
        """Add a piece. After the last one, call `store` and return True."""
        key = piece.sender, piece.name
        earlier = self._waiting.pop(key, None)
        async with AsyncExitStack() as cleanup:
            if piece.offset == 0:
                if earlier:
                    await earlier.cleanup.aclose()
                scratch = await cleanup.enter_async_context(scratch_file(folder, piece.length))
            else:
                if earlier:
                    cleanup.push_async_exit(earlier.cleanup)
                if not earlier or (earlier.scratch.size, earlier.length) != piece[2:4]:
                    raise Conflict(f"a piece of {quoted(piece.name)} is missing; send it again")
                scratch = earlier.scratch
            await scratch.receive(_at_most(piece))
            if scratch.size == piece.length:
                await store(scratch)
                return True
            self._drop(key)
            self._waiting[key] = _Upload(scratch, cleanup.pop_all(), piece.length, time.monotonic())
        if len(self._waiting) > MOST_WAITING:
            self._drop(next(iter(self._waiting)))
        return False

    def drop_abandoned(self, now: float) -> list[str]:
        """Drop the uploads whose sender has gone, and return their names."""
        gone = [key for key, each in self._waiting.items() if now > each.since + LONGEST_WAIT]
        for key in gone:
            self._drop(key)
        return [name for _, name in gone]

    async def close(self) -> None:
        for key in list(self._waiting):
            self._drop(key)
        await asyncio.gather(*self._dropping)

    def _drop(self, key: tuple[str | None, str]) -> None:
        if upload := self._waiting.pop(key, None):
            task = asyncio.create_task(upload.cleanup.aclose())
            self._dropping.add(task)
            task.add_done_callback(self._dropping.discard)


async def _at_most(piece: Piece) -> AsyncIterable[bytes]:
    size = piece.offset
    async for chunk in piece.content:
        size += len(chunk)
        if size > piece.length:
            raise UsageError(f"{quoted(piece.name)} is longer than was announced; send it again")
        yield chunk
