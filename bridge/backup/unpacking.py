"""Reads a backup as it arrives, and writes its files into the staging folder.

`tarfile` only decodes single headers here. Its own reader would block, and would read an extended
header of any size into memory. Nothing is ever expanded, so a backup takes no more room than it
has bytes.
"""

import asyncio
import hashlib
import os
from collections import Counter
from collections.abc import AsyncIterable
from pathlib import Path
from typing import Any, NamedTuple

from ..base.disk_space import room_for
from ..base.errors import printable, quoted
from .contents import (
    CHECKSUMS,
    MANIFEST,
    PATCH,
    STATE_FILES,
    BadBackup,
    MemberKind,
    damaged,
    kind_of,
    read_manifest,
)
from .packing import BLOCK, CHUNK
from .staging import RestoreStaging

_REGULAR_FILE, _LONG_NAME = b"0", b"L"
# tar fills the end of an archive with zeros, up to a multiple of this.
_MOST_PADDING = 20 * BLOCK
_LATEST_TIME = 1 << 33


class _TarHeader(NamedTuple):
    name: str
    type: bytes
    size: int
    changed_at: int


class _Incoming:
    """Cuts a stream of chunks into the lengths that are asked for."""

    def __init__(self, chunks: AsyncIterable[bytes]) -> None:
        self._chunks, self._buffer = aiter(chunks), bytearray()

    async def up_to(self, size: int) -> bytes:
        """Return `size` bytes, or fewer at the end of the stream."""
        while len(self._buffer) < size and (chunk := await anext(self._chunks, None)) is not None:
            self._buffer += chunk
        taken = bytes(self._buffer[:size])
        del self._buffer[:size]
        return taken

    async def exactly(self, size: int) -> bytes:
        if len(taken := await self.up_to(size)) < size:
            raise BadBackup("the end of the backup is missing")
        return taken

    async def skip_padding(self, header: _TarHeader) -> None:
        if any(await self.exactly(-header.size % BLOCK)):
            raise damaged(header.name)

    async def content(self, header: _TarHeader) -> bytes:
        content = await self.exactly(header.size)
        await self.skip_padding(header)
        return content


class _StagedFile:
    """A file that is being written and summed. Every call waits for the disk."""

    def __init__(self, path: Path) -> None:
        self._file, self.digest = path.open("xb"), hashlib.sha256()

    def append(self, chunk: bytes) -> None:
        self.digest.update(chunk)
        with room_for(self._file.fileno(), len(chunk)):
            self._file.write(chunk)
            self._file.flush()

    def finish(self, changed_at: int) -> None:
        if 0 <= changed_at < _LATEST_TIME:
            os.utime(self._file.fileno(), (changed_at, changed_at))
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


async def unpack(chunks: AsyncIterable[bytes], staging: RestoreStaging) -> dict[str, Any]:
    """Stage a whole backup, and return its manifest. Raise `BadBackup`, or the disk's OSError."""
    incoming, counts = _Incoming(chunks), Counter[MemberKind]()
    header = await asyncio.to_thread(_decode, await incoming.up_to(BLOCK))
    if header is None or header.name != MANIFEST:
        fix = "choose the .tar file as it was downloaded, and do not compress it"
        raise BadBackup("that file is not a pixelbridge backup", fix)
    _check_allowed(header, counts)
    content = await incoming.content(header)
    manifest, digests = read_manifest(content), {MANIFEST: hashlib.sha256(content).hexdigest()}
    # The counts end this loop.
    while True:
        header = await _next_header(incoming)
        _check_allowed(header, counts)
        if header.name == CHECKSUMS:
            break
        if header.name in digests:
            raise BadBackup(f"the backup holds {quoted(header.name)} twice")
        digests[header.name] = await _stage(incoming, header, staging.path_for(header.name))
    _check_sums(await incoming.content(header), digests)
    if any(await incoming.exactly(2 * BLOCK) + await incoming.up_to(_MOST_PADDING)) or (
        await incoming.up_to(1)
    ):
        raise BadBackup("there is more data after the end of the backup")
    for name in (PATCH, *STATE_FILES):
        if name not in digests:
            raise BadBackup(f"the backup has no {name}")
    return manifest


def _decode(block: bytes) -> _TarHeader | None:
    # Most runs of the bridge never need this module's memory.
    import tarfile

    try:
        header = tarfile.TarInfo.frombuf(block, "utf-8", "surrogateescape")
    except tarfile.HeaderError:
        return None
    decoded = _TarHeader(header.name, header.type, header.size, int(header.mtime))
    return decoded if decoded.size >= 0 else None


async def _next_header(incoming: _Incoming) -> _TarHeader:
    header = _decode(await incoming.exactly(BLOCK))
    if header and header.type == _LONG_NAME and header.size <= BLOCK:
        name = (await incoming.content(header)).rstrip(b"\0").decode(errors="surrogateescape")
        header = _decode(await incoming.exactly(BLOCK))
        header = header and header._replace(name=name)
    if header is None:
        raise BadBackup("the backup's list of files is damaged")
    return header


def _check_allowed(header: _TarHeader, counts: Counter[MemberKind]) -> None:
    kind, name = kind_of(header.name), printable(quoted(header.name))
    if header.type != _REGULAR_FILE:
        raise BadBackup(f"{name} in the backup is a link, or is not a plain file")
    if kind is None:
        raise BadBackup(f"{name} does not belong in a backup")
    if header.size > kind.largest:
        raise BadBackup(f"{name} in the backup is too large")
    counts[kind] += 1
    if counts[kind] > kind.most:
        raise BadBackup(f"the backup holds too many files like {name}")


async def _stage(incoming: _Incoming, header: _TarHeader, path: Path) -> str:
    """Write one member to the disk, and return its checksum."""
    file = await asyncio.to_thread(_StagedFile, path)
    try:
        for offset in range(0, header.size, CHUNK):
            chunk = await incoming.exactly(min(CHUNK, header.size - offset))
            await asyncio.to_thread(file.append, chunk)
        await asyncio.to_thread(file.finish, header.changed_at)
    finally:
        await asyncio.to_thread(file.close)
    await incoming.skip_padding(header)
    return file.digest.hexdigest()


def _check_sums(content: bytes, digests: dict[str, str]) -> None:
    lines = content.decode(errors="replace").removesuffix("\n").split("\n")
    listed = {name: digest for digest, _, name in (line.partition("  ") for line in lines)}
    for name, digest in digests.items():
        if listed.pop(name, None) != digest:
            raise damaged(name)
    if listed:
        raise BadBackup(f"{printable(quoted(next(iter(listed))))} is missing from the backup")
