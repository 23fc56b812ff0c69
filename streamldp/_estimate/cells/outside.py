"""The shares below and above the range, which are usually zero and never negative."""

import math

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.curve import Z95, Band
from streamldp._estimate.cells.latent import OUTSIDE_DEVIATION
from streamldp._estimate.cells.pilot import normalised_exp

# The prior of each share: zero with this chance, and otherwise about log-uniform from _SMALL to 1.
_CHANCE_OF_NONE = 0.6
_SMALL = 1e-3

_GRID = np.linspace(0, 1, 49)


def settle(masses: Floats, covariance: Floats) -> tuple[Floats, Floats, Band]:
    """Swap the fit's normal prior on the two shares for the real one, and move the curve to suit.

    Also returns the shares, with bounds that rest on the reports and not on that prior.
    """
    lower, upper = np.empty((2, 2))
    for end in (-2, -1):
        variance = covariance[end, end]
        precision = max(1 / variance - OUTSIDE_DEVIATION**-2, 1e-3)
        centre, deviation = masses[end] / variance / precision, precision**-0.5
        lower[end] = min(centre, 1) - Z95 * deviation
        upper[end] = max(centre, 0) + Z95 * deviation
        median, new_variance = _moments(centre, deviation)
        response = covariance[end] / variance
        masses = masses + response * (median - masses[end])
        covariance = covariance + np.outer(response * (new_variance - variance), response)
    masses = np.maximum(masses, 0)
    masses /= masses.sum()
    shares = masses[-2:]
    return masses, covariance, Band(shares, np.clip(lower, 0, shares), np.clip(upper, shares, 1))


def _moments(centre: float, deviation: float) -> tuple[float, float]:
    """A share's posterior median, which is 0 unless the reports object, and its squared error."""
    nearest = min(max(centre, 0), 1)
    low, high = max(nearest - 5 * deviation, 0), min(nearest + 5 * deviation, 1)
    edges = low + (high - low) * _GRID
    shares = np.concatenate([[0], (edges[1:] + edges[:-1]) / 2])
    slab = np.diff(np.log1p(edges / _SMALL)) * (1 - _CHANCE_OF_NONE) / math.log1p(1 / _SMALL)
    prior = np.concatenate([[_CHANCE_OF_NONE], slab])
    chances = normalised_exp(np.log(prior) - 0.5 * ((shares - centre) / deviation) ** 2)
    median = float(np.interp(0.5, np.cumsum(chances), edges))
    return median, chances @ (shares - median) ** 2
