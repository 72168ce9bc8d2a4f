"""A thread that reads a sequence a little ahead of the clock, and skips when it falls behind."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path

from ..patch.plan import Plan
from ..pipeline.player import Feed, UniverseLevels
from .header import BadSequence
from .placement import Coverage, coverage
from .reader import FrameReader, open_sequence
from .splitter import FrameSplitter

# How far to read ahead. An SD card can stall for this long.
_SECONDS_AHEAD = 1.0
# The largest patches read less far ahead, to save memory.
_BYTES_AHEAD = 3 << 20

log = logging.getLogger(__name__)


class FileFeed(Feed):
    """Supplies a file's frames to the player, as levels by universe."""

    def __init__(
        self, find: Callable[[], Path], plan: Plan, first_channel: int | None, first_frame: int
    ) -> None:
        """`find` returns the file's path. It runs in the thread, so it may wait for the disk."""
        self._find = find
        self._plan = plan
        self._first_channel = first_channel
        self._ready: deque[tuple[int, UniverseLevels]] = deque()
        self._condition = threading.Condition()
        self._due = first_frame
        # The frame that is read next, unless the clock has passed it.
        self._next = first_frame
        self._seeks = 0
        self._frames_ahead = 2
        self._closed = False
        self.coverage: Coverage | None = None
        # Set once the first frame is ready, or never will be.
        self.opened = threading.Event()
        threading.Thread(target=self._run, name="sequence", daemon=True).start()

    def take(self, due: int) -> tuple[int, UniverseLevels] | None:
        taken = None
        with self._condition:
            while self._ready and self._ready[0][0] <= due:
                taken = self._ready.popleft()
            self._due = max(self._due, due)
            # The thread refills in bursts, which saves most wake-ups.
            if len(self._ready) <= self._frames_ahead * 3 // 4:
                self._condition.notify()
        return taken

    def seek(self, due: int) -> None:
        with self._condition:
            self._ready.clear()
            self._due = self._next = due
            self._seeks += 1
            self._condition.notify()

    def close(self) -> None:
        with self._condition:
            self._closed = True
            self._ready.clear()
            self._condition.notify()

    def _run(self) -> None:
        try:
            with open_sequence(self._find()) as reader:
                self.coverage = coverage(reader.header, self._plan, self._first_channel)
                self._read(reader, FrameSplitter(reader.header, self._plan, self._first_channel))
        except BadSequence as error:
            self.failure = str(error)
        except Exception as error:
            self.failure = f"it could not be played ({error!r}); play it again"
            log.exception("a sequence failed")
        self.opened.set()

    def _read(self, reader: FrameReader, splitter: FrameSplitter) -> None:
        header = reader.header
        self.step, self.spared = header.step_ms / 1000, splitter.spared
        by_time, by_size = int(_SECONDS_AHEAD / self.step), _BYTES_AHEAD // splitter.size
        self._frames_ahead = max(2, min(by_time, by_size))
        # A file of one frame is read only once.
        scene = None
        while True:
            with self._condition:
                while len(self._ready) >= self._frames_ahead and not self._closed:
                    self._condition.wait()
                if self._closed:
                    return
                number, seeks = max(self._next, self._due), self._seeks
            # A far frame is reached in steps, since another may be wanted meanwhile.
            if not (scene or reader.move_towards(number % header.frames)):
                continue
            levels = scene or splitter.split(reader.frame(number % header.frames))
            if header.frames == 1:
                scene = levels
            self.frames = header.frames
            with self._condition:
                if seeks == self._seeks:
                    self._ready.append((number, levels))
                    self._next = number + 1
            self.opened.set()
