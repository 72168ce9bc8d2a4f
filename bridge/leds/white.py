"""Tables of emitter levels that make each colour temperature."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from . import planck
from .chips import White
from .planck import Floats

STEPS = 256
# Divisible by three, so that white falls on a grid point.
GRID = 96

_COOL, _WARM, _AMBER = range(3)


def emitter_range(whites: tuple[White, ...]) -> tuple[float, float]:
    return planck.temperature(*whites[_AMBER][:2]), planck.temperature(*whites[_COOL][:2])


def temperatures(warmest: float, coolest: float) -> Floats:
    """The temperature of each channel level, evenly spaced in mireds."""
    return 1e6 / np.linspace(1e6 / warmest, 1e6 / coolest, STEPS)


def emitter_xyz(whites: tuple[White, ...]) -> Floats:
    return np.array([planck.xy_to_xyz(*white) for white in whites])


@lru_cache(maxsize=64)
def wwa_table(whites: tuple[White, ...], span: tuple[float, float], constant: bool) -> Floats:
    """Cool, warm and amber levels (0 to 1) for each step of a temperature range."""
    xyz = emitter_xyz(whites)
    kelvins = temperatures(*span).clip(*emitter_range(whites))
    along = planck.locus(kelvins * 1.0001) - planck.locus(kelvins / 1.0001)
    offsets = planck.xyz_to_uv(xyz) - planck.locus(kelvins)[:, None]
    # How hard each emitter pulls toward the cool side. A mix is on temperature when these cancel.
    pulls = (offsets * along[:, None]).sum(axis=2) * planck.uv_weight(xyz)
    mix = _neighbours if constant else _brightest
    table = np.array([mix(*pull) for pull in pulls])
    table[table < 1e-3] = 0
    if constant:
        luminance = table @ xyz[:, 1]
        table *= (luminance.min() / luminance)[:, None]
    return table


def _neighbours(cool: float, warm: float, amber: float) -> Floats:
    """The two emitters on either side, which keep nearest to the black-body line."""
    mix = np.array([-warm, cool, 0] if warm < 0 else [0, -amber, warm]).clip(min=0)
    mix /= mix.max()
    return mix


def _brightest(cool: float, warm: float, amber: float) -> Floats:
    """All of the weaker side, balanced by the stronger side's emitters that pull least first."""
    cool, amber = max(cool, 0), max(-amber, 0)
    warm_side = [(_WARM, -warm)] * bool(warm < 0) + [(_AMBER, amber)]
    cool_side = [(_WARM, warm)] * bool(warm >= 0) + [(_COOL, cool)]
    balance = min(sum(pull for _, pull in side) for side in (warm_side, cool_side))
    mix = np.zeros(3)
    for side in (warm_side, cool_side):
        left = balance
        for emitter, pull in side:
            mix[emitter] = 1 if pull <= left else left / pull
            left -= mix[emitter] * pull
    return mix


@lru_cache(maxsize=64)
def rgb_table(span: tuple[float, float]) -> Floats:
    return planck.xyz_to_rgb(planck.uv_to_xyz(planck.locus(temperatures(*span))))


@lru_cache(maxsize=64)
def nearest_steps(span: tuple[float, float]) -> NDArray[np.uint8]:
    """The nearest temperature step to each colour, by its shares of red and green out of GRID."""
    red, green = np.mgrid[: GRID + 1, : GRID + 1]
    rgb = np.stack([red, green, (GRID - red - green).clip(min=0)], axis=-1)
    colours = planck.xyz_to_uv(rgb @ planck.RGB_TO_XYZ)
    u, v = planck.locus(temperatures(*span)).T
    rows = [((row[:, :1] - u) ** 2 + (row[:, 1:] - v) ** 2).argmin(axis=1) for row in colours]
    return np.array(rows, np.uint8)
