"""The sharper tests: a code or a cell holds more than the rest of the table can explain.

All levels wind the same values, so they predict one another. The predictions are linear, from a
Gaussian model in which the table's law varies as much as it does between single values. That model,
which is leave-one-out prediction for a Gaussian process (Rasmussen and Williams 2006, section
5.4.2), only proposes scores. Whether a total is too high is judged against every value.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.forgery.honest import Honest
from streamldp._estimate.forgery import limit

# Below this, the cheap tests find nearly all that these would.
_FEWEST_REPORTS = 2048

# Larger windows use the tests of this size: their own would drown in rounding.
_MOST_REPORTS = 1e10

# Designed protocols have about 1,000 codes at most, and the work grows as their cube.
_MOST_CODES = 2048

# A test is judged exactly only when it stands this many of the model's deviations out.
_WORTH_JUDGING = 4.0

# About two values to a position at the highest level of a designed protocol.
_VALUES = 1024


class Agreement:
    """The tests for windows of about one size: first one for each code, then for each cell."""

    def __init__(self, honest: Honest, n: float):
        self._honest = honest
        second_moments, law = _moments(honest)
        covariance = n * second_moments + np.diag(law)
        inverse = np.tril(lapack.dpotri(lapack.dpotrf(covariance, lower=1)[0], lower=1)[0])
        self._precision: Floats = inverse + np.tril(inverse, -1).T
        """Times a table, it gives how far each code exceeds its prediction, over its variance."""
        in_cells = honest.cell_sums(honest.cell_sums(self._precision).T)
        self._deviations = np.sqrt(np.append(inverse.diagonal(), in_cells.diagonal()))
        self._worst: dict[int, tuple[float, float, float]] = {}

    def surprises(self, counts: Floats) -> Floats:
        """Each test's total in deviations, along the last axis."""
        totals = counts @ self._precision
        totals /= np.sqrt(np.maximum(counts.sum(axis=-1, keepdims=True), 1))
        return np.concatenate([totals, self._honest.cell_sums(totals)], -1) / self._deviations

    def codes(self, test: int) -> Floats:
        """1 for the codes that a test is about, and 0 elsewhere."""
        levels, positions = self._honest.shape
        is_cell, code = divmod(test, levels * positions)
        table = np.zeros((levels, positions))
        width = self._honest.cells.arc if is_cell else 1
        table[code // positions, (code + np.arange(width)) % positions] = 1
        return table.ravel()

    def excess(self, codes: Floats, counts: Floats) -> tuple[float, float]:
        """How far each of these codes exceeds its prediction, and how clearly they all do."""
        scores = self._precision[codes > 0].sum(axis=0)
        return scores @ counts / (scores @ codes), scores @ counts / math.sqrt(scores @ codes)

    def failed(self, counts: Floats, surprises: Floats, strictness: float = 1) -> Iterator[int]:
        """The tests that pass this share of their limit, the most surprising first."""
        suspects = np.flatnonzero(surprises > _WORTH_JUDGING)
        for test in suspects[np.argsort(-surprises[suspects], kind="stable")].tolist():
            if self.proven_false(test, counts, strictness) > 0:
                yield test

    def proven_false(self, test: int, counts: Floats, strictness: float = 1) -> float:
        """How many reports it takes to lift an honest total from its limit to where it is."""
        scores = self._precision[self.codes(test) > 0].sum(axis=0)
        if test not in self._worst:
            means = self._honest.means(scores)
            variances = np.maximum(self._honest.means(scores**2) - means**2, 0)
            self._worst[test] = means.max(), variances.max(), scores.max() - means.min()
        mean, variance, top = self._worst[test]
        # False alarms are shared out by the levels' chances: forgeries hide best in common ones.
        levels, positions = self._honest.shape
        tests = 2 * positions / self._honest.chances[test // positions % levels]
        most = limit(counts.sum(), mean, variance, top, tests)
        return float((scores @ counts - strictness * most) / top)


def least_false(honest: Honest, counts: Floats) -> Floats:
    """For each window, how many reports these tests prove false."""
    proven = np.zeros(len(counts))
    sizes = _size_class(counts.sum(axis=1))
    for size in np.unique(sizes).tolist():
        if agreement := agreement_for(honest, size):
            windows = np.flatnonzero(sizes == size)
            surprises = agreement.surprises(counts[windows])
            for row in np.flatnonzero(surprises.max(axis=1) > _WORTH_JUDGING):
                table = counts[windows[row]]
                if (test := next(agreement.failed(table, surprises[row]), None)) is not None:
                    proven[windows[row]] = agreement.proven_false(test, table)
    return proven


def agreement_for(honest: Honest, n: float) -> Agreement | None:
    if n <= _FEWEST_REPORTS or math.prod(honest.shape) > _MOST_CODES:
        return None
    return _agreement_of(honest, float(_size_class(n)))


def _size_class(n: ArrayLike) -> Floats:
    """n rounded up, in steps of 8: windows in one class share their tests."""
    steps = np.log2(np.clip(n, _FEWEST_REPORTS, _MOST_REPORTS) / _FEWEST_REPORTS) / 3
    return _FEWEST_REPORTS * 8.0 ** np.ceil(steps)


@lru_cache(maxsize=12)
def _agreement_of(honest: Honest, size: float) -> Agreement:
    return Agreement(honest, size / 3)  # The middle of the class.


@lru_cache(maxsize=4)
def _moments(honest: Honest) -> tuple[Floats, Floats]:
    laws = honest.channel.point_laws(np.append(np.linspace(0, 1, _VALUES), [-1, 2]))
    return laws.T @ laws / len(laws), laws.mean(axis=0)
