"""Renders a look on one chain, and fades from one look to the next.

A look is worked out once for each set of colour rules on the chain, as a `Shade`.

    Brightness   A fade moves evenly in perceived lightness, whatever the segment's gamma is. It
                 starts from the LEDs' lowest step and not from zero, so it does not wait in the
                 range that 8 bits cannot show.
    Colour       Between two whites, the temperature moves evenly in mireds. A fade from or to
                 black keeps the colour of its lit end.
    The floor    A look and a master that are both above zero always light the brightest emitter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from universes.terms import NEVER

from ..config.looks import ColourLook, LevelsLook, Look, WhiteLook, as_level
from ..leds.mixer import WIDTHS, Levels, Mixer

# Perceived lightness is about the light raised to the power of one over this.
EYE_GAMMA = 2.2
# This gives over 30 frames a second, with room for a timer that is late.
FADE_STEP = 0.0295
# A long fade needs no more frames than this to show every step of every emitter.
_MOST_FADE_FRAMES = 4000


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
    pixel: Levels
    # Its light, as a share of the same colour at full.
    intensity: float
    kelvin: float | None

    @property
    def at_full(self) -> Levels:
        full: Levels = (self.pixel.astype(np.float64) / self.intensity).astype(np.float32)
        return full


@lru_cache(maxsize=1024)
def shade_of(mixer: Mixer, setting: LookSetting) -> Shade:
    # The level is rounded as a console would round it, but never down to zero.
    level = max(1, as_level(setting.level)) if setting.level else 0
    dimming = (level / 255) ** mixer.gamma
    if setting.kelvin is not None:
        kelvin = float(np.clip(setting.kelvin, *mixer.white_range))
        return Shade(mixer, mixer.mix_white(setting.kelvin, level).ravel(), dimming, kelvin)
    if setting.levels is not None:
        pixel = mixer.mix(np.full((1, WIDTHS[mixer.input]), setting.levels, np.uint8))
    else:
        pixel = _plain_mixer(mixer.chip).mix(np.array([setting.colour], np.uint8))
        pixel = pixel * np.float32(mixer.brightness)
    pixel = pixel.ravel() * np.float32(dimming)
    return Shade(mixer, pixel, float(pixel.max()) / 255, None)


# A colour is shown with no gamma and no balance.
_plain_mixer = lru_cache(maxsize=64)(Mixer)


@lru_cache(maxsize=256)
def _full_white(mixer: Mixer, kelvin: float) -> Levels:
    return mixer.mix_white(kelvin, 255).ravel()


# The chains of a zone usually ask for the same shade at the same time.
@lru_cache(maxsize=64)
def _between(start: Shade, end: Shade, progress: float, floor: float) -> Shade:
    """Return the shade part of the way through a fade. `floor` is the lowest level that lights."""
    first, last = (start if start.intensity else end), (end if end.intensity else start)
    if not first.intensity:
        return end
    mixer, kelvin = end.mixer, None
    if first.kelvin and last.kelvin:
        kelvin = 1 / ((1 - progress) / first.kelvin + progress / last.kelvin)
        full = _full_white(mixer, round(kelvin, 1))
    else:
        full = first.at_full * np.float32(1 - progress) + last.at_full * np.float32(progress)
    if not (peak := float(full.max())):
        return end
    lowest = min(floor / peak, max(start.intensity, end.intensity))
    before, after = (max(each.intensity, lowest) ** (1 / EYE_GAMMA) for each in (start, end))
    intensity = (before + (after - before) * progress) ** EYE_GAMMA
    return Shade(mixer, full * np.float32(intensity), intensity, kelvin)


@lru_cache(maxsize=64)
def _dimmed(shade: Shade, master: float, lowest_step: float) -> bytes:
    peak = float(shade.pixel.max())
    scale = max(master, lowest_step / peak) if peak and master else master
    return (shade.pixel * np.float32(scale)).tobytes()


def next_fade_frame(now: float, began: float, seconds: float) -> float:
    """Return when a fade next needs a frame."""
    return min(now + max(FADE_STEP, seconds / _MOST_FADE_FRAMES), began + seconds)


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
    ) -> None:
        """`lowest_step` is the lowest level that the chain rounds up to a lit byte."""
        self.mixers, self.setting, self._lowest_step = mixers, setting, lowest_step
        self._start, self._end = start, [shade_of(mixer, setting) for mixer in mixers]
        self._began, self._seconds = began, seconds if start else 0.0

    def seconds_left(self, now: float) -> float:
        return max(0.0, self._began + self._seconds - now)

    def next_frame(self, now: float) -> float:
        """Return when it next looks different, if the master does not move."""
        return next_fade_frame(now, self._began, self._seconds) if self.seconds_left(now) else NEVER

    def shades(self, now: float, master: float) -> list[Shade]:
        if not self.seconds_left(now):
            return self._end
        progress = max(0.0, now - self._began) / self._seconds
        floor = self._lowest_step / master if master else 0.0
        pairs = zip(self._start, self._end, strict=True)
        return [_between(start, end, progress, floor) for start, end in pairs]

    def pixels(self, now: float, master: float) -> list[bytes]:
        """Return one pixel for each mixer, dimmed by the master but not below the lowest step."""
        return [_dimmed(shade, master, self._lowest_step) for shade in self.shades(now, master)]
