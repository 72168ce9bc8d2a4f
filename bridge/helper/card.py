"""Reads the small text files that an owner may put on the card's boot partition."""

import codecs
from pathlib import Path

from ..base.files import sync_folder
from .system import System

_LONGEST = 64 << 10


def find_card_file(system: System, name: str) -> Path | None:
    """Find a file by its name with no suffix. Windows hides `.txt`, so it may have none or two."""
    names = {name, f"{name}.txt", f"{name}.txt.txt", f"{name}.pub", f"{name}.pub.txt"}
    found = (path for path in system.boot_folder.glob("*") if path.name.lower() in names)
    return next(filter(Path.is_file, found), None)


def read_card_file(path: Path) -> str:
    """Return a file's text with no space around it, however an editor has saved it."""
    with path.open("rb") as file:
        content = file.read(_LONGEST)
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").strip()


def remove_card_file(path: Path) -> None:
    path.unlink()
    sync_folder(path.parent)


def explain_refusal(system: System, name: str, reason: str) -> None:
    """Leave a note on the card, which is all that its owner may be able to read."""
    (system.boot_folder / f"{name}-refused.txt").write_text(f"{name} was not used: {reason}.\r\n")
    sync_folder(system.boot_folder)
