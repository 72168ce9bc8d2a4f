"""An uploaded sequence is written to a scratch file, checked, and only then given its name."""

import asyncio
import fcntl
import os
import secrets
from collections.abc import AsyncIterable, AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from ..base.disk_space import check_room, room_for
from ..base.errors import UsageError
from ..base.files import put_in_place
from ..base.state import UPLOAD_PREFIX
from .header import BadSequence
from .library import StorageFailure, check_frames

NOTHING_STORED = "nothing was stored, since "
# Smaller chunks are gathered, since each write costs a trip to a thread.
_SMALLEST_WRITE = 128 << 10


class ScratchFile:
    """The hidden file that one upload is received into. Uploads share nothing, so none waits."""

    def __init__(self, folder: Path, expected_size: int) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        check_room(folder, expected_size)
        self._path = folder / f"{UPLOAD_PREFIX}-{secrets.token_hex(8)}"
        self._file = self._path.open("xb")
        self.size = 0
        # The lock tells a bridge that starts on the same folder that the file is not abandoned.
        with suppress(OSError):
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    async def receive(self, chunks: AsyncIterable[bytes]) -> None:
        """Write all the chunks to the disk. An error from `chunks` is passed on unchanged."""
        gathered = bytearray()
        async for chunk in chunks:
            gathered += chunk
            if len(gathered) >= _SMALLEST_WRITE:
                await _on_disk(self._append, gathered)
                gathered = bytearray()
        await _on_disk(self._append, gathered)
        await _on_disk(os.fsync, self._file.fileno())

    async def check(self) -> None:
        try:
            await asyncio.to_thread(check_frames, self._path)
        except BadSequence as error:
            raise UsageError(f"{NOTHING_STORED}{error}") from None

    async def rename(self, path: Path) -> None:
        await _on_disk(put_in_place, self._path, path)

    def discard(self) -> None:
        """Close the file, and remove it unless it was renamed."""
        with suppress(OSError):
            self._path.unlink()
        with suppress(OSError):
            self._file.close()

    def _append(self, data: bytearray) -> None:
        with room_for(self._file.fileno(), len(data)):
            self._file.write(data)
            self._file.flush()
        self.size += len(data)


@asynccontextmanager
async def scratch_file(folder: Path, expected_size: int) -> AsyncIterator[ScratchFile]:
    try:
        scratch = await asyncio.to_thread(ScratchFile, folder, expected_size)
    except OSError as error:
        raise StorageFailure(error) from None
    try:
        yield scratch
    finally:
        await asyncio.to_thread(scratch.discard)


async def _on_disk(job: Callable[..., None], *args: object) -> None:
    """Run a job in a thread, and raise a failure of the disk as NoRoom."""
    try:
        await asyncio.to_thread(job, *args)
    except OSError as error:
        raise StorageFailure(error) from None
