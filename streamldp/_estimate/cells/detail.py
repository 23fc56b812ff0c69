"""The fallback for reports that no smooth curve explains, as when many values are equal."""

import numpy as np
from scipy.linalg import solve_triangular

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.latent import Likelihood

# Candidate prior variances of the detail, per unit of the range.
_VARIANCES = np.geomspace(1e-7, 1e3, 31)[:, np.newaxis]

# An outside share may move as much as this part of the range.
_OUTSIDE_WIDTH = 0.05


def restore(likelihood: Likelihood, masses: Floats) -> tuple[Floats, Floats]:
    """Add white noise to the smooth fit's prior, as much as the evidence asks for.

    Returns the non-negative masses that then fit best, and the covariance of what was added.
    """
    # Slow to import, and seldom needed.
    from scipy.optimize import nnls

    misfit = likelihood.misfit
    widths = np.concatenate([likelihood.weights, [_OUTSIDE_WIDTH] * 2])
    moves = _moves(widths, masses)
    information, modes = np.linalg.eigh(moves.T @ misfit @ moves)
    gains = 1 + _VARIANCES * np.maximum(information, 0)
    scores = masses @ misfit @ moves @ modes
    evidences = (_VARIANCES * scores**2 / gains - np.log(gains)).sum(axis=1)
    variances = _VARIANCES[evidences.argmax()] * widths

    # The stiff term holds the total at 1.
    stiff = 10 * misfit.diagonal().max()
    root = _root(misfit + stiff + np.diag(1 / variances))
    target = solve_triangular(root, stiff + masses / variances, lower=True)
    masses = nnls(root.T, target, maxiter=100 * len(masses))[0]
    masses /= masses.sum()

    # Positivity leaves an empty node little room.
    moves = _moves(np.minimum(variances, masses**2 + (widths / 10) ** 2), masses)
    root = _root(moves.T @ misfit @ moves + np.eye(len(masses)))
    spread = solve_triangular(root, moves.T, lower=True)
    return masses, spread.T @ spread


def _moves(variances: Floats, masses: Floats) -> Floats:
    """Columns that each add mass in one place and take it from the whole."""
    return (np.eye(len(masses)) - masses[:, np.newaxis]) * np.sqrt(variances)


def _root(precision: Floats) -> Floats:
    return np.linalg.cholesky(precision + np.eye(len(precision)) * 1e-14 * np.trace(precision))
