"""A recording's file. It is valid FSEQ at every moment.

Frames are appended, and the header's count is raised only once they are on the disk. So a power cut
loses the frames since the last count, and nothing is written to any other file.
"""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue

from ..base.disk_space import room_for
from ..base.files import sync_folder
from .header import FRAME_COUNT_AT
from .library import NoRoom

SYNC_EVERY = 1.0
# A disk that is slower than this allows makes frames repeat, and the time stays right.
_BYTES_WAITING = 8 << 20


class FseqWriter:
    def __init__(self, path: Path, header: bytes, first: bytes) -> None:
        """Waits for the disk. It raises UserError, with nothing left behind."""
        self._start, self._last = len(header), first
        self.frames = self._counted = 0
        self.failure: str | None = None
        self._waiting: SimpleQueue[tuple[int, bytes | None]] = SimpleQueue()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("xb", buffering=0)
        except OSError as error:
            raise NoRoom(error) from None
        try:
            self._put(header)
            self._append(1)
            self._count()
            sync_folder(path.parent)
        except OSError as error:
            with suppress(OSError), self._file:
                path.unlink()
            raise NoRoom(error) from None
        self._thread = threading.Thread(target=self._run, name="recording", daemon=True)
        self._thread.start()

    def add(self, number: int, frame: bytes) -> bool:
        """The frame before it fills any gap. False if the disk has fallen too far behind."""
        if has_room := self._waiting.qsize() * len(frame) < _BYTES_WAITING:
            self._waiting.put((number, frame))
        return has_room

    def end(self, frames: int) -> None:
        self._waiting.put((frames, None))

    def wait(self) -> None:
        self._thread.join()

    def _run(self) -> None:
        try:
            self._write()
        except OSError as error:
            self.failure = str(NoRoom(error))
        with suppress(OSError), self._file:
            self._file.truncate(self._start + self.frames * len(self._last))
            self._count()

    def _write(self) -> None:
        synced = time.monotonic()
        while True:
            with suppress(Empty):
                number, frame = self._waiting.get(timeout=SYNC_EVERY)
                self._append(number)
                if frame is None:
                    return
                self._last = frame
                self._append(number + 1)
            if time.monotonic() - synced >= SYNC_EVERY:
                self._count()
                synced = time.monotonic()

    def _append(self, frames: int) -> None:
        while self.frames < frames:
            self._put(self._last)
            self.frames += 1

    def _put(self, data: bytes) -> None:
        rest = memoryview(data)
        with room_for(self._file.fileno(), len(data)):
            while rest:
                rest = rest[self._file.write(rest) :]

    def _count(self) -> None:
        if self.frames != self._counted:
            os.fsync(self._file.fileno())
            os.pwrite(self._file.fileno(), self.frames.to_bytes(4, "little"), FRAME_COUNT_AT)
            os.fsync(self._file.fileno())
            self._counted = self.frames
