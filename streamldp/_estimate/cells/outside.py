"""The shares below and above the range, which are usually zero and never negative."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from streamldp._core.arrays import Mask
from streamldp._estimate.cells.curve import Z95, Band
from streamldp._estimate.cells.latent import FREE
from streamldp._estimate.cells.length_scale import Posterior
from streamldp._estimate.cells.pilot import normalised_exp

# The prior of each share: zero with this chance, and otherwise about log-uniform from _SMALL to 1.
_CHANCE_OF_NONE = 0.6
_SMALL = 1e-3

_GRID = np.linspace(0, 1, 49)


def settle(
    account: Posterior, free: Sequence[bool] | Mask = (True, True), earlier: Band | None = None
) -> tuple[Posterior, Band]:
    """Swap the fit's normal prior on the `free` shares for the real one, and move the curve.

    Also returns both shares, with bounds that rest on the reports and not on that prior. A share
    that was not free keeps its `earlier` bounds.
    """
    masses, spread, evidence = account
    _, lower, upper = np.zeros((3, 2)) if earlier is None else np.array(earlier)
    none = np.logical_not(free)
    for end in itertools.compress((-2, -1), free):
        covariances = spread[:, end] @ spread
        variance = covariances[end]
        precision = max(1 / variance - FREE**-2, 1e-3)
        centre, deviation = masses[end] / variance / precision, precision**-0.5
        lower[end] = min(centre, 1) - Z95 * deviation
        upper[end] = max(centre, 0) + Z95 * deviation
        median, new_variance = _moments(centre, deviation)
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
    masses /= masses.sum()
    shares = masses[-2:]
    band = Band(shares, np.clip(lower, 0, shares), np.clip(upper, shares, 1))
    return Posterior(masses, spread, evidence), band


def _moments(centre: float, deviation: float) -> tuple[float, float]:
    """A share's posterior median, which is 0 unless the reports object, and its squared error."""
    nearest = min(max(centre, 0), 1)
    low, high = max(nearest - 5 * deviation, 0), min(nearest + 5 * deviation, 1)
    edges = low + (high - low) * _GRID
    shares = np.concatenate([[0], (edges[1:] + edges[:-1]) / 2])
    slab = np.diff(np.log1p(edges / _SMALL)) * (1 - _CHANCE_OF_NONE) / math.log1p(1 / _SMALL)
    prior = np.concatenate([[_CHANCE_OF_NONE], slab])
    chances = normalised_exp(np.log(prior) - 0.5 * ((shares - centre) / deviation) ** 2)
    median = 0.0 if chances[0] >= 0.5 else float(np.interp(0.5, np.cumsum(chances), edges))
    return median, chances @ (shares - median) ** 2
