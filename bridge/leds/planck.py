"""Calculates colour temperatures, in the CIE 1960 (u, v) plane where they are defined."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

# Linear sRGB primaries, standing in for RGB emitters whose real ones are not published.
RGB_TO_XYZ = np.array(
    [[0.4124, 0.2126, 0.0193], [0.3576, 0.7152, 0.1192], [0.1805, 0.0722, 0.9505]]
)
XYZ_TO_RGB = np.array(
    [[3.2406, -0.9689, 0.0557], [-1.5372, 1.8758, -0.2040], [-0.4986, 0.0415, 1.0570]]
)


def locus(kelvin: ArrayLike) -> Floats:
    """Return a black body's (u, v), by Krystek's approximation for 1000 to 15000 K."""
    t = np.asarray(kelvin, np.float64)
    u = (0.860117757 + 1.54118254e-4 * t + 1.28641212e-7 * t**2) / (
        1 + 8.42420235e-4 * t + 7.08145163e-7 * t**2
    )
    v = (0.317398726 + 4.22806245e-5 * t + 4.20481691e-8 * t**2) / (
        1 - 2.89741816e-5 * t + 1.61456053e-7 * t**2
    )
    return np.stack([u, v], axis=-1)


def uv_weight(xyz: Floats) -> Floats:
    """Return a light's weight in a mixture, whose (u, v) is the weighted mean of its lights'."""
    return xyz[..., 0] + 15 * xyz[..., 1] + 3 * xyz[..., 2]


def xyz_to_uv(xyz: Floats) -> Floats:
    return np.stack([4 * xyz[..., 0], 6 * xyz[..., 1]], axis=-1) / uv_weight(xyz)[..., None]


def uv_to_xyz(uv: Floats) -> Floats:
    """Convert (u, v) to XYZ at a luminance of 1."""
    u, v = uv[..., 0], uv[..., 1]
    return np.stack([1.5 * u / v, np.ones_like(u), (4 - u - 10 * v) / (2 * v)], axis=-1)


def xy_to_xyz(x: float, y: float, luminance: float = 1.0) -> Floats:
    return np.array([x * luminance / y, luminance, (1 - x - y) * luminance / y])


def xyz_to_rgb(xyz: Floats) -> Floats:
    """Return the nearest linear RGB, scaled so that its strongest primary is 1."""
    rgb: Floats = (xyz @ XYZ_TO_RGB).clip(min=0)
    rgb /= rgb.max(axis=-1, keepdims=True)
    return rgb


def chromaticity(kelvin: float) -> tuple[float, float]:
    """Return a black body's CIE 1931 (x, y)."""
    xyz = uv_to_xyz(locus(kelvin))
    return float(xyz[0] / xyz.sum()), float(xyz[1] / xyz.sum())


@cache
def temperature(x: float, y: float) -> float:
    """Return the correlated colour temperature, which is that of the nearest black body."""
    kelvins = 1e6 / np.linspace(1e6 / 15000, 1000, 20000)
    distances = ((locus(kelvins) - xyz_to_uv(xy_to_xyz(x, y))) ** 2).sum(axis=1)
    return float(kelvins[distances.argmin()])
