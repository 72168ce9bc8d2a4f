"""Turns input channels into emitter levels, by one segment's colour rules.

Levels are float32 from 0 to 255, with emitters in the order RGB, RGBW or CWA. Gamma comes first, so
that everything after it mixes light and not control values.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from . import planck, white
from .chips import Chip

Levels = NDArray[np.float32]
Bytes = NDArray[np.uint8]

# The number of channels per pixel, for each kind of input.
WIDTHS = {"rgb": 3, "rgbw": 4, "rgb16": 6, "wwa": 3, "cct": 2, "dimmer": 1}


@dataclass(frozen=True)
class Mixer:
    """One set of colour rules. It is hashable, so that segments with equal rules share one."""

    chip: Chip
    input: str = "rgb"
    gamma: float = 1.0
    brightness: float = 1.0
    balance: tuple[float, ...] | None = None
    cct_range: tuple[float, float] | None = None
    constant: bool = False
    kelvin: float | None = None

    @property
    def picks_a_white(self) -> bool:
        """Whether the input selects one of the steps of the colour temperature range."""
        return self.input == "cct" or (self.chip.kind == "wwa" and self.input.startswith("rgb"))

    @property
    def white_range(self) -> tuple[float, float]:
        """The lowest and highest colour temperatures that `mix_white` can give, in kelvin."""
        if self.picks_a_white:
            return self._kelvin_range
        return white.emitter_range(self.chip.whites) if self.chip.kind == "wwa" else (0, np.inf)

    def mix_white(self, kelvin: float, level: int) -> Levels:
        """Return one white pixel's emitter levels, as if a console had sent it to this segment."""
        if not self.picks_a_white:
            return replace(self, input="dimmer", kelvin=kelvin).mix(np.array([[level]], np.uint8))
        step = np.abs(1 / white.temperatures(*self._kelvin_range) - 1 / kelvin).argmin()
        light: Levels = self._whites[step : step + 1] * self._curve[level]
        return light if self._gain is None else light * self._gain

    def mix(self, channels: NDArray[np.uint8]) -> Levels:
        """Convert one row of channels per pixel into one row of emitter levels per pixel."""
        if self.input == "rgb16":
            level = channels.view(">u2").astype(np.float32) / np.float32(65535)
            light = self._from_rgb(level ** np.float32(self.gamma) * np.float32(255))
        elif self.input == "cct":
            light = self._whites.take(channels[:, 1], axis=0) * self._curve.take(channels[:, :1])
        elif self.input == "dimmer":
            light = self._fixed_white * self._curve.take(channels)
        else:
            light = self._convert(self._curve.take(channels))
        return light if self._gain is None else light * self._gain

    def prepare(self) -> None:
        """Build the tables now, so that the first frame does not wait for them."""
        self.mix(np.zeros((1, WIDTHS[self.input]), np.uint8))

    def _convert(self, light: Levels) -> Levels:
        """Convert levels from the input's set of emitters to the chip's."""
        if self.input == self.chip.kind:
            return light
        if self.input == "rgbw":
            light = _scale_to_full(light[:, :3] + light[:, 3:])
        elif self.input == "wwa":
            light = _scale_to_full(light @ self._wwa_as_rgb)
        return self._from_rgb(light)

    def _from_rgb(self, rgb: Levels) -> Levels:
        if self.chip.kind == "rgbw":
            return _extract_white(rgb)
        if self.chip.kind == "rgb":
            return rgb
        total = np.maximum(rgb.sum(axis=1, keepdims=True), 1e-9)
        shares = np.rint(rgb[:, :2] / total * white.GRID).astype(np.intp)
        steps = self._nearest_steps[shares[:, 0], shares[:, 1]]
        light: Levels = self._whites.take(steps, axis=0) * rgb.max(axis=1, keepdims=True)
        return light

    @cached_property
    def _curve(self) -> Levels:
        return (255 * (np.arange(256) / 255) ** self.gamma).astype(np.float32)

    @cached_property
    def _gain(self) -> Levels | None:
        gain = self.brightness * np.array(self.balance or (1.0,), np.float32)
        return None if (gain == 1).all() else gain.astype(np.float32)

    @cached_property
    def _kelvin_range(self) -> tuple[float, float]:
        return self.cct_range or white.emitter_range(self.chip.whites)

    @cached_property
    def _nearest_steps(self) -> NDArray[np.uint8]:
        return white.nearest_steps(self._kelvin_range)

    @cached_property
    def _whites(self) -> Levels:
        return self._white_table(self._kelvin_range)

    @cached_property
    def _fixed_white(self) -> Levels:
        if self.kelvin:
            return self._white_table((self.kelvin, self.kelvin), steps=1)
        plain = np.ones((1, 3), np.float32)
        return _extract_white(plain) if self.chip.kind == "rgbw" else plain

    @cached_property
    def _wwa_as_rgb(self) -> Levels:
        return emitter_colours(self.chip, "wwa")

    def _white_table(self, kelvin_range: tuple[float, float], steps: int = white.STEPS) -> Levels:
        if self.chip.kind == "wwa":
            table = white.wwa_table(self.chip.whites, kelvin_range, self.constant, steps)
            return table.astype(np.float32)
        rgb = white.rgb_table(kelvin_range, steps)
        if self.constant:
            luminance = rgb @ planck.RGB_TO_XYZ[:, 1]
            rgb = rgb * (luminance.min() / luminance)[:, None]
        return self._from_rgb(rgb.astype(np.float32))


def emitter_colours(chip: Chip, kind: str) -> Levels:
    """Return each emitter's colour as linear RGB, with one row per emitter."""
    if kind == "wwa":
        return planck.xyz_to_rgb(white.emitter_xyz(chip.whites)).astype(np.float32)
    return np.array([*np.eye(3), (1, 1, 1)], np.float32)[: len(kind)]


def _extract_white(rgb: Levels) -> Levels:
    """Convert RGB to RGBW, by moving the part that all three share to the white emitter."""
    common = rgb.min(axis=1, keepdims=True)
    return np.hstack([rgb - common, common])


def _scale_to_full(rgb: Levels) -> Levels:
    """Scale down pixels that are over full, which keeps their hue where clipping would not."""
    scale = 255 / np.maximum(rgb.max(axis=1, keepdims=True), 255)
    fitted: Levels = (rgb * scale).astype(np.float32, copy=False)
    return fitted
