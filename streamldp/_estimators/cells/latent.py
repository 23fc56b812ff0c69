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

CENTRE = 1.0
_MOST_STEPS = 12
_MOST_HALVINGS = 8

# In χ² units: a smaller step moves the fit by a fraction of its standard error.
_CONVERGED = 0.2


class Likelihood(NamedTuple):
    """The reports' χ² is masses @ misfit @ masses. Masses are by node, then below and above."""

    misfit: Floats
    weights: Floats
    """The area under each node's hat."""


class Fit(NamedTuple):
    masses: Floats
    latent: Floats
    evidence: float
    jacobian: Floats
    """Of the masses, in the parameters."""
    cholesky: Floats
    """Of the parameters' posterior precision."""

    def spread(self) -> Floats:
        """A matrix whose product with its transpose is the masses' covariance."""
        return blas.dtrsm(1.0, self.cholesky, self.jacobian.T, lower=1).T


def fit(likelihood: Likelihood, basis: Floats, start: Floats, outside: Floats) -> Fit:
    """`basis` is the prior of g at the nodes, and `start` and `outside` are a first guess."""
    misfit, weights = likelihood
    size = basis.shape[1] + 2
    identity = np.eye(size)

    def linearise(point: _Point) -> tuple[Floats, Floats]:
        jacobian = np.zeros((len(misfit), size))
        inner = jacobian[:-2, :-2]
        np.multiply(basis, point.slopes[:, np.newaxis], out=inner)
        inner -= point.shape[:, np.newaxis] * (point.slopes @ basis)
        jacobian[:-2, -2:] = -OUTSIDE_DEVIATION * point.shape[:, np.newaxis]
        jacobian[-2, -2] = jacobian[-1, -1] = OUTSIDE_DEVIATION
        return jacobian, _factorise(jacobian.T @ (misfit @ jacobian) + identity)

    def evaluate(parameters: Floats) -> _Point:
        latent = basis @ parameters[:-2] + CENTRE
        heights = np.logaddexp(0, np.maximum(latent, -200))
        total = heights @ weights
        shape = heights * weights / total
        shares = parameters[-2:] * OUTSIDE_DEVIATION
        inside = 1 - shares[0] - shares[1]
        masses = np.concatenate([shape * inside, shares])
        pull = misfit @ masses
        slopes = np.expm1(-heights) * weights * (-inside / total)
        cost = masses @ pull + parameters @ parameters
        return _Point(parameters, cost, latent, shape, slopes, masses, pull)

    # Matches the guess mainly where it has mass: a low g is barely determined.
    trust = basis.T * (TRUST / (1 + np.exp(-np.maximum(start, -8))) ** POW)
    matched = _solve(_factorise(trust @ basis + identity[2:, 2:]), trust @ (start - CENTRE))
    point = evaluate(np.concatenate([matched, outside / OUTSIDE_DEVIATION]))
    for _ in range(_MOST_STEPS):
        COUNT[0] += 1
        jacobian, cholesky = linearise(point)
        gradient = point.pull @ jacobian + point.parameters
        step = _solve(cholesky, gradient)
        for _ in range(_MOST_HALVINGS):
            trial = evaluate(point.parameters - step)
            if trial.cost < point.cost:
                break
            step *= 0.4
        else:
            break
        gain, point = point.cost - trial.cost, trial
        if gain < _CONVERGED:
            break
    evidence = -point.cost / 2 - np.log(cholesky.diagonal()).sum()
    return Fit(point.masses, point.latent, evidence, jacobian, cholesky)

COUNT = [0]
TRUST = 3.0
POW = 1.0

class _Point(NamedTuple):
    parameters: Floats
    cost: float
    latent: Floats
    shape: Floats
    slopes: Floats
    masses: Floats
    pull: Floats


def _factorise(precision: Floats) -> Floats:
    cholesky, failed = lapack.dpotrf(precision, lower=1)
    if failed:  # With some 10¹⁵ reports, rounding can swamp the prior.
        return _factorise(precision + np.eye(len(precision)) * 1e-12 * np.abs(precision).max())
    return cholesky


def _solve(cholesky: Floats, vector: Floats) -> Floats:
    return lapack.dpotrs(cholesky, vector, lower=1)[0]
