"""The folder of stored sequences. Every call here waits for the disk."""

import errno
import os
import shutil
import stat
import time
from collections.abc import Callable
from pathlib import Path

from ..base.disk_space import RESERVE
from ..base.errors import ErrorCode, UsageError, UserError, quoted
from ..base.state import SEQUENCE_SUFFIX, stored_name
from .header import BadSequence, FseqHeader
from .reader import open_sequence
from .status import SequenceEntry, SequenceListing

MAX_FILES, MAX_BYTES = 500, 4 << 30
_CHECK_SECONDS = 20.0

AddDetails = Callable[[SequenceEntry, FseqHeader], None]


class StorageFailure(UserError):
    """The disk is full, or refused a read or a write."""

    code = ErrorCode.STORAGE

    def __init__(self, error: OSError, lead: str | None = None) -> None:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            usual_lead, fix = "the disk is too full", "delete a sequence"
        else:
            usual_lead, fix = "the file cannot be written", "check the state folder"
        super().__init__(f"{lead or usual_lead} ({error.strerror}); {fix}")


class NoSuchSequence(UsageError):
    """No stored sequence has the name that was asked for."""

    code = ErrorCode.NOT_FOUND

    def __init__(self, name: str) -> None:
        super().__init__(f"there is no sequence {quoted(name)}; list them to see their names")


class NotRegularFile(UsageError):
    """A folder, a pipe or the like has a sequence's name."""

    def __init__(self, name: str) -> None:
        cause = f"{quoted(name)} cannot be used: it is not a regular file"
        super().__init__(f"{cause}; remove it on the Pi, or use another name")


def file_name(name: object) -> str:
    """Return the file name for a sequence's name, or raise UsageError if it is not allowed."""
    if isinstance(name, str) and (stored := stored_name(name)):
        return stored
    raise UsageError(
        "give a name of up to 200 bytes, with no slash, no line break or other control character, "
        "and no dot at its start"
    )


class Library:
    """Lists, finds and deletes the sequences in one folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def names(self) -> list[str]:
        visible = (path.name for path in self.folder.glob("[!.]*"))
        sequences = (name for name in visible if name.lower().endswith(SEQUENCE_SUFFIX))
        return sorted(sequences, key=str.casefold)

    def listing(self, add_details: AddDetails = lambda entry, header: None) -> SequenceListing:
        # The folder is only made when the first sequence is stored.
        nearest = next(path for path in (self.folder, *self.folder.parents) if path.exists())
        return {
            "sequences": [self._describe(name, add_details) for name in self.names()[:MAX_FILES]],
            "free_bytes": max(0, shutil.disk_usage(nearest).free - RESERVE),
        }

    def path_of(self, name: object) -> Path:
        """Return the path of a stored sequence, which is a regular file."""
        path = self.folder / file_name(name)
        try:
            mode = path.stat().st_mode
        except (FileNotFoundError, NotADirectoryError):
            raise NoSuchSequence(path.name) from None
        except OSError as error:
            raise StorageFailure(error, f"{quoted(path.name)} cannot be read") from None
        if not stat.S_ISREG(mode):
            raise NotRegularFile(path.name)
        return path

    def path_for_new(self, name: object, *, replace: bool = False) -> Path:
        """Return the path for a new sequence, if its name is free and there are not too many."""
        path = self.folder / file_name(name)
        if os.path.exists(path) and not os.path.isfile(path):
            raise NotRegularFile(path.name)
        if os.path.lexists(path):
            if not replace:
                raise UsageError(f"{quoted(path.name)} exists; delete it, or choose another name")
        elif len(self.names()) >= MAX_FILES:
            raise UsageError(f"there are {MAX_FILES} sequences already; delete one")
        return path

    def delete(self, name: object) -> None:
        path = self.folder / file_name(name)
        try:
            path.unlink()
        except (FileNotFoundError, NotADirectoryError):
            raise NoSuchSequence(path.name) from None
        except IsADirectoryError:
            raise NotRegularFile(path.name) from None
        except OSError as error:
            raise StorageFailure(error, f"{quoted(path.name)} cannot be deleted") from None

    def _describe(self, name: str, add_details: AddDetails) -> SequenceEntry:
        path = self.folder / name
        try:
            with open_sequence(path) as reader:
                header, size = reader.header, path.stat().st_size
        except BadSequence as error:
            return {"name": name, "error": str(error)}
        entry: SequenceEntry = {
            "name": name,
            "bytes": size,
            "frames": header.frames,
            "step_ms": header.step_ms,
            "seconds": header.frames * header.step_ms / 1000,
            "channels": header.channels,
            "universes": list(header.recorded.universes) if header.recorded else None,
            "error": None,
        }
        add_details(entry, header)
        return entry


def check_frames(path: Path) -> None:
    """Raise BadSequence if the header or a compressed frame is damaged.

    It reads as many frames as there is time for. The rest are checked as they play.
    """
    deadline = time.monotonic() + _CHECK_SECONDS
    with open_sequence(path) as reader:
        if not reader.header.compression:
            return
        for number in range(reader.header.frames):
            if time.monotonic() > deadline:
                return
            reader.frame(number)
