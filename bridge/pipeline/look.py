"""Renders a look on one chain, and fades from one look to the next.

A look is worked out once for each set of colour rules on the chain, as a `Shade`.

    Brightness   A fade moves evenly in perceived lightness, whatever the segment's gamma is. It
                 starts from the LEDs' lowest step and not from zero, so it does not wait in the
                 range that 8 bits cannot show.
    Colour       Between two whites, the temperature moves evenly in mireds. A fade from or to
                 black keeps the colour of its lit end.
    The floor    A look and a master that are both above zero always light the brightest emitter.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from universes.terms import NEVER

from ..config.looks import ColourLook, LevelsLook, Look, WhiteLook, as_level
from ..leds.mixer import WIDTHS, Mixer

# Perceived lightness is about the light raised to the power of one over this.
EYE_GAMMA = 2.2
# This gives over 30 frames a second, with some to spare for a timer that is late.
FADE_STEP = 0.032
# A long fade needs no more frames than this to show every step of every emitter.
_MOST_FADE_FRAMES = 4000
# A fade between whites mixes the exact white this many times, and goes straight between those.
_WHITES_IN_A_FADE = 16
# For so few numbers, plain floats are much quicker than numpy.
Pixel = tuple[float, ...]


@dataclass(frozen=True)
class LookSetting:
    """A look whose level can be changed apart from its colour. One of the first three is set."""

    kelvin: float | None = None
    colour: tuple[int, ...] | None = None
    levels: tuple[int, ...] | None = None
    level: float = 1.0

    @classmethod
    def of(cls, look: Look) -> "LookSetting":
        if isinstance(look, WhiteLook):
            return cls(kelvin=look.kelvin, level=look.level)
        if isinstance(look, ColourLook):
            return cls(colour=look.colour, level=look.level)
        return cls(levels=look.levels) if isinstance(look, LevelsLook) else cls(colour=look)

    @property
    def is_black(self) -> bool:
        """Whether it is dark at every level."""
        return self.kelvin is None and not any(self.colour or self.levels or ())

    def as_look(self) -> Look:
        """Return it as a patch would hold it. Raw `levels` lose their `level`."""
        if self.kelvin is not None:
            return WhiteLook.model_construct(kelvin=self.kelvin, level=self.level)
        if self.levels is not None:
            return LevelsLook.model_construct(levels=self.levels)
        return ColourLook.model_construct(colour=self.colour or (0, 0, 0), level=self.level)


BLACK = LookSetting(colour=(0, 0, 0))


@dataclass(frozen=True, eq=False)
class Shade:
    """One pixel of a look, before the master. Caches tell shades apart by identity."""

    mixer: Mixer
    # Its emitters' levels, from 0 to 255.
    pixel: Pixel
    # Its light, as a share of the same colour at full.
    intensity: float
    kelvin: float | None

    @property
    def at_full(self) -> Pixel:
        return _scaled(self.pixel, 1 / self.intensity)


Shades = tuple[Shade, ...]


def _scaled(pixel: Pixel, scale: float) -> Pixel:
    return tuple([level * scale for level in pixel])


def _blended(first: Pixel, last: Pixel, progress: float) -> Pixel:
    return tuple([a + (b - a) * progress for a, b in zip(first, last, strict=True)])


@lru_cache(maxsize=1024)
def shade_of(mixer: Mixer, setting: LookSetting) -> Shade:
    # The level is rounded as a console would round it, but never down to zero.
    level = max(1, as_level(setting.level)) if setting.level else 0
    dimming = (level / 255) ** mixer.gamma
    if setting.kelvin is not None:
        kelvin = float(np.clip(setting.kelvin, *mixer.white_range))
        white = mixer.mix_white(setting.kelvin, level)
        return Shade(mixer, tuple(white.ravel().tolist()), dimming, kelvin)
    if setting.levels is not None:
        pixel = mixer.mix(np.full((1, WIDTHS[mixer.input]), setting.levels, np.uint8))
    else:
        pixel = _plain_mixer(mixer.chip).mix(np.array([setting.colour], np.uint8))
        pixel = pixel * np.float32(mixer.brightness)
    pixel = pixel.ravel() * np.float32(dimming)
    return Shade(mixer, tuple(pixel.tolist()), float(pixel.max()) / 255, None)


@lru_cache(maxsize=64)
def _dimmed(shade: Shade, dimmer: float) -> Shade:
    if dimmer == 1:
        return shade
    scale = dimmer**shade.mixer.gamma
    return Shade(shade.mixer, _scaled(shade.pixel, scale), shade.intensity * scale, shade.kelvin)


# A colour is shown with no gamma and no balance.
_plain_mixer = lru_cache(maxsize=64)(Mixer)


@lru_cache(maxsize=256)
def _full_white(mixer: Mixer, kelvin: float) -> Pixel:
    return tuple(mixer.mix_white(kelvin, 255).ravel().tolist())


def _kelvin_between(first: float, last: float, progress: float) -> float:
    return 1 / ((1 - progress) / first + progress / last)


def _white_between(mixer: Mixer, first: float, last: float, progress: float) -> Pixel:
    step, rest = divmod(progress * _WHITES_IN_A_FADE, 1)
    before, after = (
        _full_white(mixer, round(_kelvin_between(first, last, each / _WHITES_IN_A_FADE), 1))
        for each in (step, min(step + 1, _WHITES_IN_A_FADE))
    )
    return _blended(before, after, rest)


def _between(start: Shade, end: Shade, progress: float, floor: float) -> Shade:
    """Return the shade part of the way through a fade. `floor` is the lowest level that lights."""
    first, last = (start if start.intensity else end), (end if end.intensity else start)
    if not first.intensity:
        return end
    mixer, kelvin = end.mixer, None
    if first.kelvin and last.kelvin:
        kelvin = _kelvin_between(first.kelvin, last.kelvin, progress)
        full = _white_between(mixer, first.kelvin, last.kelvin, progress)
    else:
        full = _blended(first.at_full, last.at_full, progress)
    if not (peak := max(full)):
        return end
    lowest = min(floor / peak, max(start.intensity, end.intensity))
    before, after = (max(each.intensity, lowest) ** (1 / EYE_GAMMA) for each in (start, end))
    intensity = (before + (after - before) * progress) ** EYE_GAMMA
    return Shade(mixer, _scaled(full, intensity), intensity, kelvin)


def _shades(
    start: Shades, end: Shades, progress: float, master: float, lowest_step: float
) -> Shades:
    if progress == 1:
        return end
    floor = lowest_step / master if master else 0.0
    return tuple(_between(*pair, progress, floor) for pair in zip(start, end, strict=True))


# The chains of a zone usually ask for the same pixels at the same time.
@lru_cache(maxsize=64)
def _pixels(
    start: Shades, end: Shades, progress: float, master: float, lowest_step: float
) -> bytes:
    levels: list[float] = []
    for shade in _shades(start, end, progress, master, lowest_step):
        peak = max(shade.pixel)
        levels += _scaled(
            shade.pixel, max(master, lowest_step / peak) if peak and master else master
        )
    return struct.pack(f"{len(levels)}f", *levels)


def next_fade_frame(now: float, began: float, seconds: float) -> float:
    """Return when a fade next needs a frame. Fades that began apart still get the same times."""
    step = max(FADE_STEP, seconds / _MOST_FADE_FRAMES)
    return min((math.floor(now / step + 1e-3) + 1) * step, began + seconds)


class LookFade:
    """A look on one chain. For its first `seconds`, it is on its way from the `start` shades."""

    def __init__(
        self,
        mixers: Sequence[Mixer],
        setting: LookSetting,
        lowest_step: float,
        start: Sequence[Shade] = (),
        began: float = -NEVER,
        seconds: float = 0.0,
        dimmer: float = 1.0,
    ) -> None:
        """`lowest_step` is the lowest level that the chain rounds up to a lit byte.

        `dimmer` acts like the setting's own level, but is not rounded to 8 bits.
        """
        self.mixers, self.setting, self._lowest_step = mixers, setting, lowest_step
        self._start = tuple(start)
        self._end = tuple(_dimmed(shade_of(mixer, setting), dimmer) for mixer in mixers)
        self._began, self._seconds = began, seconds if start else 0.0

    def seconds_left(self, now: float) -> float:
        return max(0.0, self._began + self._seconds - now)

    def next_frame(self, now: float) -> float:
        """Return when it next looks different, if the master does not move."""
        return next_fade_frame(now, self._began, self._seconds) if self.seconds_left(now) else NEVER

    def shades(self, now: float, master: float) -> Shades:
        return _shades(self._start, self._end, self._progress(now), master, self._lowest_step)

    def pixels(self, now: float, master: float) -> bytes:
        """Return one pixel for each mixer, dimmed by the master but not below the lowest step."""
        return _pixels(self._start, self._end, self._progress(now), master, self._lowest_step)

    def _progress(self, now: float) -> float:
        if now >= self._began + self._seconds or not self._seconds:
            return 1.0
        return max(0.0, now - self._began) / self._seconds
