"""The shares below and above the range, which are usually zero and never negative.

Each is estimated by its posterior median under a spike-and-slab prior, which is exactly zero unless
the reports object (Johnstone and Silverman 2004). Its interval rests on the reports alone.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from streamldp._core.arrays import Floats, Mask
from streamldp._estimate.cells.curve import Z95, Band
from streamldp._estimate.cells.latent import FREE
from streamldp._estimate.cells.length_scale import Posterior
from streamldp._estimate.cells.pilot import normalised_exp

# Most ranges hold every value. Otherwise a share is about log-uniform from _SMALL to 1.
_CHANCE_OF_NONE = 0.6
_SMALL = 1e-3

# The posterior is summed over this grid, in steps of a fifth of a deviation.
_GRID = np.linspace(0, 1, 49)


def shrunk(posterior: Posterior, free: Sequence[bool] | Mask = (True, True)) -> Posterior:
    """Swap the fit's normal prior on the `free` shares for the real one, and move the curve."""
    masses, spread, evidence = posterior
    none = np.logical_not(free)
    for end in itertools.compress((-2, -1), free):
        covariances = spread[:, end] @ spread
        variance = max(covariances[end], 1e-24)  # An average may hold it at zero already.
        median, new_variance = _moments(*_without_prior(masses[end], variance))
        if median == 0:
            none[end] = True
            # Savage and Dickey's ratio gives the evidence with the share held at zero.
            evidence += math.log(FREE**2 / variance) / 2 - masses[end] ** 2 / variance / 2
        response = covariances / variance
        masses = masses + response * (median - masses[end])
        shrinking = spread[:, end] * (math.sqrt(new_variance / variance) - 1)
        spread = spread + shrinking[:, np.newaxis] * response
    masses = np.maximum(masses, 0)
    masses[-2:][none] = 0
    return Posterior(masses / masses.sum(), spread, evidence)


def band(shares: Floats, plain: Posterior) -> Band:
    """One row of estimates, whose intervals reach to those of a fit that left both shares free."""
    variances = (plain.spread[:, -2:] ** 2).sum(axis=0)
    centres, deviations = np.transpose(list(map(_without_prior, plain.masses[-2:], variances)))
    lower = np.minimum(np.minimum(centres, 1) - Z95 * deviations, shares)
    upper = np.maximum(np.maximum(centres, 0) + Z95 * deviations, shares)
    return Band(*np.array([[shares], [lower], [upper]])).within(0, 1)


def _without_prior(mean: float, variance: float) -> tuple[float, float]:
    """The centre and deviation of a share's likelihood."""
    precision = max(1 / variance - FREE**-2, 1e-3)
    return mean / variance / precision, precision**-0.5


def _moments(centre: float, deviation: float) -> tuple[float, float]:
    """A share's posterior median and its squared error."""
    nearest = min(max(centre, 0), 1)
    low, high = max(nearest - 5 * deviation, 0), min(nearest + 5 * deviation, 1)
    edges = low + (high - low) * _GRID
    shares = np.concatenate([[0], (edges[1:] + edges[:-1]) / 2])
    slab = np.diff(np.log1p(edges / _SMALL)) * (1 - _CHANCE_OF_NONE) / math.log1p(1 / _SMALL)
    prior = np.concatenate([[_CHANCE_OF_NONE], slab])
    chances = normalised_exp(np.log(prior) - 0.5 * ((shares - centre) / deviation) ** 2)
    median = 0.0 if chances[0] >= 0.5 else float(np.interp(0.5, np.cumsum(chances), edges))
    return median, chances @ (shares - median) ** 2
