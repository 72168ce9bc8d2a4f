"""Writes files in such a way that a failure loses nothing."""

import fcntl
import os
import shutil
from contextlib import suppress
from pathlib import Path

from .errors import UsageError, UserError

INSTALLED_PATCH = "/etc/pixelbridge/patch.yaml"
INSTALLED_TOKEN = "/etc/pixelbridge/token"


def write_file(path: Path, text: str, *, overwrite: bool) -> None:
    """Write a command's output file, or raise an error that tells the user what to do."""
    if path.exists() and not path.is_file():
        raise UsageError(f"{path} is not a regular file; name a file to write")
    if path.exists() and not overwrite:
        raise UsageError(f"{path} already exists; choose another name, or add --force")
    target = path.resolve()
    try:
        content = text.encode("utf-8", "surrogateescape")
        replace_file(target, content, scratch=f".{target.name}.{os.getpid()}")
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}; check the folder") from None


def replace_file(path: Path, content: bytes, scratch: str) -> None:
    """Replace a file so that, after a power cut at any moment, it is wholly old or wholly new."""
    put_in_place(write_beside(path, content, scratch), path)


def write_beside(path: Path, content: bytes, scratch: str) -> Path:
    """Write a file's new content to a scratch file in the same folder, and return that file.

    This is the only step of replacing a file that needs room on the disk.
    """
    beside = path.with_name(scratch)
    try:
        # A power cut may have left one, which may belong to another user or not be a regular file.
        beside.unlink(missing_ok=True)
        with beside.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, beside)
    except OSError:
        with suppress(OSError):
            beside.unlink()
        raise
    return beside


def put_in_place(beside: Path, path: Path) -> None:
    """Rename a scratch file to `path`, and sync the folder. On failure, remove the scratch file."""
    try:
        beside.replace(path)
    finally:
        beside.unlink(missing_ok=True)
    sync_folder(path.parent)


def remove_unless_locked(path: Path) -> None:
    """Remove a file, unless a process holds a lock on it. A failure is ignored."""
    with suppress(OSError):
        if path.is_file():
            with suppress(PermissionError), path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        path.unlink()


def sync_folder(path: Path) -> None:
    """Write a folder's entries to the disk, so that a new name survives a power cut."""
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def back_up(path: Path) -> Path:
    """Copy a file to a name that is not taken, so that no earlier backup is lost."""
    number = 0
    while (backup := path.with_name(f"{path.name}.bak{number or ''}")).exists():
        number += 1
    try:
        shutil.copyfile(path, backup)
    except OSError as error:
        raise UserError(f"cannot back up {path}: {error.strerror}; try with sudo") from None
    return backup
