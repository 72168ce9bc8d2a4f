"""Accepts an update, from the page or from the card, and starts the job that installs it.

The job is the installed package's `update` script. It runs in a unit of its own, because an
install restarts the helper. It writes its outcome to the result file: a state, then a message.
"""

import os
import shutil
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal, TypedDict

from ..base.errors import ErrorCode, UsageError, UserError, printable, quoted
from . import update_key
from .system import KEPT_FOLDER, ProgramFailed, System

FOLDER = f"{KEPT_FOLDER}/update"
PACKAGE, RESULT = f"{FOLDER}/new.deb", f"{FOLDER}/result"
JOB = "/usr/lib/pixelbridge/update"
LARGEST_PACKAGE = 400 << 20
_SIGNATURE = f"{FOLDER}/new.deb.sig"
_UNITS = ("pixelbridge-update.service", "pixelbridge-recover.service")
# The upload, dpkg's copy, the unpacked release, and the old package if it has to go back.
_ROOM_FACTOR = 6

UpdateState = Literal["idle", "installing", "installed", "rolled_back", "failed"]
_STATES: tuple[UpdateState, ...] = ("installing", "installed", "rolled_back", "failed")


class UpdateStatus(TypedDict):
    """Whether the page can update this bridge, and how the last update went."""

    has_key: bool
    is_packaged: bool
    state: UpdateState
    message: str | None


class Updates:
    """Takes one update at a time. Any thread may call it."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._receiving = threading.Lock()
        # Held from writing "installing" until the job's unit exists.
        self._starting = threading.Lock()

    def status(self) -> UpdateStatus:
        with self._starting:
            state, message = self._result()
            if state == "installing" and not self._job_is_running():
                # The job may have ended since the first read.
                state, message = self._result()
                if state == "installing":
                    state = "failed"
                    message = "the update was interrupted; restart the Pi, then try again"
        return {
            "has_key": update_key.has_key(self._system),
            "is_packaged": self._system.path(JOB).exists(),
            "state": state,
            "message": message,
        }

    def receive(self, size: int, signature: str, open_body: Callable[[], Iterable[bytes]]) -> None:
        """Store and check an uploaded package, and start to install it."""
        if not self._receiving.acquire(blocking=False):
            raise _busy()
        try:
            self._check_ready(size)
            if not update_key.has_key(self._system):
                raise _refusal(
                    ErrorCode.FORBIDDEN,
                    "this bridge has no update key; put your public key on its card as "
                    f"{update_key.CARD_NAME}.pub, or put the .deb itself on the card",
                )
            self._accept(size, update_key.signature_text(signature), open_body)
        finally:
            self._receiving.release()

    def at_boot(self) -> None:
        """Take the key from the card, and start to install a package that is on it.

        A mistake in either file is shown in the status, and does not stop the boot.
        """
        for step in (self._take_card_key, self._take_card_package):
            try:
                step()
            except (UserError, OSError) as error:
                with suppress(OSError):
                    self._record("failed", f"a file on the card was not used: {error}")

    def _take_card_key(self) -> None:
        if update_key.take_card_key(self._system) and self._result()[0] == "failed":
            self._system.path(RESULT).unlink()

    def _take_card_package(self) -> None:
        files = self._system.boot_folder.glob("*")
        found = [path for path in files if Path(path.name.lower()).match("pixelbridge*.deb")]
        if not found or self.status()["state"] == "installing":
            return
        if len(found) > 1:
            raise UsageError("there is more than one pixelbridge package; leave only one")
        self._check_ready(found[0].stat().st_size)
        self._start(found[0], self._version_of(found[0]))

    def _check_ready(self, size: int) -> None:
        status = self.status()
        if status["state"] == "installing":
            raise _busy()
        if not status["is_packaged"]:
            raise UsageError(
                "this bridge was installed with scripts/install; upgrade it the same way, or "
                "write a pixelbridge image to its card"
            )
        if size <= 0:
            raise UsageError("the package is empty; choose the .deb file")
        if size > LARGEST_PACKAGE:
            problem = f"the file is over {LARGEST_PACKAGE >> 20} MB; choose the .deb file"
            raise _refusal(ErrorCode.TOO_LARGE, problem)
        lacking = _ROOM_FACTOR * size - shutil.disk_usage(self._system.path(JOB)).free
        if lacking > 0:
            problem = f"the card needs {(lacking >> 20) + 1} MB more room; delete some sequences"
            raise _refusal(ErrorCode.STORAGE, problem)

    def _accept(self, size: int, signature: str, open_body: Callable[[], Iterable[bytes]]) -> None:
        package = self._system.path(PACKAGE)
        try:
            self._system.path(KEPT_FOLDER).mkdir(0o700, parents=True, exist_ok=True)
            self._system.write(_SIGNATURE, signature)
            _store(package, size, open_body())
            # Nothing parses the file until its signature has been checked.
            update_key.check_signature(self._system, package, self._system.path(_SIGNATURE))
            version = self._version_of(package)
            self._refuse_older(version)
            self._start(package, version)
        except BaseException as error:
            package.unlink(missing_ok=True)
            if isinstance(error, OSError):
                problem = f"the upload failed ({error.strerror or error}); try again"
                raise UserError(problem) from None
            raise

    def _version_of(self, package: Path) -> str:
        """Return a package's version, or refuse it if it is not ours."""
        fields = "--showformat=${Package} ${Architecture} ${Version}"
        try:
            said = self._system.run("dpkg-deb", "--show", fields, str(package))
            name, architecture, version = said.split()
        except (ProgramFailed, ValueError):
            raise UsageError("the file is not a package; use the .deb from make-deb") from None
        if (name, architecture) != ("pixelbridge", "arm64"):
            raise UsageError(
                f"the package is {quoted(name)} for {quoted(architecture)}; use the pixelbridge "
                "package for arm64"
            )
        return version

    def _refuse_older(self, version: str) -> None:
        """Keep a token's holder from installing an old signed package that has a known hole."""
        installed = (self._system.read("/usr/lib/pixelbridge/version") or "0").strip()
        try:
            self._system.run("dpkg", "--compare-versions", version, "ge", installed)
        except ProgramFailed:
            raise UsageError(
                f"version {version} is older than the installed {installed}; to go back to it, "
                "put the .deb on the card"
            ) from None

    def _start(self, package: Path, version: str) -> None:
        with self._starting:
            self._record("installing", f"Installing version {version}.")
            try:
                self._system.run(
                    *("systemd-run", "--quiet", "--collect", "--no-block", f"--unit={_UNITS[0]}"),
                    # At boot, the job must see how the old version runs.
                    *("--property=After=pixelbridge.service", "--property=OOMPolicy=continue"),
                    *(JOB, "install", str(package)),
                )
            except ProgramFailed as failure:
                problem = f"the update did not start ({failure}); restart the Pi, then try again"
                self._record("failed", problem)
                raise UserError(problem) from None

    def _job_is_running(self) -> bool:
        try:
            said = self._system.run("systemctl", "show", "--property=ActiveState,Job", *_UNITS)
        except ProgramFailed:
            # An install reloads systemd, which then may not answer.
            return True
        return bool(set(said.split()) - {"ActiveState=inactive", "ActiveState=failed", "Job="})

    def _result(self) -> tuple[UpdateState, str | None]:
        word, _, message = (self._system.read(RESULT) or "").partition("\n")
        for state in _STATES:
            if state == word:
                return state, printable(message.strip())[:1000] or None
        return "idle", None

    def _record(self, state: UpdateState, message: str) -> None:
        self._system.path(KEPT_FOLDER).mkdir(0o700, parents=True, exist_ok=True)
        self._system.write(RESULT, f"{state}\n{message}\n")


def _store(path: Path, size: int, chunks: Iterable[bytes]) -> None:
    left = size
    with path.open("wb") as file:
        for chunk in chunks:
            left -= len(chunk)
            if left < 0:
                raise UsageError("the upload is longer than its stated size; try again")
            file.write(chunk)
        if left:
            raise UsageError("the upload stopped before its end; try again")
        file.flush()
        os.fsync(file.fileno())


def _refusal(code: ErrorCode, message: str) -> UserError:
    error = UserError(message)
    error.code = code
    return error


def _busy() -> UserError:
    return _refusal(ErrorCode.BUSY, "another update is in progress; wait for it to finish")
