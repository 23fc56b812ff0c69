"""Smooth random functions on [0, 1], each as a short basis with standard normal coefficients."""

from functools import cache

import numpy as np

from streamldp._core.arrays import Floats

_KNOTS = 96
_TABLE_STEPS = 512

# Components with less than this share of the largest variance are dropped.
_NEGLIGIBLE = 1e-6

# Of the rational quadratic covariance. Smaller mixes in more of the shorter lengths.
_TAIL = 3.0


def basis(length: float, places: Floats, rough: bool = False) -> Floats:
    """(components, places) of a process with unit variance that varies over about `length`."""
    table = _table(length, rough)
    scaled = places * _TABLE_STEPS
    row = np.minimum(scaled.astype(np.intp), _TABLE_STEPS - 1)
    left = table.take(row, axis=1)
    return left + (scaled - row) * (table.take(row + 1, axis=1) - left)


@cache
def _table(length: float, rough: bool) -> Floats:
    def covariance(first: Floats, second: Floats) -> Floats:
        distance = np.abs(first[:, np.newaxis] - second) / length
        if rough:
            return (1 + distance) * np.exp(-distance)  # Matérn 3/2
        return (1 + distance**2 / (2 * _TAIL)) ** -_TAIL  # rational quadratic

    knots = np.linspace(0, 1, min(_KNOTS, round(16 + 4 / length)))
    variances, shapes = np.linalg.eigh(covariance(knots, knots))
    kept = variances > _NEGLIGIBLE * variances[-1]
    # Nyström's extension from the knots.
    extend = covariance(knots, np.linspace(0, 1, _TABLE_STEPS + 1))
    return (shapes[:, kept] / np.sqrt(variances[kept])).T @ extend
