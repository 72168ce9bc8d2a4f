"""When a line's next frame may start. No clock and no device: callers pass the time.

A line has one lane a chain. Each lane holds one waiting frame, and a newer one replaces it.
"""

import threading
from collections.abc import Sequence

from universes.terms import NEVER

# An unchanged frame is sent again this often, so that a replugged strip recovers.
REFRESH = 1.0


class Pacer:
    def __init__(self, sizes: Sequence[int], period: float, interval: float) -> None:
        self._period = period
        self.interval = interval
        self.latest = [bytes(size) for size in sizes]
        self.frames = 0
        self.replaced = [0] * len(sizes)
        self.started = -NEVER
        # A bit for each lane with a frame that has not been taken yet.
        self.waiting = 0
        self._current = self._previous = tuple(self.latest)
        self._latched_at = -NEVER
        self._lock = threading.Lock()

    @property
    def wire_free_at(self) -> float:
        return self.started + self._period

    @property
    def due(self) -> float:
        idle = not self.waiting and self.interval < REFRESH
        return self.started + (REFRESH if idle else self.interval)

    def offer(self, lane: int, frame: bytes) -> None:
        with self._lock:
            if self.waiting >> lane & 1:
                self.replaced[lane] += 1
            self.latest[lane] = frame
            self.waiting |= 1 << lane

    def take(self) -> tuple[bytes, ...]:
        with self._lock:
            # After a failed write, the LEDs may still show the frame before it.
            if self._latched_at < NEVER:
                self._previous = self._current
            self._current, self._latched_at = tuple(self.latest), NEVER
            self.waiting = 0
            return self._current

    def sent(self, started: float) -> None:
        self.started = started
        self._latched_at = started + self._period
        self.frames += 1

    def may_show(self, lane: int, now: float) -> set[bytes]:
        """Every frame that the LEDs may be showing now, or are about to."""
        with self._lock:
            frames = {self.latest[lane], self._current[lane]}
            if now < self._latched_at:
                frames.add(self._previous[lane])
            return frames
