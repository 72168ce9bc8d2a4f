"""Decides when to hand a frame to an output that scans continuously.

A frame that is handed over early blocks a newer one, and a late frame waits for a whole scan. So
the newest frame is taken `lead` seconds before the next scan.

The lead is the longest recent time needed to wake and draw, with some to spare, plus a margin for
the kernel. The kernel's time cannot be measured, so the margin grows whenever a scan is missed by a
frame that was drawn in time.

In a stream, a write rests until the next frame must be taken, and only then reads when its own scan
began. The writer's thread then wakes once for each scan.
"""

import math

from universes.terms import NEVER

INITIAL_LEAD, MIN_LEAD = 0.008, 0.003
_SPARE, _FIRST_MARGIN, _MARGIN_GROWTH = 1.2, 0.001, 1.5
# A drawing time is remembered for between one and two of these, in seconds.
_WINDOW = 10.0


class ScanTimer:
    """Predicts an output's scans, and adapts the lead time to them."""

    def __init__(self, period: float) -> None:
        self._period, self.lead = period, min(INITIAL_LEAD, period)
        self._began = self._capped_until = -NEVER
        # The start of the scan that a frame is being held for.
        self._target_scan = NEVER
        # When the write in progress may return, and when the one before it could.
        self._rest_ends = self._last_rest_ended = 0.0
        self._margin = _FIRST_MARGIN
        # The longest drawing times in this window and in the one before.
        self._longest = self._longest_before = 0.0
        self._window_ends = -NEVER

    def take_at(self, earliest: float, now: float) -> float:
        """Return when to take a frame, for the first scan from `earliest` that is still ahead."""
        if self._began == -NEVER:
            return now
        ahead = max(earliest, self._capped_until, now) - self._began
        scan = self._began + max(1, math.ceil(ahead / self._period - 1e-6)) * self._period
        return scan - self.lead

    def expect_frame(self, take_at: float, now: float) -> None:
        """Note that a frame is to be taken then. If it is in time, a later scan is a miss."""
        if now < take_at:
            self._target_scan = min(self._target_scan, take_at + self.lead)

    def expect_no_frame(self) -> None:
        self._target_scan = NEVER

    def begin_rest(self, take_at: float) -> float:
        """Return until when the write of a frame taken then may last: the next scan's take."""
        self._rest_ends = take_at + self._period if self._began > -NEVER else 0.0
        return self._rest_ends

    def record_start(self, at: float, interval: float, taken: float, drawn: float) -> int:
        """Record that a frame was `taken`, `drawn`, and first scanned `at`, and adjust the lead.

        Return how many scans it missed. The frame rate cap, `interval`, is kept on average. Keeping
        it for each frame could mean using only every other scan, which is far below the cap.
        """
        target, period = self._target_scan, self._period
        missed = round((at - target) / period) if at > target else 0
        if missed and drawn < target:
            self._margin = min(self._margin * _MARGIN_GROWTH, period / 2)
        if at >= self._window_ends:
            self._longest_before, self._longest = self._longest, 0.0
            self._window_ends = at + _WINDOW
        planned = max(target - self.lead, self._last_rest_ended)
        self._last_rest_ended, self._rest_ends = self._rest_ends, 0.0
        self._longest = max(self._longest, drawn - min(taken, planned))
        needed = max(self._longest, self._longest_before) * _SPARE + self._margin
        self.lead = min(max(needed, MIN_LEAD), period)
        self._capped_until = max(self._capped_until, at - period) + interval
        # The writer may not look again until the next frame is due, so one is expected from now.
        self._began = at
        self._target_scan = self.take_at(at, at) + self.lead
        return missed

    def reset(self) -> None:
        """Forget the scan timing, because the output has stopped."""
        self._began, self._target_scan = -NEVER, NEVER
