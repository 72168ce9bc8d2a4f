"""Turns input channels into emitter levels, by one segment's colour rules.

Levels are float32 from 0 to 255, with emitters in the order RGB, RGBW or CWA. Gamma comes first, so
that everything after it mixes light and not control values.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .. import kernels
from ..kernels.twins import Array
from . import planck, white
from .chips import Chip

Levels = NDArray[np.float32]
Bytes = NDArray[np.uint8]

# The number of channels per pixel, for each kind of input.
WIDTHS = {"rgb": 3, "rgbw": 4, "rgb16": 6, "wwa": 3, "cct": 2, "dimmer": 1}
_NO_GAIN = np.ones(4, np.float32)
_FIRST_CURVE, _TWO_CURVES = (np.arange(count, dtype=np.uint32).tobytes() for count in (1, 2))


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
        return light * self._gain

    @property
    def has_curves(self) -> bool:
        """Whether each emitter's level depends on only one channel."""
        return self.input in (self.chip.kind, "dimmer")

    @cached_property
    def curves(self) -> bytes:
        """Each emitter's light at each of its channel's 256 levels, if the mixer `has_curves`."""
        light = self._curve[:, None]
        if self.input == "dimmer":
            light = self._fixed_white * light
        return (light * self._gain).T.tobytes()

    def mix(self, channels: NDArray[np.uint8]) -> Levels:
        """Convert one row of channels per pixel into one row of emitter levels per pixel."""
        light = self.mix_from(channels.tobytes(), np.arange(channels.size, dtype=np.uint32))
        return np.frombuffer(light, np.float32).reshape(len(channels), -1)

    def mix_from(self, levels: Array, positions: Array) -> bytes:
        """Do as `mix` does, for the channels at these positions. It returns float32 as bytes."""
        if self.input == "cct":
            pairs = kernels.look_up(levels, positions, _TWO_CURVES, self._curve_and_ramp)
            return kernels.mix_whites(pairs, self._whites, self._gain)
        if self.input == "rgb16":
            words = np.frombuffer(levels, np.uint8).take(np.frombuffer(positions, np.uint32))
            level = words.view(">u2").astype(np.float32) / np.float32(65535)
            return self._from_rgb(level ** np.float32(self.gamma) * np.float32(255), self._gain)
        channels = kernels.look_up(levels, positions, _FIRST_CURVE, self._curve)
        if self.input == "rgb":
            return self._from_rgb(channels, self._gain)
        light = np.frombuffer(channels, np.float32).reshape(-1, WIDTHS[self.input])
        if self.input == "dimmer":
            return (self._fixed_white * light * self._gain).tobytes()
        if self.input == self.chip.kind:
            return (light * self._gain).tobytes()
        rgb = light[:, :3] + light[:, 3:] if self.input == "rgbw" else light @ self._wwa_as_rgb
        return self._from_rgb(_scale_to_full(rgb), self._gain)

    def prepare(self) -> None:
        """Build the tables now, so that the first frame does not wait for them."""
        self.mix(np.zeros((1, WIDTHS[self.input]), np.uint8))

    def _from_rgb(self, light: Array, gain: Levels) -> bytes:
        """Convert RGB light to the chip's emitters."""
        if self.chip.kind == "rgbw":
            return kernels.extract_white(light, gain)
        rgb = np.frombuffer(light, np.float32).reshape(-1, 3)
        if self.chip.kind == "rgb":
            return (rgb * gain).tobytes()
        red, green, blue = rgb.T
        total = np.maximum(red + green + blue, 1e-9)
        shares = (np.rint(part / total * white.GRID).astype(np.intp) for part in (red, green))
        steps = self._nearest_steps[tuple(shares)]
        pairs = np.column_stack([np.maximum(np.maximum(red, green), blue), steps])
        return kernels.mix_whites(pairs, self._whites, gain)

    @cached_property
    def _curve(self) -> Levels:
        return (255 * (np.arange(256) / 255) ** self.gamma).astype(np.float32)

    @cached_property
    def _curve_and_ramp(self) -> bytes:
        return self._curve.tobytes() + np.arange(256, dtype=np.float32).tobytes()

    @cached_property
    def _gain(self) -> Levels:
        """The factor for each emitter."""
        gain = self.brightness * np.array(self.balance or (1.0,), np.float32)
        return gain * _NO_GAIN[: len(self.chip.order)]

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
        return np.array([(0, 0, 0, 1) if self.chip.kind == "rgbw" else (1, 1, 1)], np.float32)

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
        light = self._from_rgb(rgb.astype(np.float32, "C"), _NO_GAIN[: len(self.chip.order)])
        return np.frombuffer(light, np.float32).reshape(steps, -1)


def emitter_colours(chip: Chip, kind: str) -> Levels:
    """Return each emitter's colour as linear RGB, with one row per emitter."""
    if kind == "wwa":
        return planck.xyz_to_rgb(white.emitter_xyz(chip.whites)).astype(np.float32)
    return np.array([*np.eye(3), (1, 1, 1)], np.float32)[: len(kind)]


def _scale_to_full(rgb: Levels) -> Levels:
    """Scale down pixels that are over full, which keeps their hue where clipping would not."""
    scale = 255 / np.maximum(rgb.max(axis=1, keepdims=True), 255)
    fitted: Levels = (rgb * scale).astype(np.float32, copy=False)
    return fitted
