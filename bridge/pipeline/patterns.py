"""Draws the patterns that override the console: wiring tests, locate and blackout."""

from dataclasses import dataclass

import numpy as np

from universes.terms import NEVER

from ..leds.mixer import Levels
from .renderer import Renderer

# Full white on an unlimited chain can overload a supply, so tests start low.
DEFAULT_LEVEL = 0.25
_CHASE_SPACING, _CHASE_RATE, _LOCATE_RATE = 10, 10.0, 2.0
_MOST_IN_TRAIL, _TRAIL_LEVEL = 150, 8
_SOLIDS = {"red": (1, 0, 0), "green": (0, 1, 0), "blue": (0, 0, 1), "white": (1, 1, 1)}
SLOT_PATTERNS = ("slot1", "slot2", "slot3", "slot4")
TEST_PATTERNS = (*_SOLIDS, "chase", "count", *SLOT_PATTERNS)
PATTERNS = (*TEST_PATTERNS, "locate", "blackout", "mark")


@dataclass(frozen=True)
class Override:
    """A pattern that replaces the normal picture on one chain or on all of them."""

    pattern: str
    started: float
    until: float = NEVER
    # One chain's name, or None for all.
    chain: str | None = None
    level: float = DEFAULT_LEVEL
    # The LED that blinks in `mark` and `find_end`. It counts from 1, and leaves out skipped LEDs.
    pixel: int = 1

    def draw(self, renderer: Renderer, width: int, now: float) -> tuple[Levels, float]:
        """Return the wire levels, and the time when they next change."""
        leds, full = len(renderer.lit), round(255 * self.level)
        if self.pattern in SLOT_PATTERNS:
            slots = (np.arange(width) == SLOT_PATTERNS.index(self.pattern)) * np.float32(full)
            return renderer.paint_slots(slots), NEVER
        if self.pattern == "find_end":
            return self._draw_end_marker(renderer, width, now)
        rgb = np.zeros((leds, 3), np.uint8)
        led_numbers = np.cumsum(renderer.lit)
        changes_at = NEVER
        if self.pattern in _SOLIDS:
            rgb[:] = np.array(_SOLIDS[self.pattern]) * full
        elif self.pattern == "chase":
            step, changes_at = self._step(_CHASE_RATE, now)
            rgb[(led_numbers - 1 - step) % min(_CHASE_SPACING, max(2, led_numbers[-1])) == 0] = full
        elif self.pattern == "count":
            rgb[:] = (0, 0, max(1, full // 8))
            rgb[led_numbers % 10 == 0] = (0, full, 0)
            rgb[led_numbers % 100 == 0] = (full, 0, 0)
            rgb[led_numbers == 1] = full
        elif self.pattern == "mark":
            rgb[led_numbers < self.pixel] = max(1, full // 8)
            step, changes_at = self._step(2 * _LOCATE_RATE, now)
            rgb[led_numbers == self.pixel] = 0 if step % 2 else full
        elif self.pattern == "locate":
            step, changes_at = self._step(_LOCATE_RATE, now)
            rgb[:] = 0 if step % 2 else full
        return renderer.paint(rgb), changes_at

    def _draw_end_marker(self, renderer: Renderer, width: int, now: float) -> tuple[Levels, float]:
        """Blink `pixel`, which may be past the last segment, and light a trail that leads to it.

        It takes little current at any length, so that no limit dims it out of sight.
        """
        patched = np.flatnonzero(renderer.lit)
        pixels = np.append(patched, np.arange(patched[-1] + 1, len(renderer.lit)))[: self.pixel]
        levels = np.zeros((len(renderer.lit), width), np.float32)
        levels[pixels[:: -(1 + len(pixels) // _MOST_IN_TRAIL)], 0] = _TRAIL_LEVEL
        step, changes_at = self._step(2 * _LOCATE_RATE, now)
        levels[pixels[-1]] = 0 if step % 2 else round(255 * self.level)
        return levels.ravel(), changes_at

    def _step(self, rate: float, now: float) -> tuple[int, float]:
        """Return the animation's step number, and the time when the next step begins."""
        step = int((now - self.started) * rate + 1e-6)
        return step, self.started + (step + 1) / rate
