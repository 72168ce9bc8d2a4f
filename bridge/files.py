"""Writing a user's file so that a failure loses nothing."""

import os
import shutil
from pathlib import Path

from .errors import UsageError, UserError


def write_file(path: Path, text: str, *, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise UsageError(f"{path} is not a regular file; name a file to write")
    if path.exists() and not overwrite:
        raise UsageError(f"{path} already exists; choose another name, or add --force")
    target = path.resolve()
    scratch = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with scratch.open("w", encoding="utf-8", errors="surrogateescape") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        if scratch.exists():
            scratch.unlink()
        raise UserError(f"cannot write {path}: {error.strerror}; check the folder") from None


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
