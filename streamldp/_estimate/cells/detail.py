"""Detail that no smooth curve has, as when values are heaped on round numbers."""

import numpy as np
from scipy.linalg import solve_triangular

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.latent import Fit
from streamldp._estimate.cells.length_scale import Posterior
from streamldp._estimate.cells.likelihood import Likelihood
from streamldp._estimate.cells.pilot import normalised_exp

_ROUGHNESSES = np.geomspace(1e-6, 0.3, 24)

# Rougher than this is rare. Steps, such as ratings, often do differ from their neighbours.
_USUAL, _USUAL_FOR_STEPS = 0.003, 0.05

# Candidate prior variances of the detail, per unit of the range.
_VARIANCES = np.geomspace(1e-7, 1e3, 31)[:, np.newaxis]

# A pile or an outside share may move as much as this part of the range.
_OUTSIDE_WIDTH = 0.05


def roughness(fit: Fit, stepped: bool) -> float:
    """The variance, per unit of mass, of white noise on top of a smooth fit.

    It is about the chance that two values are equal. This is its posterior mean by a score test,
    under a log-uniform prior that fades above what is usual.
    """
    count = len(fit.point.latent)
    pull, left = fit.left_over()
    masses, pull, left = np.abs(fit.point.masses[:count]), pull[:count], left[:count, :count]
    expected, gain = abs(masses @ left.diagonal()) + 1e-9, masses @ left**2 @ masses + 1e-9
    # The statistic is close to a scaled χ² with this many degrees of freedom.
    freedom = expected**2 / gain
    scales = 1 + _ROUGHNESSES * gain / expected
    logs = -freedom / 2 * (np.log(scales) + masses @ pull**2 / expected / scales)
    usual = _USUAL_FOR_STEPS if stepped else _USUAL
    return float(normalised_exp(logs - 2 * np.log1p(_ROUGHNESSES / usual)) @ _ROUGHNESSES)


def roughened(fit: Fit, account: Posterior, variance: float) -> Posterior:
    """The account once each place has white noise of this `roughness`."""
    masses, spread, evidence = account
    deviations = np.sqrt(variance * np.abs(masses))
    deviations[len(fit.point.latent) :] = 0
    moves = (np.eye(len(masses)) - masses) * deviations[:, np.newaxis]
    pull, left = fit.left_over()
    root = _root(moves @ left @ moves.T + np.eye(len(masses)))
    moves = solve_triangular(root, moves, lower=True, check_finite=False)
    # The smooth part gives way to whatever the noise explains.
    misfit, smooth = fit.likelihood.misfit, fit.spread()
    net = moves - moves @ misfit @ smooth.T @ smooth
    masses = np.maximum(masses - moves @ pull @ net, 0)
    return Posterior(masses / masses.sum(), np.concatenate([spread, net]), evidence)


def restored(likelihood: Likelihood, laws: Floats, counts: Floats, account: Posterior) -> Posterior:
    """For reports that contradict every smooth curve, as when values fall on a comb."""
    # The pilot is blind to this detail too, so the variances are taken again from a first pass.
    guess, _ = _restore(likelihood, account.masses)
    likelihood = Likelihood.of(laws, counts, likelihood.weights, guess, 0)
    masses, added = _restore(likelihood, account.masses)
    # Whatever is still unexplained makes every interval wider.
    widening = max(1, likelihood.excess(masses)) ** 0.5
    return Posterior(masses, widening * np.concatenate([account.spread, added]), account.evidence)


def _restore(likelihood: Likelihood, masses: Floats) -> tuple[Floats, Floats]:
    """Add white noise to the smooth fit's prior, as much as the evidence asks for.

    Returns the non-negative masses that then fit best, and the spread of what was added.
    """
    # Slow to import, and seldom needed.
    from scipy.optimize import nnls

    misfit = likelihood.misfit
    others = len(masses) - len(likelihood.weights)
    widths = np.concatenate([likelihood.weights, [_OUTSIDE_WIDTH] * others])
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
    return masses, solve_triangular(root, moves.T, lower=True)


def _moves(variances: Floats, masses: Floats) -> Floats:
    """Columns that each add mass in one place and take it from the whole."""
    return (np.eye(len(masses)) - masses[:, np.newaxis]) * np.sqrt(variances)


def _root(precision: Floats) -> Floats:
    return np.linalg.cholesky(precision + np.eye(len(precision)) * 1e-14 * np.trace(precision))
