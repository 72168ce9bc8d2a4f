"""The machine as the root helper sees it: its files, and the programs that the helper runs."""

import os
import subprocess
import time
from pathlib import Path

from ..base.errors import UserError, printable
from ..base.files import put_in_place

# Only root can enter these. The first outlasts a reboot, and the second does not.
KEPT_FOLDER = "/var/lib/pixelbridge-helper"
RUN_FOLDER = "/run/pixelbridge-helper"
_ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "LANG": "C.UTF-8"}


class ProgramFailed(UserError):
    """A program is missing, has hung, or has exited with an error."""


class System:
    """Gives paths under `root`, and runs programs. Tests replace it with a stand-in."""

    def __init__(self, root: Path = Path("/")) -> None:
        self.root = root

    def path(self, name: str) -> Path:
        return self.root / name.lstrip("/")

    @property
    def boot_folder(self) -> Path:
        """The card's boot partition, which any computer can write to."""
        folder = self.path("/boot/firmware")
        return folder if folder.is_dir() else self.path("/boot")

    def now(self) -> float:
        return time.monotonic()

    def read(self, name: str) -> str | None:
        """Return a small file's text, or None if it cannot be read."""
        try:
            return self.path(name).read_text("utf-8", "replace")
        except OSError:
            return None

    def write(self, name: str, text: str, mode: int = 0o600) -> None:
        """Replace a file whole. Only root may be able to write to its folder."""
        path = self.path(name)
        is_own = name.startswith((f"{KEPT_FOLDER}/", f"{RUN_FOLDER}/"))
        path.parent.mkdir(0o700 if is_own else 0o755, parents=True, exist_ok=True)
        scratch = path.with_name(f".{path.name}.new")
        scratch.unlink(missing_ok=True)
        with open(os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            os.fchmod(file.fileno(), mode)
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        put_in_place(scratch, path)

    def run(self, *command: str, seconds: float = 120) -> str:
        """Run a program with no shell and return its output, or raise `ProgramFailed`."""
        try:
            done = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                env=_ENVIRONMENT,
                timeout=seconds,
            )
        except OSError as error:
            raise ProgramFailed(f"{command[0]} cannot be run ({error.strerror})") from None
        except subprocess.TimeoutExpired:
            raise ProgramFailed(f"{command[0]} did not finish in {seconds:g} s") from None
        if done.returncode:
            raise ProgramFailed(f"{command[0]} failed: {printable(done.stderr.strip())[-300:]}")
        return done.stdout
