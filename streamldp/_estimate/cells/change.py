"""Tests of whether sets of reports come from one distribution, for many keys at once."""

from functools import lru_cache

import numpy as np
from scipy.special import chdtrc

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.pilot import modes_of

# A shift shows in the first few contrasts and a new spike in many, so several counts are tried.
SIZES = np.array([2, 6, 18])

# With this much, one rare report in the smallest set adds at most about 1 to χ².
RIDGE = 2.0

_ROWS, _COLUMNS = np.tril_indices(SIZES[-1])


def p_values(channel: Channel, first: Floats, second: Floats) -> Floats:
    """For each pair of tables (keys, codes): χ² tests on their mean contrasts."""
    n1, n2 = (np.maximum(counts.sum(axis=1, keepdims=True), 1e-9) for counts in (first, second))
    gaps = (first / n1 - second / n2) @ contrasts(channel).T * np.sqrt(n1 * n2 / (n1 + n2))
    found = gap_p_values(channel, first + second, np.minimum(n1, n2)[:, 0], gaps[:, np.newaxis])
    return np.where(np.minimum(n1, n2) < 1e-6, 1.0, np.minimum(found, 1))[:, 0]


def gap_p_values(channel: Channel, pooled: Floats, smallest: Floats, gaps: Floats) -> Floats:
    """For gaps (keys, tests, contrasts) that are scaled to have the covariance of one report.

    That is the covariance of dealing the `pooled` reports out at random. Each p-value has
    Bonferroni's correction for SIZES, and so may exceed 1.
    """
    size = SIZES[-1]
    totals = np.maximum(pooled.sum(axis=1, keepdims=True), 1e-9)
    means = pooled @ contrasts(channel).T / totals
    covariance = np.zeros((len(pooled), size, size))
    products = pooled @ _products(channel) / totals
    covariance[:, _ROWS, _COLUMNS] = products - means[:, _ROWS] * means[:, _COLUMNS]
    covariance[:, range(size), range(size)] += (RIDGE / smallest + 1e-12)[:, np.newaxis]
    roots = np.linalg.cholesky(covariance)
    independent = np.empty(gaps.shape)
    for row in range(size):
        explained = independent[:, :, :row] @ roots[:, row, :row, np.newaxis]
        independent[:, :, row] = (gaps[:, :, row] - explained[:, :, 0]) / roots[:, row, row, None]
    statistics = np.cumsum(independent**2, axis=2)[:, :, SIZES - 1]
    return len(SIZES) * chdtrc(SIZES, statistics).min(axis=2)


@lru_cache(maxsize=8)
def contrasts(channel: Channel) -> Floats:
    """Scores of a report, within ±1, for the smooth changes that the channel shows best."""
    laws, modes = modes_of(channel)
    scores = modes[0].masses[:, : SIZES[-1]].T @ laws / channel.uniform
    return scores / np.maximum(np.abs(scores).max(axis=1, keepdims=True), 1e-300)


@lru_cache(maxsize=8)
def _products(channel: Channel) -> Floats:
    scores = contrasts(channel)
    return np.ascontiguousarray((scores[_ROWS] * scores[_COLUMNS]).T)
