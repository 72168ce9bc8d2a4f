"""The patch file on the disk. Every call here waits for the disk, so make it from a thread."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..base.files import put_in_place, write_beside
from ..base.request_errors import Conflict, StorageError
from ..config.problems import PatchError, Report
from ..config.text import MAX_BYTES, decode
from ..patch.load import PatchText


class PatchHasChanged(Conflict):
    """The file is not the version that a save began from."""

    def __init__(self) -> None:
        super().__init__("the patch has changed since you read it")


class PatchVersion(NamedTuple):
    """The exact bytes that the patch file held at one time."""

    content: bytes

    @property
    def etag(self) -> str:
        return f'"{hashlib.sha256(self.content).hexdigest()[:16]}"'

    def matches(self, etags: list[str]) -> bool:
        return self.etag in etags or "*" in etags

    @property
    def text(self) -> str:
        """The content as text. A damaged file is decoded as far as possible, to be corrected."""
        try:
            return decode(self.content, Report("patch"))
        except PatchError:
            return self.content.decode(errors="replace")


class PatchFile:
    """Reads the patch file, and replaces it in two steps so that a failure loses nothing."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def load(self) -> PatchText:
        """Read the file in order to run it, or raise `PatchError`."""
        return PatchText.read(self.path)

    def can_be_read_again(self) -> bool:
        """Whether it is safe to read again. A pipe gives its text once, and may then hang."""
        return not (self.path.is_fifo() or self.path.is_char_device())

    def read(self) -> PatchVersion:
        """Read the file in order to edit it. A missing file is an empty one."""
        try:
            with self.path.open("rb") as file:
                return PatchVersion(file.read(MAX_BYTES + 1))
        except FileNotFoundError:
            return PatchVersion(b"")
        except OSError as error:
            raise StorageError(f"cannot read {self.path}: {error.strerror}; check it") from None

    def check_unchanged(self, base: PatchVersion) -> None:
        if self.read() != base:
            raise PatchHasChanged

    def stage(self, text: str) -> Path:
        """Write the new text beside the file. Only this step needs room on the disk."""
        target = self.path.resolve()
        return write_beside(target, text.encode(), _staged_name(target))

    def remove_staged(self) -> None:
        """Remove the staged text of a save that was cut short by a kill or a power cut."""
        with suppress(OSError, RuntimeError):
            target = self.path.resolve()
            target.with_name(_staged_name(target)).unlink()

    def replace(self, staged: Path) -> None:
        put_in_place(staged, self.path.resolve())


def _staged_name(target: Path) -> str:
    return f".{target.name}.new"
