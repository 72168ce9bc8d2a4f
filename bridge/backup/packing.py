"""Writes a backup as a stream of chunks. Every step waits for the disk, so take it in a thread."""

import hashlib
import os
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ..base.errors import UsageError, quoted
from ..base.request_errors import StorageError
from ..base.state import StateFolder
from ..editing.history import History
from ..sequences.library import Library
from .contents import CHECKSUMS, SEQUENCE_FILE, SEQUENCES, VERSION_FILE, VERSIONS, kind_of
from .redaction import Redactor

BLOCK, CHUNK = 512, 128 << 10
_SEQUENCE_MARKS = (b"PSEQ", b"FSEQ")


class Member(NamedTuple):
    """One file of a backup. `changed_at` is in seconds since 1970."""

    name: str
    size: int
    changed_at: float
    chunks: Iterable[bytes]


def small_member(name: str, content: bytes, changed_at: float) -> Member:
    return Member(name, len(content), changed_at, [content])


def pack(members: Iterable[Member]) -> Generator[bytes, None, None]:
    """Yield a tar archive of the members, which ends with their checksums."""
    lines, newest = [], 0.0
    for member in members:
        digest = hashlib.sha256()
        yield _header(member)
        for chunk in member.chunks:
            digest.update(chunk)
            yield chunk
        yield bytes(-member.size % BLOCK)
        lines.append(f"{digest.hexdigest()}  {member.name}\n")
        newest = max(newest, member.changed_at)
    sums = "".join(lines).encode()
    header = _header(small_member(CHECKSUMS, sums, newest))
    yield header + sums + bytes(-len(sums) % BLOCK + 2 * BLOCK)


def version_members(state: StateFolder, redactor: Redactor) -> Iterator[Member]:
    history = History(state.history)
    for number in reversed(history.numbers()[: VERSION_FILE.most]):
        path, name = history.path(number), f"{VERSIONS}/{number}.yaml"
        try:
            changed_at, text = path.stat().st_mtime, history.read(number).text
        except FileNotFoundError:
            # A save has removed the oldest one meanwhile.
            continue
        content = redactor.without_known_in_comments(text).encode()
        if kind_of(name) and len(content) <= VERSION_FILE.largest:
            yield small_member(name, content, changed_at)


def sequences_to_pack(state: StateFolder, being_recorded: str | None) -> list[Path]:
    """List the sequences, and refuse now whatever would spoil the backup half way."""
    paths = []
    for name in Library(state.sequences).names():
        path = state.sequences / name
        if name == being_recorded or not (kind_of(f"{SEQUENCES}/{name}") and path.is_file()):
            continue
        try:
            with path.open("rb") as file:
                size, mark = os.fstat(file.fileno()).st_size, file.read(4)
        except FileNotFoundError:
            continue
        except OSError as error:
            cause = f"{quoted(name)} cannot be read ({error.strerror})"
            raise StorageError(f"{cause}; delete that sequence, and try again") from None
        if size > SEQUENCE_FILE.largest:
            raise UsageError(f"{quoted(name)} is too large for a backup; delete that sequence")
        # A link may lead to any file, even a secret one.
        if mark in _SEQUENCE_MARKS or not path.is_symlink():
            paths.append(path)
    if len(paths) > SEQUENCE_FILE.most:
        raise UsageError(f"a backup holds {SEQUENCE_FILE.most} sequences at most; delete some")
    return paths


def sequence_members(paths: Iterable[Path]) -> Iterator[Member]:
    for path in paths:
        try:
            file = path.open("rb")
        except FileNotFoundError:
            continue
        with file:
            status = os.fstat(file.fileno())
            chunks = _chunks_of(file, status.st_size)
            yield Member(f"{SEQUENCES}/{path.name}", status.st_size, status.st_mtime, chunks)


def _chunks_of(file: BinaryIO, size: int) -> Iterator[bytes]:
    while size:
        if not (chunk := file.read(min(size, CHUNK))):
            raise StorageError(f"{file.name} became shorter while it was read; try again")
        size -= len(chunk)
        yield chunk


def _header(member: Member) -> bytes:
    # Most runs of the bridge never need this module's memory.
    import tarfile

    header = tarfile.TarInfo(member.name)
    header.size, header.mtime = member.size, max(0, int(member.changed_at))
    return header.tobuf(tarfile.GNU_FORMAT, "utf-8")
