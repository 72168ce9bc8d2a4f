"""Writing a user's file so that a failure loses nothing."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from .errors import UsageError, UserError

INSTALLED_PATCH = "/etc/pixelbridge/patch.yaml"


def write_file(path: Path, text: str, *, overwrite: bool) -> None:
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
    """After a power cut at any moment, the file is wholly old or wholly new."""
    beside = path.with_name(scratch)
    try:
        with beside.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, beside)
        beside.replace(path)
    except OSError:
        with suppress(OSError):
            beside.unlink()
        raise
    folder = os.open(path.parent, os.O_RDONLY)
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
