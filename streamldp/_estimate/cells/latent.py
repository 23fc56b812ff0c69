"""The posterior under one prior that keeps the density positive.

The density is softplus(g), scaled to its share of the mass, where g is a Gaussian process. Where
g is low, softplus is an exponential, so tails decay smoothly and noise in them dies out. Where g
is high it is linear, so peaks are not exaggerated. Gauss-Newton finds the mode, and Laplace's
approximation gives the spread and the evidence.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from streamldp._core.arrays import Floats

# Each outside share has this wide normal prior while fitting. `outside.py` replaces it.
OUTSIDE_DEVIATION = 0.5

# The prior mean of g.
_CENTRE = -1.0

_MOST_RETREATS = 6


class Point(NamedTuple):
    """A candidate distribution, and the derivatives of its χ²."""

    latent: Floats
    """g at the nodes."""
    masses: Floats
    """By node, then below and above."""
    chi2: float
    pull: Floats
    """Half the gradient of χ² in the masses."""
    shape: Floats
    """The nodes' masses scaled to add up to 1, then two zeros."""
    slopes: Floats
    """Of each node's mass in its own g, were the total not fixed."""


class Likelihood(NamedTuple):
    misfit: Floats
    """The reports' χ² is masses @ misfit @ masses."""
    limit: float
    """The most χ² that chance explains."""
    weights: Floats
    """The area under each node's hat."""
    hold: Floats
    """By node, the damping of g where the curve is near zero.

    The linearised χ² is flat there, so an undamped step could raise g until a peak appears.
    """

    def excess(self, masses: Floats) -> float:
        """Above 1 when the reports contradict these masses."""
        return float(masses @ self.misfit @ masses) / self.limit

    def at(self, latent: Floats, below: float, above: float) -> Point:
        odds = np.exp(np.maximum(np.minimum(latent, 600), -200))
        heights = np.log1p(odds)
        scaled = self.weights / heights.dot(self.weights)
        shape = np.zeros(len(self.misfit))
        np.multiply(heights, scaled, out=shape[:-2])
        inside = 1 - below - above
        masses = shape * inside
        masses[-2], masses[-1] = below, above
        pull = self.misfit.dot(masses)
        slopes = odds / (1 + odds) * (scaled * inside)
        return Point(latent, masses, masses.dot(pull), pull, shape, slopes)


class Fit:
    """The search for the mode under one prior, whose `basis` is (components, nodes)."""

    def __init__(self, likelihood: Likelihood, basis: Floats, start: Point):
        """Take the first step, from a `start` that this prior need not be able to express."""
        self._likelihood = likelihood
        self._basis = basis
        held = basis * (likelihood.hold / (1 + np.exp(np.minimum(start.latent + 2, 50))))
        self._damping = held.dot(basis.T)
        self._linearise(start)
        # Where the linearised masses lie when every parameter is 0.
        change = start.slopes * (_CENTRE - start.latent)
        origin = start.shape * (1 - change.sum())
        origin[:-2] += change
        descent = -self._jacobian.dot(likelihood.misfit.dot(origin))
        descent[:-2] += held.dot(start.latent - _CENTRE)
        self._parameters = self._solve(descent)
        self.point, self._cost = self._try(self._parameters)
        linear = origin + self._parameters.dot(self._jacobian)
        promised = linear.dot(likelihood.misfit).dot(linear) + self._parameters @ self._parameters
        self.promise = -promised / 2 - self._occam
        """The evidence, had the linearisation at `start` held."""
        self.movement = abs(self._cost - promised)
        """In χ² units: how far the search may still be from the mode."""

    @property
    def evidence(self) -> float:
        """The log marginal likelihood, up to a constant that all priors share."""
        return -self._cost / 2 - self._occam

    def improve(self) -> None:
        """Take one Gauss-Newton step."""
        self._linearise(self.point)
        step = self._solve(self._jacobian.dot(self.point.pull) + self._parameters)
        self.movement = 0.0
        for _ in range(_MOST_RETREATS):
            parameters = self._parameters - step
            point, cost = self._try(parameters)
            if cost < self._cost:
                self.movement = self._cost - cost
                self.point, self._cost, self._parameters = point, cost, parameters
                return
            step *= 0.4

    def spread(self) -> Floats:
        """Rows whose outer products add up to the masses' covariance."""
        return blas.dtrsm(1.0, self._cholesky, self._jacobian.T, side=1, lower=1, trans_a=1).T

    def _try(self, parameters: Floats) -> tuple[Point, float]:
        below, above = parameters[-2:].tolist()
        point = self._likelihood.at(
            parameters[:-2].dot(self._basis) + _CENTRE,
            below * OUTSIDE_DEVIATION,
            above * OUTSIDE_DEVIATION,
        )
        return point, point.chi2 + parameters.dot(parameters)

    def _linearise(self, point: Point) -> None:
        """Find the masses' derivatives in the parameters, and factorise the posterior precision."""
        size = len(self._basis) + 2
        direct = np.zeros((size, len(point.masses)))
        np.multiply(self._basis, point.slopes, out=direct[:-2, :-2])
        direct[-2, -2] = direct[-1, -1] = OUTSIDE_DEVIATION
        # Mass that is added anywhere is taken from the whole curve.
        jacobian = blas.dger(-1.0, point.shape, direct.sum(axis=1), a=direct.T, overwrite_a=1).T
        precision = jacobian.dot(self._likelihood.misfit).dot(jacobian.T)
        precision[:-2, :-2] += self._damping
        diagonal = precision.ravel()[:: size + 1]
        # The second term matters only near 10¹⁵ reports, where rounding would swamp the prior.
        diagonal += 1 + 1e-13 * diagonal.sum()
        self._jacobian = jacobian
        self._cholesky = lapack.dpotrf(precision.T, lower=1, clean=0, overwrite_a=1)[0]
        self._occam = np.log(self._cholesky.diagonal()).sum()

    def _solve(self, vector: Floats) -> Floats:
        return lapack.dpotrs(self._cholesky, vector, lower=1)[0]
