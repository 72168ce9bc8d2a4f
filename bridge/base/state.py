"""The state folder: what the bridge keeps across a power cut. Its calls wait for the disk."""

from contextlib import suppress
from pathlib import Path

from .errors import Fault
from .files import replace_file

LAST_GOOD = "last-good.yaml"


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.last_good = self.path / LAST_GOOD
        self.history = self.path / "history"
        self.sequences, self._master = self.path / "sequences", self.path / "master"

    def holds(self, file: str) -> bool:
        return Path(file).resolve().is_relative_to(self.path.resolve())

    def is_spare(self, file: str) -> bool:
        """Whether it is in the folder, and is none of the bridge's own."""
        path = Path(file).resolve()
        own = [each.name for each in (self.last_good, self.history, self.sequences, self._master)]
        return path.parent == self.path.resolve() and path.name not in own and path.name[0] != "."

    def master(self) -> float:
        """Full, unless another level was kept."""
        with suppress(OSError, ValueError), self._master.open() as file:
            if 0 <= (level := float(file.read(100))) <= 1:
                return level
        return 1.0

    def keep_master(self, level: float) -> None:
        if level != self.master():
            self.path.mkdir(parents=True, exist_ok=True)
            replace_file(self._master, f"{level!r}\n".encode(), scratch=".master.new")

    def keep(self, text: str) -> Fault | None:
        """Keep a patch that works. An SD card is not written to for one that it already has."""
        wanted = text.encode()
        with suppress(OSError):
            if self.last_good.read_bytes() == wanted:
                return None
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            replace_file(self.last_good, wanted, scratch=f".{LAST_GOOD}.new")
        except OSError as error:
            return Fault(
                f"the patch runs, but no copy could be kept in {self.path} ({error.strerror})",
                "free some space or make it writable, and reload",
                fatal=False,
            )
        return None
