"""Tests of whether sets of reports come from one distribution, for many keys at once.

The general one is a smooth test (Neyman, 1937): χ² on the mean scores of a few contrasts. The other
is a score test for the commonest change, in which all values grow or shrink by one factor.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.pilot import modes_of

# A shift shows in the first few contrasts and a new spike in many, so several counts are tried.
_SIZES = np.array([2, 6, 18])
_ROWS, _COLUMNS = np.tril_indices(_SIZES[-1])

# Distances use the middle count: enough for most changes, with little noise.
DISTANCE_CONTRASTS = int(_SIZES[1])

# With this much, one rare report in the smallest set adds at most about 1 to χ².
_RIDGE = 2.0

# The general test's part of the level, where the growth test has the rest. That one needs a rough
# fit of the distribution, which fewer reports than this do not give.
_GENERAL_SHARE = 0.4
_FEWEST_FOR_GROWTH = 10_000

# The fit is the likeliest of these log-normals, from narrow to heavy-tailed, across the range.
_MEDIANS = 32
_SPREADS = np.geomspace(0.1, 2, 7)
_BINS = 512


class Gaps(NamedTuple):
    """Differences between sets of reports, in rows that each have a null hypothesis."""

    scaled: Floats
    """(rows, tests, codes), with the covariance of one report drawn from `pooled`."""
    pooled: Floats
    smallest: Floats
    """The number of reports in the row's smallest set."""

    @staticmethod
    def between(before: Floats, after: Floats) -> "Gaps":
        """One test for each pair of tables (rows, codes). An empty table gives no gap."""
        n1, n2 = (np.maximum(each.sum(axis=1, keepdims=True), 1e-9) for each in (before, after))
        smallest = np.minimum(n1, n2)
        scaled = (after / n2 - before / n1) * np.sqrt(n1 * n2 / (n1 + n2)) * (smallest > 1e-6)
        return Gaps(scaled[:, np.newaxis], before + after, smallest[:, 0])


def p_values(channel: Channel, before: Floats, after: Floats) -> Floats:
    """Of the general test, for each pair of tables (rows, codes)."""
    return np.minimum(_general_p_values(channel, Gaps.between(before, after))[:, 0], 1)


def joint_p_values(domain: Domain, channel: Channel, gaps: Gaps, n: Floats) -> Floats:
    """(rows, tests): of both tests with Bonferroni's correction, so they may exceed 1.

    `n` counts the reports of each row's stream. Only p-values with one `n` can be compared.
    """
    found = _general_p_values(channel, gaps) / _GENERAL_SHARE
    if (rich := n >= _FEWEST_FOR_GROWTH).any():
        z = growth(domain, channel, Gaps._make(each[rich] for each in gaps))
        found[rich] = np.minimum(found[rich], 2 * ndtr(-np.abs(z)) / (1 - _GENERAL_SHARE))
    return found


def growth(domain: Domain, channel: Channel, gaps: Gaps) -> Floats:
    """(rows, tests): standard normal without a change, and positive if the values have grown.

    The score depends on the pooled counts alone, so a poor fit costs power and not false alarms.
    """
    log_laws, slopes = _log_normal_laws(domain, channel)
    scores = slopes[(gaps.pooled @ log_laws.T).argmax(axis=1)]
    shares = gaps.pooled / np.maximum(gaps.pooled.sum(axis=1, keepdims=True), 1e-9)
    scores -= (scores * shares).sum(axis=1, keepdims=True)
    squares = scores**2
    variances = (squares * shares).sum(axis=1) + _RIDGE * squares.max(axis=1) / gaps.smallest
    scores /= np.sqrt(variances + 1e-300)[:, np.newaxis]
    return (gaps.scaled @ scores[:, :, np.newaxis])[:, :, 0]


def chi_squares(channel: Channel, gaps: Gaps) -> Floats:
    """(rows, tests, k): Pearson's statistic on the first k + 1 contrasts."""
    contrasts, products = _contrasts(channel)
    size = len(contrasts)
    totals = np.maximum(gaps.pooled.sum(axis=1, keepdims=True), 1e-9)
    means = gaps.pooled @ contrasts.T / totals
    rows, tests, codes = gaps.scaled.shape
    # With the gaps as further rows of the covariance, one factorisation whitens them too.
    joint = np.zeros((rows, size + tests, size + tests))
    moments = gaps.pooled @ products / totals
    joint[:, _ROWS, _COLUMNS] = moments - means[:, _ROWS] * means[:, _COLUMNS]
    joint[:, size:, :size] = (gaps.scaled.reshape(-1, codes) @ contrasts.T).reshape(rows, tests, -1)
    diagonal = np.einsum("kii->ki", joint)
    diagonal[:, :size] += (_RIDGE / gaps.smallest + 1e-12)[:, np.newaxis]
    diagonal[:, size:] = 1e100
    return np.cumsum(np.linalg.cholesky(joint)[:, size:, :size] ** 2, axis=2)


def log_normal_scores(domain: Domain, unit: Floats, places: Floats, spreads: Floats) -> Floats:
    """The normal scores at `unit`, along a new last axis, of log-normals that start at the bottom.

    Their medians are at `places`: 0 is the first of `unit` above the bottom, and 1 is the last.
    """
    zero = 0 if domain.scale == "log" else domain.low
    logs = np.log(np.maximum(domain.from_unit(unit) - zero, 1e-300))
    medians = logs[1] + places * (logs[-1] - logs[1])
    return (logs - medians[..., np.newaxis]) / spreads[..., np.newaxis]


def _general_p_values(channel: Channel, gaps: Gaps) -> Floats:
    statistics = chi_squares(channel, gaps)[:, :, _SIZES - 1]
    # Tails are slow to compute, and one below the mean is above a third, which the factor makes 1.
    large, tails = statistics > _SIZES, np.ones(statistics.shape)
    tails[large] = chdtrc(np.broadcast_to(_SIZES, large.shape)[large], statistics[large])
    return len(_SIZES) * tails.min(axis=2)


@lru_cache(maxsize=8)
def _contrasts(channel: Channel) -> tuple[Floats, Floats]:
    """Scores within ±1 for the smooth changes that the channel shows best, and their products."""
    laws, modes = modes_of(channel)
    scores = modes[0].masses[:, : _SIZES[-1]].T @ laws / channel.uniform
    scores /= np.maximum(np.abs(scores).max(axis=1, keepdims=True), 1e-300)
    return scores, np.ascontiguousarray((scores[_ROWS] * scores[_COLUMNS]).T)


@lru_cache(maxsize=8)
def _log_normal_laws(domain: Domain, channel: Channel) -> tuple[Floats, Floats]:
    """For each: the log of a report's law, and its derivative in the log of the values."""
    edges = np.linspace(0, 1, _BINS + 1)
    inside = np.diff(channel.laws_up_to(edges), axis=0) * _BINS
    laws = np.vstack([channel.outside[:1], inside, channel.outside[1:]])
    places = np.linspace(0, 1, _MEDIANS)[:, np.newaxis]
    standard = log_normal_scores(domain, edges, places, _SPREADS).reshape(-1, len(edges))
    law = np.maximum(np.diff(ndtr(standard), prepend=0, append=1) @ laws, 1e-300)
    return np.log(law), np.diff(-np.exp(-(standard**2) / 2), prepend=0, append=0) @ laws / law
