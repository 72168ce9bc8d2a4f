"""A thread that reads a sequence a little ahead of the clock, and skips when it falls behind."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path

from ..patch.plan import Plan
from ..pipeline.player import Feed, UniverseLevels
from .header import BadSequence
from .reader import FrameReader, open_sequence
from .splitter import FrameSplitter

# An SD card can stall for this long. The bytes bound it for the largest patches.
_SECONDS_AHEAD, _BYTES_AHEAD = 1.0, 3 << 20

log = logging.getLogger(__name__)


class FileFeed(Feed):
    def __init__(
        self, find: Callable[[], Path], plan: Plan, first_channel: int | None, first: int
    ) -> None:
        self._find, self._plan, self._first_channel = find, plan, first_channel
        self._ready: deque[tuple[int, UniverseLevels]] = deque()
        self._change = threading.Condition()
        self._due, self._depth, self._closed = first, 2, False
        # Set once the first frame is ready, or never will be.
        self.opened = threading.Event()
        threading.Thread(target=self._run, name="sequence", daemon=True).start()

    def take(self, due: int) -> tuple[int, UniverseLevels] | None:
        taken = None
        with self._change:
            while self._ready and self._ready[0][0] <= due:
                taken = self._ready.popleft()
            self._due = max(self._due, due)
            # It refills in bursts, which saves most wake-ups.
            if len(self._ready) <= self._depth * 3 // 4:
                self._change.notify()
        return taken

    def close(self) -> None:
        with self._change:
            self._closed = True
            self._ready.clear()
            self._change.notify()

    def _run(self) -> None:
        try:
            with open_sequence(self._find()) as reader:
                self._read(reader, FrameSplitter(reader.header, self._plan, self._first_channel))
        except BadSequence as error:
            self.failure = str(error)
        except Exception as error:
            self.failure = f"it could not be played ({error!r}); play it again"
            log.exception("a sequence failed")
        self.opened.set()

    def _read(self, reader: FrameReader, splitter: FrameSplitter) -> None:
        header, number = reader.header, 0
        self.step, self.spared = header.step_ms / 1000, splitter.spared
        self._depth = max(2, min(int(_SECONDS_AHEAD / self.step), _BYTES_AHEAD // splitter.size))
        scene = None
        while True:
            with self._change:
                while len(self._ready) >= self._depth and not self._closed:
                    self._change.wait()
                if self._closed:
                    return
                number = max(number, self._due)
            cut = scene or splitter.cut(reader.frame(number % header.frames))
            scene, self.frames = cut if header.frames == 1 else None, header.frames
            with self._change:
                self._ready.append((number, cut))
            self.opened.set()
            number += 1
