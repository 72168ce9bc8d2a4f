"""Holds a request's body until all of it has arrived, so that a slow client delays nobody."""

import asyncio
import errno
import shutil
import tempfile
from collections.abc import AsyncIterable, AsyncIterator
from pathlib import Path
from typing import IO, ClassVar

from ..base.request_errors import StorageError

# The most that one spool keeps in memory, and that all of them do together.
IN_MEMORY, ALL_IN_MEMORY = 1 << 20, 4 << 20
# A large body must leave this much of the disk free, so that a patch can still be saved.
LEAVE_FREE = 16 << 20
_CHUNK = 256 << 10


class Spool:
    """Bytes in memory, or beyond the limits in a file with no name, which a kill cannot leave."""

    _open: ClassVar[set["Spool"]] = set()

    def __init__(self, folder: Path | None) -> None:
        """With no `folder`, the system's temporary folder is used."""
        self._folder = folder
        self.size = 0
        self._buffer = bytearray()
        self._file: IO[bytes] | None = None

    async def fill(self, chunks: AsyncIterable[bytes]) -> None:
        self._open.add(self)
        async for chunk in chunks:
            self._buffer += chunk
            self.size += len(chunk)
            in_all = sum(len(spool._buffer) for spool in self._open)
            if len(self._buffer) > IN_MEMORY or in_all > ALL_IN_MEMORY:
                try:
                    await asyncio.to_thread(self._move_to_disk)
                except OSError as error:
                    raise StorageError(
                        f"the upload cannot be kept while it is read ({error.strerror}); delete a "
                        "sequence, or check the state folder"
                    ) from None

    async def chunks(self) -> AsyncIterator[bytes]:
        if self._file:
            self._file.seek(0)
            while chunk := await asyncio.to_thread(self._file.read, _CHUNK):
                yield chunk
        yield bytes(self._buffer)

    async def close(self) -> None:
        self._open.discard(self)
        if self._file:
            # Closing frees the file's blocks, which waits for the disk.
            await asyncio.to_thread(self._file.close)

    def _move_to_disk(self) -> None:
        folder = self._folder or Path(tempfile.gettempdir())
        if self._file is None:
            folder.mkdir(parents=True, exist_ok=True)
            self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        if shutil.disk_usage(folder).free < LEAVE_FREE + len(self._buffer):
            raise OSError(errno.ENOSPC, "the disk is nearly full")
        while self._buffer:
            del self._buffer[: self._file.write(self._buffer)]
