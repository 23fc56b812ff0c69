"""Square Wave with expectation maximisation and smoothing (Li et al., SIGMOD 2020)."""

import math

import numpy as np

from streamldp._core.arrays import Floats

_MOST_STEPS = 10_000
_LIKELIHOOD_TOLERANCE = 1e-3


def half_width(alpha: float) -> float:
    odds = math.exp(alpha)
    return (alpha * odds - odds + 1) / (2 * odds * (odds - 1 - alpha))


def randomise(unit: Floats, alpha: float, rng: np.random.Generator) -> Floats:
    b = half_width(alpha)
    near = rng.random(len(unit)) < 1 - 1 / (2 * b * math.exp(alpha) + 1)
    draw = rng.random(len(unit))
    return np.where(near, unit + b * (2 * draw - 1), np.where(draw < unit, draw - b, draw + b))


def histogram(reports: Floats, alpha: float, bins: int) -> Floats:
    b = half_width(alpha)
    return np.histogram(reports, bins, (-b, 1 + b))[0].astype(np.float64)


def transition(alpha: float, bins: int) -> Floats:
    """The chance of each report bin (columns) for a value uniform in each bin (rows)."""
    b = half_width(alpha)
    gap = np.linspace(-b, 1 + b, bins + 1) - np.linspace(0, 1, bins + 1)[:, np.newaxis]
    twice_integrated = (np.maximum(gap + b, 0) ** 2 - np.maximum(gap - b, 0) ** 2) / 2
    near = -np.diff(np.diff(twice_integrated, axis=0), axis=1) * bins
    return ((1 + 2 * b) / bins + math.expm1(alpha) * near) / (2 * b * math.exp(alpha) + 1)


def estimate(counts: Floats, alpha: float) -> Floats:
    """Bin masses for each row of report counts. Rows run together, and each stops by itself."""
    channel = transition(alpha, counts.shape[1])
    result = np.empty_like(counts)
    rows = np.arange(len(counts))
    masses = np.full_like(counts, 1 / counts.shape[1])
    likelihood = np.full(len(counts), -np.inf)
    for _ in range(_MOST_STEPS):
        expected = masses @ channel
        previous, likelihood = likelihood, (counts * np.log(expected)).sum(axis=1)
        stepped = _smooth(masses * ((counts / expected) @ channel.T))
        going = (np.abs(likelihood - previous) >= _LIKELIHOOD_TOLERANCE) & (
            np.abs(stepped - masses).sum(axis=1) > 1 / counts.sum(axis=1)
        )
        result[rows] = stepped
        rows, masses, counts, likelihood = (a[going] for a in (rows, stepped, counts, likelihood))
        if not len(rows):
            break
    return result


def _smooth(masses: Floats) -> Floats:
    smoothed = 2 * masses
    smoothed[:, 1:] += masses[:, :-1]
    smoothed[:, :-1] += masses[:, 1:]
    smoothed[:, [0, -1]] *= 4 / 3
    return smoothed / smoothed.sum(axis=1, keepdims=True)
