"""Estimates rounded to the digits that a record keeps."""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain

# More than any window's reports can support, and few enough to keep records small.
_DIGITS = 6

# On a linear scale, a place nearer to zero than this share of the range is a rounding error.
_DUST = 1e-10


def rounded(numbers: ArrayLike, digits: int = _DIGITS) -> Floats:
    """To significant digits."""
    numbers = np.asarray(numbers)
    decimals = digits - 1 - np.floor(np.log10(np.maximum(np.abs(numbers), 1e-250)))
    scale = 10 ** np.abs(decimals)
    # Powers of ten are exact and their inverses are not.
    up, down = np.where(decimals > 0, scale, 1), np.where(decimals > 0, 1, scale)
    return np.rint(numbers * up / down) * down / up + 0.0


def rounded_places(domain: Domain, places: Floats) -> Floats:
    """Places in the range, with more digits if it is narrow for its size."""
    width = domain.high - domain.low
    if domain.scale == "linear":
        places = np.where(np.abs(places) < _DUST * width, 0, places)
    size = max(abs(domain.low), abs(domain.high)) / width
    digits = _DIGITS + max(0, math.ceil(math.log10(size)))
    return np.clip(rounded(places, digits), domain.low, domain.high)
