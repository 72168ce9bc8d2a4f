"""The folder of sequences. Its calls wait for the disk."""

import errno
import re
import shutil
import time
from pathlib import Path

from ..base.errors import ErrorCode, UsageError, UserError, quoted
from .header import BadSequence
from .reader import open_sequence
from .status import SequenceEntry, SequenceListing

SUFFIX = ".fseq"
MAX_FILES, MAX_BYTES = 500, 4 << 30
# Left free, so that a patch can still be saved.
RESERVE = 64 << 20
_LONGEST_CHECK = 20.0


class NoRoom(UserError):
    code = ErrorCode.STORAGE

    def __init__(self, error: OSError, lead: str = "the disk would take no more") -> None:
        fix = "delete a sequence" if error.errno == errno.ENOSPC else "check the state folder"
        super().__init__(f"{lead} ({error.strerror}); {fix}")


class NoSuchSequence(UsageError):
    code = ErrorCode.NOT_FOUND

    def __init__(self, name: str) -> None:
        super().__init__(f"there is no sequence {quoted(name)}; list them to see their names")


def file_name(name: object) -> str:
    typed = name.strip() if isinstance(name, str) else ""
    typed += "" if typed.lower().endswith(SUFFIX) else SUFFIX
    if (
        not (typed.isprintable() and re.fullmatch(r"[^./\\][^/\\]*", typed))
        or len(typed.encode()) > 200
    ):
        raise UsageError("give a name of up to 200 bytes, with no slash, and no dot at its start")
    return typed


def check_room(folder: Path, size: int = 0) -> None:
    if shutil.disk_usage(folder).free < RESERVE + size:
        raise OSError(errno.ENOSPC, f"it would have under {RESERVE >> 20} MiB free")


class Library:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._incoming = folder / ".incoming"

    def names(self) -> list[str]:
        found = (path.name for path in self.folder.glob("[!.]*"))
        return sorted((n for n in found if n.lower().endswith(SUFFIX)), key=str.casefold)

    def listing(self) -> SequenceListing:
        there = next(path for path in (self.folder, *self.folder.parents) if path.exists())
        return {
            "sequences": [self._describe(name) for name in self.names()[:MAX_FILES]],
            "free_bytes": max(0, shutil.disk_usage(there).free - RESERVE),
        }

    def existing(self, name: object) -> Path:
        if not (path := self.folder / file_name(name)).exists():
            raise NoSuchSequence(path.name)
        return path

    def fresh(self, name: object, *, replace: bool = False) -> Path:
        path = self.folder / file_name(name)
        if path.exists() and not replace:
            raise UsageError(f"{quoted(path.name)} exists; delete it, or choose another name")
        if not path.exists() and len(self.names()) >= MAX_FILES:
            raise UsageError(f"there are {MAX_FILES} sequences already; delete one")
        return path

    def start_upload(self, size: int) -> Path:
        """An empty file. One that a power cut has left is replaced."""
        self.folder.mkdir(parents=True, exist_ok=True)
        self._incoming.unlink(missing_ok=True)
        check_room(self.folder, size)
        self._incoming.touch()
        return self._incoming

    def _describe(self, name: str) -> SequenceEntry:
        try:
            with open_sequence(path := self.folder / name) as reader:
                header, size = reader.header, path.stat().st_size
        except BadSequence as error:
            return {"name": name, "error": str(error)}
        return {
            "name": name,
            "bytes": size,
            "frames": header.frames,
            "step_ms": header.step_ms,
            "seconds": header.frames * header.step_ms / 1000,
            "channels": header.channels,
            "universes": list(header.recorded.universes) if header.recorded else None,
            "error": None,
        }


def check_frames(path: Path) -> None:
    """As many as there is time for. The rest are checked as they play."""
    until = time.monotonic() + _LONGEST_CHECK
    with open_sequence(path) as reader:
        for number in range(reader.header.frames if reader.header.compression else 0):
            if time.monotonic() > until:
                return
            reader.frame(number)
