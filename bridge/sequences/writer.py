"""Writes a recording's file, which is valid FSEQ at every moment.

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
from .library import StorageFailure

SYNC_EVERY = 1.0
# If the disk falls further behind, frames are dropped. Repeats fill the gap, so the time is right.
_MAX_QUEUED_BYTES = 8 << 20


class FseqWriter:
    """Appends frames to a new file from a thread of its own."""

    def __init__(self, path: Path, header: bytes, first: bytes) -> None:
        """Make the file with its first frame, waiting for the disk. A failure leaves no file."""
        self._header_size, self._last_frame = len(header), first
        self.frames = self._frames_in_header = 0
        self.failure: str | None = None
        # Set before `end`, to remove the file unless writing it has failed.
        self.discards = False
        self._path = path
        self._queue: SimpleQueue[tuple[int, bytes | None]] = SimpleQueue()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("xb", buffering=0)
        except OSError as error:
            raise StorageFailure(error) from None
        try:
            self._write_bytes(header)
            self._fill_to(1)
            self._update_count()
            sync_folder(path.parent)
        except OSError as error:
            with suppress(OSError), self._file:
                path.unlink()
            raise StorageFailure(error) from None
        self._thread = threading.Thread(target=self._run, name="recording", daemon=True)
        self._thread.start()

    def add(self, number: int, frame: bytes) -> bool:
        """Queue a frame, or return False if the queue is full. The frame before fills any gap."""
        if has_room := self._queue.qsize() * len(frame) < _MAX_QUEUED_BYTES:
            self._queue.put((number, frame))
        return has_room

    def end(self, frames: int) -> None:
        """Ask the thread to fill the file to this many frames and close it."""
        self._queue.put((frames, None))

    def wait(self) -> None:
        self._thread.join()

    def _run(self) -> None:
        try:
            self._write_queued()
        except OSError as error:
            self.failure = str(StorageFailure(error))
        with suppress(OSError), self._file:
            self._file.truncate(self._header_size + self.frames * len(self._last_frame))
            self._update_count()
        if self.discards and not self.failure:
            with suppress(OSError):
                self._path.unlink()

    def _write_queued(self) -> None:
        synced_at = time.monotonic()
        while True:
            with suppress(Empty):
                number, frame = self._queue.get(timeout=SYNC_EVERY)
                self._fill_to(number)
                if frame is None:
                    return
                self._last_frame = frame
                self._fill_to(number + 1)
            if time.monotonic() - synced_at >= SYNC_EVERY:
                self._update_count()
                synced_at = time.monotonic()

    def _fill_to(self, frames: int) -> None:
        """Repeat the last frame until the file has this many."""
        while self.frames < frames:
            self._write_bytes(self._last_frame)
            self.frames += 1

    def _write_bytes(self, data: bytes) -> None:
        rest = memoryview(data)
        with room_for(self._file.fileno(), len(data)):
            while rest:
                rest = rest[self._file.write(rest) :]

    def _update_count(self) -> None:
        """Sync the frames, and only then raise the header's count of them."""
        if self.frames != self._frames_in_header:
            os.fsync(self._file.fileno())
            os.pwrite(self._file.fileno(), self.frames.to_bytes(4, "little"), FRAME_COUNT_AT)
            os.fsync(self._file.fileno())
            self._frames_in_header = self.frames
