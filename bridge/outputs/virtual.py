"""An output with no hardware that keeps a real wire's pace, and can record its frames."""

import logging
import os
import stat
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import FileIO
from typing import Annotated, Literal

from ..base.disk_space import RESERVE, ReserveReached, check_room, room_for
from ..base.errors import Fault, FaultError, listed
from ..base.state import StateFolder
from ..base.values import File, word
from ..pi.boards import Board
from ..pi.host import Host
from .base import Output, OutputSettings, Strand
from .record_file import (
    frame_line,
    holds_recording,
    rotated_name,
    would_damage,
    would_replace_other_file,
)

NOMINAL_BIT_US = 1.25
# A recording in the state folder is moved to NAME.1 at this size, so that it stays small.
STATE_RECORDING_BYTES = 16 << 20
# The room that a stopped recording waits for, so that it does not stop and start at every frame.
_ROOM_TO_RESUME = 1 << 20
_FOLDER_FIX = "set 'record' to a file in a folder that exists and can be written"
_OTHER_FILE_FIX = "set 'record' to another file"

# The file of each open output that has stopped recording for lack of room. The output itself goes
# on: if it failed, it could not be darkened, and its chain would count as lit after it was removed.
_out_of_room: dict["VirtualOutput", str] = {}

log = logging.getLogger(__name__)


class VirtualSettings(OutputSettings):
    """An output with no hardware, which can record its frames to a file."""

    driver: Annotated[Literal["virtual"], word(Literal["virtual"]).schema]
    record: File | None = None

    @property
    def place(self) -> str:
        return self.record or ""

    def paths(self) -> dict[str, tuple[str, str | None]]:
        return {"record": (self.record, None)} if self.record else {}

    def claims(self, board: Board | None) -> set[str]:
        return {f"the file {os.path.abspath(self.record)}"} if self.record else set()


class VirtualOutput(Output):
    """Sends frames nowhere, or appends them to the file that `record` names."""

    Settings = VirtualSettings

    def __init__(self, strands: Sequence[Strand], board: Board | None) -> None:
        super().__init__(strands, board)
        self._record = strands[0].settings.place
        self._file: FileIO | None = None
        self._is_regular_file = False
        self._rotate_at: int | None = None
        # The file's size after the last write. Any other size means that someone else changed it.
        self._expected_size: int | None = None

    @property
    def bit_time(self) -> float:
        return max(NOMINAL_BIT_US, self.strands[0].chip.min_bit) * 1e-6

    @property
    def blocks(self) -> bool:
        return bool(self._record)

    def warnings(self) -> Iterator[str]:
        if not self._record:
            return
        if would_damage(self._record):
            yield f"it will not open: {_not_a_recording(self._record).fault}"
        elif would_replace_other_file(self._record):
            # Only the running bridge knows which folder is the state folder.
            fault = _not_a_recording(rotated_name(self._record)).fault
            yield f"it will not open if it records in the state folder: {fault}"

    def diagnose(self, host: Host) -> Iterator[Fault]:
        if not self._record:
            return
        if not os.path.isdir(os.path.dirname(self._record) or "."):
            yield Fault(f"the folder of {self._record} does not exist", _FOLDER_FIX)
        try:
            self._check_paths(host)
        except FaultError as error:
            yield error.fault

    def open(self, host: Host) -> None:
        if not self._record:
            return
        self._check_paths(host)
        self._rotate_at = STATE_RECORDING_BYTES if self._state_folder(host) else None
        self._open_file()

    def write(self, frames: Sequence[bytes]) -> float:
        started = time.monotonic()
        if self._file is not None:
            line = frame_line(started, frames[0])
            if self._is_regular_file:
                self._append_if_room(self._file, line)
            else:
                _write_all(self._file, line)
        return started

    def close(self) -> None:
        _out_of_room.pop(self, None)
        if self._file is not None:
            self._file.close()
            self._file = None

    def _state_folder(self, host: Host) -> StateFolder | None:
        """Return the state folder if the recording is in it."""
        state = StateFolder(host.state_dir) if host.state_dir else None
        return state if state and state.holds(self._record) else None

    def _check_paths(self, host: Host) -> None:
        """Raise FaultError if recording would damage another file."""
        state = self._state_folder(host)
        if state and os.path.realpath(self._record) == os.path.realpath(state.last_good):
            raise FaultError(f"{self._record} is the last good patch", _OTHER_FILE_FIX, unsafe=True)
        if would_damage(self._record):
            raise _not_a_recording(self._record)
        if state and would_replace_other_file(self._record):
            raise _not_a_recording(rotated_name(self._record))

    def _open_file(self) -> FileIO:
        # A pipe that was opened for reading too would never notice that its reader has gone.
        is_special = os.path.exists(self._record) and not os.path.isfile(self._record)
        try:
            self._file = FileIO(self._record, "a" if is_special else "a+")
        except OSError as error:
            raise FaultError(f"cannot open {self._record}: {error.strerror}", _FOLDER_FIX) from None
        self._is_regular_file = stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
        self._expected_size = None
        return self._file

    def _rotate(self) -> FileIO:
        """Move the full recording to NAME.1 and start a new one."""
        self.close()
        # Another file may have taken either name since the output was opened.
        if would_damage(self._record):
            raise _not_a_recording(self._record)
        if would_replace_other_file(self._record):
            raise _not_a_recording(rotated_name(self._record))
        os.replace(self._record, rotated_name(self._record))
        return self._open_file()

    def _append_if_room(self, file: FileIO, line: bytes) -> None:
        """Append a line, or drop it if it would use the disk's reserve."""
        if not os.fstat(file.fileno()).st_nlink:
            # It has been deleted, and its space is not freed until it is closed.
            self.close()
            file = self._open_file()
        try:
            if self in _out_of_room:
                check_room(file.fileno(), len(line) + _ROOM_TO_RESUME)
                del _out_of_room[self]
                log.info("recording to %s goes on", self._record)
            self._append(file, line)
        except ReserveReached:
            if self not in _out_of_room:
                _out_of_room[self] = self._record
                log.error("%s", _out_of_room_message([self._record]))

    def _append(self, file: FileIO, line: bytes) -> None:
        size = os.fstat(file.fileno()).st_size
        if self._rotate_at and size + len(line) > self._rotate_at:
            file, size = self._rotate(), 0
        if size and size != self._expected_size:
            if not holds_recording(file.fileno()):
                raise _not_a_recording(self._record)
            # A power cut may have left the last line unfinished.
            if os.pread(file.fileno(), 1, size - 1) != b"\n":
                line = b"\n" + line
        try:
            with room_for(file.fileno(), len(line)):
                _write_all(file, line)
        except OSError:
            # A full disk must not leave half a line for the next one to run on from.
            with suppress(OSError):
                file.truncate(size)
            raise
        self._expected_size = size + len(line)


def recording_faults() -> list[str]:
    """Say which virtual outputs have stopped recording, and why."""
    files = sorted(set(_out_of_room.copy().values()))
    return [_out_of_room_message(files)] if files else []


def _out_of_room_message(files: list[str]) -> str:
    return (
        f"Recording to {listed(files)} has stopped, to keep {RESERVE >> 20} MiB free on the disk. "
        "Free some space, or remove 'record' from the patch."
    )


def _not_a_recording(path: str) -> FaultError:
    problem = f"{path} is not a recording, and recording would destroy it"
    return FaultError(problem, _OTHER_FILE_FIX, unsafe=True)


def _write_all(file: FileIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) :]
