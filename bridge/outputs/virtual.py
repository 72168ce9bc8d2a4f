"""An output with no hardware that keeps a real wire's pace, and can record its frames."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import FileIO
from typing import Annotated, Literal

from ..base.errors import Fault, FaultError
from ..base.state import StateFolder
from ..base.values import File, word
from ..pi.boards import Board
from ..pi.host import Host
from .base import Output, OutputSettings, Strand

NOMINAL_BIT_US = 1.25
# A recording in the state folder is moved to NAME.1 at this size, so that it cannot fill the card.
STATE_RECORDING_BYTES = 16 << 20
_FOLDER_FIX = "set 'record' to a file in a folder that exists and can be written"


class VirtualSettings(OutputSettings):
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
    Settings = VirtualSettings

    def __init__(self, strands: Sequence[Strand], board: Board | None) -> None:
        super().__init__(strands, board)
        self._record = strands[0].settings.place
        self._file: FileIO | None = None
        self._most: int | None = None

    @property
    def bit_time(self) -> float:
        return max(NOMINAL_BIT_US, self.strands[0].chip.min_bit) * 1e-6

    @property
    def blocks(self) -> bool:
        return bool(self._record)

    def diagnose(self, host: Host) -> Iterator[Fault]:
        if self._record and not os.path.isdir(os.path.dirname(self._record) or "."):
            yield Fault(f"the folder of {self._record} does not exist", _FOLDER_FIX)

    def open(self, host: Host) -> None:
        if not self._record:
            return
        if host.state_dir and (state := StateFolder(host.state_dir)).holds(self._record):
            self._most = STATE_RECORDING_BYTES
            if os.path.realpath(self._record) == os.path.realpath(state.last_good):
                raise FaultError(f"{self._record} is the last good patch", "record to another file")
        try:
            self._file = FileIO(self._record, "a")
        except OSError as error:
            raise FaultError(f"cannot open {self._record}: {error.strerror}", _FOLDER_FIX) from None

    def write(self, frames: Sequence[bytes]) -> float:
        started = time.monotonic()
        if self._file is not None:
            line = f'{{"t": {started!r}, "wire": "{frames[0].hex()}"}}\n'.encode()
            size = os.fstat(self._file.fileno()).st_size
            if self._most and size + len(line) > self._most:
                self._file.close()
                os.replace(self._record, f"{self._record}.1")
                self._file, size = FileIO(self._record, "a"), 0
            _append_whole(self._file, line, size)
        return started

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None


def _append_whole(file: FileIO, line: bytes, size: int) -> None:
    """A full disk must not leave half a line for the next one to run on from."""
    try:
        while line:
            line = line[file.write(line) :]
    except OSError:
        with suppress(OSError):
            file.truncate(size)
        raise
