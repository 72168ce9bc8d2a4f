"""The last versions of the patch, as numbered files in the state folder.

Every call here waits for the disk, so make it from a thread.
"""

from contextlib import suppress
from pathlib import Path

from typing_extensions import TypedDict

from ..base.files import replace_file
from .patch_file import PatchVersion

KEPT = 20


class KeptVersion(TypedDict):
    """One version in the history. `saved_at` is in seconds since 1970."""

    number: int
    saved_at: int
    etag: str


class History:
    """Adds, lists and reads the kept versions."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def versions(self) -> list[KeptVersion]:
        """List the versions, newest first."""
        versions = []
        for number in self.numbers():
            # A save may remove the oldest one meanwhile.
            with suppress(FileNotFoundError):
                saved_at = round(self.path(number).stat().st_mtime)
                etag = self.read(number).etag
                versions.append(KeptVersion(number=number, saved_at=saved_at, etag=etag))
        return versions

    def read(self, number: int) -> PatchVersion:
        return PatchVersion(self.path(number).read_bytes())

    def add(self, content: bytes) -> None:
        """Keep a version, unless it is empty or is the newest one already."""
        numbers = self.numbers()
        if not content or (numbers and self.read(numbers[0]).content == content):
            return
        self._folder.mkdir(parents=True, exist_ok=True)
        replace_file(self.path(max(numbers, default=0) + 1), content, scratch=".new")
        for number in numbers[KEPT - 1 :]:
            self.path(number).unlink()

    def numbers(self) -> list[int]:
        stems = (file.stem for file in self._folder.glob("*.yaml"))
        return sorted((int(s) for s in stems if s.isascii() and s.isdecimal()), reverse=True)

    def path(self, number: int) -> Path:
        return self._folder / f"{number}.yaml"
