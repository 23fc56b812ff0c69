"""The default points and tuning parameters, from public settings alone."""

import math

import numpy as np

from streamldp._core.arrays import Floats

DEFAULT_POINTS = 11

_FEWEST_TUNINGS = 3
_MOST_TUNINGS = 5
_WIDEST = 0.4


def bandwidths(alpha: float, n: int, points: int, paper: bool) -> Floats:
    """Halving Epanechnikov bandwidths, down to where noise drowns a density of about 1."""
    for count in range(_MOST_TUNINGS, _FEWEST_TUNINGS - 1, -1):
        grid = _WIDEST / 2.0 ** np.arange(count)
        channels = points * count
        noise = 1.5 * channels if paper else 0.75 * math.sqrt(channels)
        if noise * math.sqrt(2 / n) / alpha / grid[-1] <= 0.5:
            break
    return grid


def dimensions(bandwidths: Floats, basis: object) -> Floats:
    """Dimensions that smooth about as much as these bandwidths."""
    powers = 2 ** np.round(np.log2(0.8 / bandwidths))
    # Sines and cosines come in pairs, after the constant.
    return powers + 1 if basis == "trigonometric" else powers
