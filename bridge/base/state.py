"""The state folder holds what must survive a power cut. Every call here waits for the disk."""

import os
import re
from contextlib import suppress
from pathlib import Path

from .errors import Fault, has_control_characters
from .files import remove_unless_locked, replace_file, sync_folder

LAST_GOOD = "last-good.yaml"
SEQUENCE_SUFFIX = ".fseq"
# The start of the name of an upload that is still arriving.
UPLOAD_PREFIX = ".incoming"
_LIT_RECORD_NAME = re.compile(r"[0-9a-f]{16}\.yaml")
# No patch is this large, so a damaged record is not read beyond it.
_LONGEST_LIT_RECORD = 4 << 20


class StateFolder:
    """Names the bridge's own files in the state folder, and reads and writes the small ones."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.last_good = self.path / LAST_GOOD
        self.history = self.path / "history"
        self.sequences = self.path / "sequences"
        self.lit = self.path / "lit"
        self.operator = self.path / "operator"
        self.master_file = self.path / "master"
        # One secret a file. They stay out of backups and support files.
        self.secrets = self.path / "secrets"

    def holds(self, file: str | Path) -> bool:
        """Tell whether a file is anywhere under the folder, once links are followed."""
        return _real(file).is_relative_to(_real(self.path))

    def is_free_for_user(self, file: str) -> bool:
        """Tell whether a file is directly in the folder, and is not one of the bridge's own."""
        path = _real(file)
        reserved = (
            self.last_good,
            self.history,
            self.sequences,
            self.lit,
            self.operator,
            self.master_file,
            self.secrets,
        )
        is_reserved = path.name.startswith(".") or path.name in [own.name for own in reserved]
        return path.parent == _real(self.path) and not is_reserved

    def remove_scratch_files(self) -> None:
        """Remove the half-written files that a kill or a power cut has left. Call it at start."""
        in_folders = [f"{folder.name}/.*.new" for folder in (self.history, self.lit, self.operator)]
        for pattern in (".*.new", "history/.new", *in_folders, f"sequences/{UPLOAD_PREFIX}*"):
            with suppress(OSError):
                for path in list(self.path.glob(pattern)):
                    remove_unless_locked(path)

    def master(self) -> float | None:
        """Return the saved master level: 1.0 if none was saved, or None if the file is damaged."""
        try:
            with self.master_file.open() as file:
                level = float(file.read(100))
        except (FileNotFoundError, NotADirectoryError):
            return 1.0
        except (OSError, ValueError):
            return None
        return level if 0 <= level <= 1 else None

    def save_master(self, level: float) -> None:
        if level != self.master():
            self.path.mkdir(parents=True, exist_ok=True)
            replace_file(self.master_file, f"{level!r}\n".encode(), scratch=".master.new")

    def save_last_good(self, text: str) -> Fault | None:
        """Save a patch as the last good one. Return a fault if that fails."""
        content = text.encode()
        # An unchanged patch is not written again, to spare the SD card.
        with suppress(OSError):
            if self.last_good.read_bytes() == content:
                return None
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            replace_file(self.last_good, content, scratch=f".{LAST_GOOD}.new")
        except OSError as error:
            return Fault(
                f"the patch runs, but no copy could be kept in {self.path} ({error.strerror})",
                "free some space or make it writable, and reload",
                fatal=False,
            )
        return None

    def lit_record(self, digest: str) -> Path:
        """Return the file that holds the text of a patch that may be lit."""
        return self.lit / f"{digest}.yaml"

    def lit_digests(self) -> list[str]:
        """List the patches that may be lit. Raise OSError if their folder cannot be read."""
        try:
            names = sorted(os.listdir(self.lit))
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [Path(name).stem for name in names if _LIT_RECORD_NAME.fullmatch(name)]

    def read_lit(self, digest: str) -> str | None:
        """Return a record's text, or None if it cannot be read."""
        path = self.lit_record(digest)
        with suppress(OSError, UnicodeError):
            if path.is_file():
                with path.open("rb") as file:
                    return file.read(_LONGEST_LIT_RECORD).decode()
        return None

    def save_lit(self, digest: str, text: str) -> None:
        """Record a patch that may be lit, unless it is there already. Raise OSError on failure."""
        if self.read_lit(digest) == text:
            return
        if not self.lit.is_dir():
            self.lit.mkdir(parents=True)
            sync_folder(self.path)
        replace_file(self.lit_record(digest), text.encode(), scratch=f".{digest}.new")

    def remove_lit(self, digests: list[str]) -> None:
        """Remove records. One that stays only makes the next start more careful."""
        for digest in filter(None, digests):
            with suppress(OSError):
                self.lit_record(digest).unlink()


def stored_name(typed: str) -> str | None:
    """Return the file name for a sequence's name, or None if that name cannot be stored."""
    name = typed.strip()
    if not name.lower().endswith(SEQUENCE_SUFFIX):
        name += SEQUENCE_SUFFIX
    is_plain = not has_control_characters(name) and re.fullmatch(r"[^./\\][^/\\]*", name)
    return name if is_plain and len(name.encode()) <= 200 else None


def standalone_paths(play: str, patch_file: str, state: StateFolder | None) -> list[Path]:
    """List the places where `standalone.play` is looked for, in order.

    They are the sequences folder, the state folder, the patch's folder, and the sequences folder
    again with the suffix added. An absolute path stands for itself.
    """
    beside_patch = Path(patch_file).parent / play
    if state is None:
        return [beside_patch]
    paths = [state.sequences / play, state.path / play, beside_patch]
    if name := stored_name(play):
        paths.append(state.sequences / name)
    return paths


def find_standalone(play: str, patch_file: str, state: StateFolder | None) -> Path:
    """Return the file that `standalone.play` names, or the first place for it if it is missing."""
    paths = standalone_paths(play, patch_file, state)
    return next(filter(os.path.exists, paths), paths[0])


def _real(path: str | Path) -> Path:
    # Before Python 3.13, Path.resolve raises on a loop of links.
    return Path(os.path.realpath(path))
