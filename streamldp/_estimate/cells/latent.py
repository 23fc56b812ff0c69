"""The posterior under one prior that keeps the density positive.

The density is softplus(g), scaled to its share of the mass, where g is a Gaussian process. Where
g is low, softplus is an exponential, so tails decay smoothly and noise in them dies out. Where g
is high it is linear, so peaks are not exaggerated. Gauss-Newton finds the mode, and Laplace's
approximation gives the covariance and the evidence. This is a logistic Gaussian process density
(Leonard 1978; Riihimäki and Vehtari 2014), with softplus in place of the exponential.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.likelihood import Likelihood, Point

# The prior deviation of a point mass or an outside share that is not held at zero: all but flat.
FREE = 0.5

# A step that does not help is cut to 0.4 this many times, by when under 1% of it is left.
_MOST_BACKTRACKS = 6


class Prior(NamedTuple):
    centre: Floats
    """The mean of g at each place."""
    basis: Floats
    """(components, places) of g, with standard normal coefficients."""
    free: Floats
    """The deviation of each point mass and outside share: FREE or 0."""


class Fit:
    """The search for the mode under one prior."""

    # Of the latest linearisation.
    _jacobian: Floats
    _cholesky: Floats
    _occam: float
    _spread: Floats | None

    def __init__(self, likelihood: Likelihood, prior: Prior, start: Point):
        """Take the first step, from a `start` that this prior need not be able to express."""
        self.likelihood, self.prior = likelihood, prior
        components, places = prior.basis.shape
        damped = prior.basis * (likelihood.damping / (1 + np.exp(np.minimum(start.latent + 2, 50))))
        self._damping = damped.dot(prior.basis.T)
        self._direct = np.zeros((components + len(prior.free), len(start.masses)))
        self._direct[components:, places:] = np.diag(prior.free)
        self._linearise(start)
        # Where the linearised masses lie when every parameter is 0.
        change = start.slopes * (prior.centre - start.latent)
        origin = start.shape * (1 - change.sum())
        origin[:places] += change
        descent = -self._jacobian.dot(likelihood.misfit.dot(origin))
        descent[:components] += damped.dot(start.latent - prior.centre)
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
        step = self._solve(self._jacobian.dot(self.point.gradient) + self._parameters)
        self.movement = 0.0
        for _ in range(_MOST_BACKTRACKS):
            parameters = self._parameters - step
            point, cost = self._try(parameters)
            if cost < self._cost:
                self.movement = self._cost - cost
                self.point, self._cost, self._parameters = point, cost, parameters
                return
            step *= 0.4

    def spread(self) -> Floats:
        """Rows whose outer products add up to the masses' covariance."""
        if self._spread is None:
            solved = blas.dtrsm(1.0, self._cholesky, self._jacobian.T, side=1, lower=1, trans_a=1)
            self._spread = solved.T
        return self._spread

    def _try(self, parameters: Floats) -> tuple[Point, float]:
        centre, basis, free = self.prior
        latent = parameters[: len(basis)].dot(basis) + centre
        point = self.likelihood.at(latent, parameters[len(basis) :] * free)
        return point, point.chi2 + parameters.dot(parameters)

    def _linearise(self, point: Point) -> None:
        """Find the masses' derivatives in the parameters, and factorise the posterior precision."""
        components, places = self.prior.basis.shape
        direct = self._direct.copy()
        np.multiply(self.prior.basis, point.slopes, out=direct[:components, :places])
        # Mass that is added anywhere is taken from the whole curve.
        jacobian = blas.dger(-1.0, point.shape, direct.sum(axis=1), a=direct.T, overwrite_a=1).T
        precision = jacobian.dot(self.likelihood.misfit).dot(jacobian.T)
        precision[:components, :components] += self._damping
        diagonal = precision.ravel()[:: len(direct) + 1]
        # The second term matters only near 10¹⁵ reports, where rounding would swamp the prior.
        diagonal += 1 + 1e-13 * diagonal.sum()
        self._jacobian = jacobian
        self._spread = None
        self._cholesky = lapack.dpotrf(precision.T, lower=1, clean=0, overwrite_a=1)[0]
        self._occam = np.log(self._cholesky.diagonal()).sum()

    def _solve(self, vector: Floats) -> Floats:
        return lapack.dpotrs(self._cholesky, vector, lower=1)[0]
