"""The `gl` estimator: the paper's rule at each point, over tapered cosine projections.

The rule is Goldenshluger and Lepski's (2011), as Schluttenhofer and Johannes adapt it to local
privacy. docs/methods.md describes it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate import lepski
from streamldp._estimate.cells.channel import LATTICE, STEPS, Channel, node_weights
from streamldp._estimate.cells.curve import Z95, Band

# Each is half as large again as the last, up to about what the highest level resolves.
DIMENSIONS = np.array([2, 3, 5, 8, 12, 18, 27, 40, 60, 90])

# The rule's constants. Of c₁ from 0.03 to 0.3, this had the least error on the main benchmark.
_C1 = 0.2
_C2 = 0.0

# The chosen projection is biased, so its interval also spans the one this many steps rougher.
_ROUGHER = 3

_FREQUENCIES = np.pi * np.arange(DIMENSIONS[-1])


class Projections(NamedTuple):
    """At each point and for each of DIMENSIONS, the means of Z and Z²; and the rule's choice."""

    n: int
    estimates: Floats
    sigma2: Floats
    choice: lepski.Choice

    def chosen(self, per_candidate: Floats, rougher: int = 0) -> Floats:
        columns = np.minimum(self.choice.chosen + rougher, len(DIMENSIONS) - 1)
        return per_candidate[np.arange(len(columns)), columns]


def project(channel: Channel, counts: Floats, unit: Floats) -> Projections:
    n = round(counts.sum())
    coefficients = _coefficient_estimates(channel)
    first = coefficients @ counts / max(n, 1)
    # With no reports, the second moments are those that uniform values would give.
    weighted = coefficients * np.sqrt(counts / n if n else channel.uniform)
    second = weighted @ weighted.T
    cosines = _cosines(unit)
    estimates, sigma2 = np.empty((2, len(unit), len(DIMENSIONS)))
    for column, size in enumerate(DIMENSIONS):
        # De la Vallée Poussin's taper: flat, then a straight fall, which damps the ringing.
        kernel = cosines[:, :size] * np.minimum(1, 2 - 2 * np.arange(size) / size)
        estimates[:, column] = kernel @ first[:size]
        sigma2[:, column] = np.einsum("ij,ij->i", kernel @ second[:size, :size], kernel)
    choice = lepski.select(estimates, sigma2, n, 1 / DIMENSIONS, _C1, _C2)
    return Projections(n, estimates, sigma2, choice)


def band(projections: Projections, inside: float) -> Band:
    """The density at the points, the first of which are the lattice, with area `inside`."""
    raw = projections.chosen(projections.estimates)
    value = np.maximum(raw - _excess(raw[: STEPS + 1], inside), 0)
    # A few typical reports are added, since a handful of real ones may all miss a point.
    n = max(projections.n, 1)
    squares = np.maximum(projections.sigma2, 0) + 4 / n * projections.sigma2[: STEPS + 1].mean(
        axis=0
    )
    margins = Z95 * np.sqrt(squares / n)
    lows, highs = projections.estimates - margins, np.maximum(projections.estimates, 0) + margins
    lower = np.minimum(projections.chosen(lows), projections.chosen(lows, _ROUGHER))
    upper = np.maximum(projections.chosen(highs), projections.chosen(highs, _ROUGHER))
    return Band(value, np.clip(lower, 0, value), np.maximum(upper, value))


def _excess(heights: Floats, area: float) -> float:
    """The level above which a curve on the lattice has the given area."""
    order = np.argsort(-heights)
    weights = node_weights(LATTICE)[order]
    return float(np.max((np.cumsum(heights[order] * weights) - area) / np.cumsum(weights)))


def _cosines(unit: Floats) -> Floats:
    cosines = np.sqrt(2) * np.cos(np.outer(unit, _FREQUENCIES))
    cosines[:, 0] = 1
    return cosines


@lru_cache(maxsize=8)
def _coefficient_estimates(channel: Channel) -> Floats:
    """Z for each cosine coefficient (rows) and report: unbiased, and of least variance.

    This pools every level and harmonic by generalised least squares, with the shares outside the
    range as further unknowns.
    """
    laws = channel.laws(np.arange(STEPS + 1))
    laws = np.vstack([_cosines(LATTICE).T * node_weights(LATTICE) @ laws[:-2], laws[-2:]])
    scores = laws / channel.uniform
    return (np.linalg.pinv(scores @ laws.T, 1e-10, hermitian=True) @ scores)[:-2]
