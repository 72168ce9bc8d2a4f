"""Builds tables of the emitter levels that make each colour temperature."""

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
    """Return the colour temperatures of the warmest and the coolest emitter."""
    return planck.temperature(*whites[_AMBER][:2]), planck.temperature(*whites[_COOL][:2])


def temperatures(warmest: float, coolest: float, steps: int = STEPS) -> Floats:
    """Return the temperature of each channel level, evenly spaced in mireds."""
    return 1e6 / np.linspace(1e6 / warmest, 1e6 / coolest, steps)


def emitter_xyz(whites: tuple[White, ...]) -> Floats:
    return np.array([planck.xy_to_xyz(*white) for white in whites])


@lru_cache(maxsize=64)
def wwa_table(
    whites: tuple[White, ...], kelvin_range: tuple[float, float], constant: bool, steps: int = STEPS
) -> Floats:
    """Return the cool, warm and amber levels (0 to 1) for each step of a temperature range.

    With `constant`, every step has the same luminance. Otherwise each is as bright as it can be.
    """
    xyz = emitter_xyz(whites)
    kelvins = temperatures(*kelvin_range, steps).clip(*emitter_range(whites))
    tangent = planck.locus(kelvins * 1.0001) - planck.locus(kelvins / 1.0001)
    offsets = planck.xyz_to_uv(xyz) - planck.locus(kelvins)[:, None]
    # An emitter's pull is how far it moves the mix toward the cool side. A mix has the wanted
    # temperature when the pulls cancel.
    pulls = (offsets * tangent[:, None]).sum(axis=2) * planck.uv_weight(xyz)
    mix = _mix_neighbours if constant else _mix_brightest
    table = np.array([mix(*pull) for pull in pulls])
    table[table < 1e-3] = 0
    if constant:
        luminance = table @ xyz[:, 1]
        table *= (luminance.min() / luminance)[:, None]
    return table


def _mix_neighbours(cool: float, warm: float, amber: float) -> Floats:
    """Mix the emitters on either side of the target, which stays nearest the black-body line."""
    mix = np.array([-warm, cool, 0] if warm < 0 else [0, -amber, warm]).clip(min=0)
    mix /= mix.max()
    return mix


def _mix_brightest(cool: float, warm: float, amber: float) -> Floats:
    """Return the brightest mix in which the pulls cancel.

    The side with the weaker total pull is fully on. The other side balances it, using first the
    emitter that pulls least.
    """
    cool, amber = max(cool, 0), max(-amber, 0)
    warm_side, cool_side = [(_AMBER, amber)], [(_COOL, cool)]
    if warm < 0:
        warm_side.insert(0, (_WARM, -warm))
    else:
        cool_side.insert(0, (_WARM, warm))
    balance = min(sum(pull for _, pull in side) for side in (warm_side, cool_side))
    mix = np.zeros(3)
    for side in (warm_side, cool_side):
        remaining = balance
        for emitter, pull in side:
            mix[emitter] = 1 if pull <= remaining else remaining / pull
            remaining -= mix[emitter] * pull
    return mix


@lru_cache(maxsize=64)
def rgb_table(kelvin_range: tuple[float, float], steps: int = STEPS) -> Floats:
    """Return the linear RGB for each step of a temperature range."""
    return planck.xyz_to_rgb(planck.uv_to_xyz(planck.locus(temperatures(*kelvin_range, steps))))


@lru_cache(maxsize=64)
def nearest_steps(kelvin_range: tuple[float, float]) -> NDArray[np.uint8]:
    """Return the nearest temperature step for each colour.

    The table is indexed by the colour's shares of red and green, each from 0 to GRID.
    """
    red, green = np.mgrid[: GRID + 1, : GRID + 1]
    rgb = np.stack([red, green, (GRID - red - green).clip(min=0)], axis=-1)
    colours = planck.xyz_to_uv(rgb @ planck.RGB_TO_XYZ)
    u, v = planck.locus(temperatures(*kelvin_range)).T
    rows = [((row[:, :1] - u) ** 2 + (row[:, 1:] - v) ** 2).argmin(axis=1) for row in colours]
    return np.array(rows, np.uint8)
