"""The default points and tuning parameters, from public settings alone.

Every tuning parameter takes its share of the reports or of α, so the grid is short: it runs from
the rate-optimal bandwidth of a smooth density to that of one with corners.
"""

import math

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.laplace.bases import MOST_DIMENSIONS, MOST_TABULATED, Basis
from streamldp._device.laplace.noise import LEAST_ALPHA

DEFAULT_POINTS = 11

# (factor, smoothness) of the grid's two ends, fitted on the densities of benchmarks/calibrate.py.
_SMOOTH = 0.9, 3
_ROUGH = 0.6, 1

_WIDEST = 0.5
_LEAST_SPAN = 4
_LARGEST_RATIO = 2.8
_EPANECHNIKOV_PEAK = 0.75


def rate_optimal_bandwidth(n: float, alpha: float, smoothness: float) -> float:
    """The larger of n^(-1 / (2β + 1)) and (α²n)^(-1 / (2β + 2))."""
    private = alpha ** (-1 / (smoothness + 1)) * n ** (-1 / (2 * smoothness + 2))
    return max(n ** (-1 / (2 * smoothness + 1)), private)


def bandwidths(alpha: float, n: int, points: int, paper: bool) -> Floats:
    """A geometric grid for the Epanechnikov kernel, from wide to narrow."""
    # Splitting α over three tunings at each point, with twice the sensitivity, multiplies the
    # noise variance by this much more than sampling one channel does.
    alpha = max(alpha / math.sqrt(4 * 3 * points) if paper else alpha, LEAST_ALPHA)
    wide, narrow = (
        factor * rate_optimal_bandwidth(n / points, alpha, smoothness)
        for factor, smoothness in (_SMOOTH, _ROUGH)
    )
    wide = min(wide, _WIDEST)
    narrow = min(narrow, wide / _LEAST_SPAN)
    return np.geomspace(wide, narrow, 1 + math.ceil(math.log(wide / narrow, _LARGEST_RATIO)))


def for_kernel(grid: Floats, peak: float) -> Floats:
    """Bandwidths that smooth about as much with another kernel: a higher one is narrower."""
    stretched = grid * min(peak / _EPANECHNIKOV_PEAK, 1 / grid.max())
    return np.array([float(f"{h:.2g}") for h in stretched])


def for_basis(grid: Floats, basis: str | Basis) -> Floats:
    """Dimensions that smooth about as much."""
    most = MOST_TABULATED if isinstance(basis, Basis) else MOST_DIMENSIONS
    dimensions = np.round(min(1, most * grid.min()) / grid).clip(1)
    if basis == "haar":
        dimensions = 2 ** np.round(np.log2(dimensions))
    elif basis == "trigonometric":
        # Sines and cosines come in pairs, after the constant.
        dimensions += 1 - dimensions % 2
    return np.minimum(dimensions, most)
