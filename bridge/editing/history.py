"""The last versions of the patch, as numbered files in the state folder. It waits for the disk."""

from pathlib import Path

from ..base.files import replace_file

KEPT = 20


class History:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def numbers(self) -> list[int]:
        """Newest first."""
        stems = (file.stem for file in self._folder.glob("*.yaml"))
        return sorted((int(s) for s in stems if s.isascii() and s.isdecimal()), reverse=True)

    def path(self, number: int) -> Path:
        return self._folder / f"{number}.yaml"

    def add(self, content: bytes) -> None:
        """Unless it is the newest already."""
        numbers = self.numbers()
        if not content or (numbers and self.path(numbers[0]).read_bytes() == content):
            return
        self._folder.mkdir(parents=True, exist_ok=True)
        replace_file(self.path(max(numbers, default=0) + 1), content, scratch=".new")
        for number in numbers[KEPT - 1 :]:
            self.path(number).unlink()
