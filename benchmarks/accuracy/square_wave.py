"""Square Wave with expectation maximisation and smoothing (Li et al., SIGMOD 2020)."""

import math

import numpy as np
from scipy.sparse import csr_array

from streamldp._core.arrays import Floats

_MOST_STEPS = 10_000
_LIKELIHOOD_TOLERANCE = 1e-3


def half_width(alpha: float) -> float:
    odds = math.exp(alpha)
    return (alpha * odds - odds + 1) / (2 * odds * (odds - 1 - alpha))


def report_law(unit: Floats, chances: Floats, alpha: float, bins: int) -> Floats:
    """The chance of each report bin, for values in [0, 1] with these chances."""
    b = half_width(alpha)
    edges = np.linspace(-b, 1 + b, bins + 1)
    order = unit.argsort()
    totals = np.cumsum([[0, *chances[order]], [0, *(chances * unit)[order]]], axis=1)

    def mean_excess(points: Floats) -> Floats:
        mass, moment = totals[:, unit[order].searchsorted(points)]
        return points * mass - moment

    near = np.diff(mean_excess(edges + b) - mean_excess(edges - b))
    law = np.diff(edges) + math.expm1(alpha) * near
    return law / law.sum()


def transition(alpha: float, bins: int) -> Floats:
    """The chance of each report bin (columns) for a value uniform in each bin (rows)."""
    b = half_width(alpha)
    gap = np.linspace(-b, 1 + b, bins + 1) - np.linspace(0, 1, bins + 1)[:, np.newaxis]
    twice_integrated = (np.maximum(gap + b, 0) ** 2 - np.maximum(gap - b, 0) ** 2) / 2
    near = -np.diff(np.diff(twice_integrated, axis=0), axis=1) * bins
    return ((1 + 2 * b) / bins + math.expm1(alpha) * near) / (2 * b * math.exp(alpha) + 1)


def estimate(counts: Floats, alpha: float) -> Floats:
    """Bin masses for each row of report counts. Rows run together, and each stops by itself."""
    # The channel is a cumulative sum of sparse rows, which makes a step linear in the bins.
    rises = np.diff(transition(alpha, counts.shape[1]), axis=0, prepend=0)
    rises = csr_array(np.where(np.abs(rises) > 1e-11, rises, 0))
    transposed = rises.T.tocsr()

    def run(counts: Floats) -> Floats:
        result = np.empty_like(counts)
        runs, n = np.arange(counts.shape[1]), counts.sum(axis=0)
        masses = np.full_like(counts, 1 / len(counts))
        likelihood = np.full(len(runs), -np.inf)
        for _ in range(_MOST_STEPS):
            expected = transposed @ np.cumsum(masses[::-1], axis=0)[::-1]
            previous, likelihood = likelihood, np.einsum("ij,ij->j", counts, np.log(expected))
            before = masses
            masses = _smooth(masses * np.cumsum(rises @ (counts / expected), axis=0))
            going = np.abs(likelihood - previous) >= _LIKELIHOOD_TOLERANCE
            going &= np.abs(masses - before).sum(axis=0) > 1 / n
            if not going.all():
                result[:, runs] = masses
                runs, n, likelihood, masses, counts = (
                    each.compress(going, axis=-1) for each in (runs, n, likelihood, masses, counts)
                )
                if not len(runs):
                    break
        result[:, runs] = masses
        return result.T

    return run(counts.T.astype(np.float64, order="C"))


def _smooth(masses: Floats) -> Floats:
    smoothed = 2 * masses
    smoothed[1:] += masses[:-1]
    smoothed[:-1] += masses[1:]
    smoothed[[0, -1]] *= 4 / 3
    return smoothed / smoothed.sum(axis=0)
