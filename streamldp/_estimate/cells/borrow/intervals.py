"""Intervals for borrowed estimates, from each window's own reports.

The past may be wrong about this window in ways that its reports cannot show. So the borrowed
estimate only serves as the origin of a weakly penalised ridge regression. That own estimate is
linear in the counts, with weights that all keys share. The past may choose among bounds that all
hold, and so narrows an interval when it is right, but it is never counted as evidence.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.borrow.baseline import Baseline
from streamldp._estimate.cells.curve import Band, Curve

# The ridge's prior variance for a part's departure from the origin, in units of the noise: for
# the whole range's width, for all the baseline's mass, and for a side beyond the range. On the
# tuning columns, less lost coverage in an incident's first window, and more only added width.
_PER_WIDTH, _PER_MASS, _PER_SIDE = 2.0, 20.0, 1.0

# A point mass may move as much as this part of the range.
_POINT_WIDTH = 0.05

# The part of that prior variance which is allowed for as the ridge's bias. All of it would assume
# an incident in every direction at once.
_BIAS = 0.25

# Of an interval's 5% of misses, 4% go to truths that lie further from the baseline than the
# reports say, and 1% to those that lie nearer. That is 95% wherever the baseline is, and a tenth
# narrower where it is right (Pratt 1963; Yu and Hoff 2018).
_Z_OUTWARD, _Z_INWARD = ndtri([0.96, 0.99])

# Steps of the search for the best dominating figure. A hundred narrowed intervals by 1% more.
_STEPS = 20


class _Errors(NamedTuple):
    """(parts, figures): what one report from each part adds to each figure's estimate."""

    means: Floats
    squares: Floats
    squared_bias: Floats

    def noise(self, masses: Floats) -> Floats:
        return np.maximum(masses @ self.squares - (masses @ self.means) ** 2, 0)


class RidgeEstimator:
    """Masses as a linear function of one window's reports (Hoerl and Kennard 1970)."""

    def __init__(self, baseline: Baseline, masses: Floats, n: float):
        """Bounds are narrowest for `n` reports from these `masses`, and hold for any."""
        self.baseline, self._typical, self._n = baseline, masses, n
        information, weights = baseline.information, baseline.curve.parts.weights
        widths = np.full(len(masses), _POINT_WIDTH)
        widths[: len(weights)], widths[-2:] = weights, 0
        # The unit of noise is that of the coarse shapes, which reports show best.
        coarse = _summing_to_zero(widths) @ information
        unit = np.trace(coarse) / np.sum(coarse * coarse.T)
        self._anywhere, self._per_mass = unit * _PER_WIDTH * widths, unit * _PER_MASS
        self._anywhere[-2:] = unit * _PER_SIDE
        prior = _summing_to_zero(self._anywhere + self._per_mass * baseline.masses)
        self._posterior = np.linalg.solve(np.eye(len(prior)) + prior @ information, prior)
        self._weights = baseline.scores.T @ self._posterior
        self._response = baseline.laws @ self._weights
        # Every batch of keys asks about the same columns.
        self._errors: dict[bytes, _Errors] = {}
        self._dominating: dict[bytes, Floats] = {}

    def masses(self, shares: Floats, origin: Floats) -> Floats:
        """From each row's shares of the codes. They add up to 1, but some may be negative."""
        return origin + shares @ self._weights - origin @ self._response

    def errors(self, columns: Floats) -> _Errors:
        """Of the estimates of `masses @ columns`."""
        key = columns.tobytes()
        if key not in self._errors:
            means = self._response @ columns
            squares = self.baseline.laws @ (self._weights @ columns) ** 2
            missed = (columns - means - self.baseline.masses @ (columns - means)) ** 2
            bias = _BIAS * (self._anywhere @ missed + self._per_mass * missed)
            self._errors[key] = _Errors(means, squares, bias)
        return self._errors[key]

    def dominating(self, columns: Floats) -> Floats:
        """For each column c, the d ≥ c whose upper bound is expected to be lowest.

        No mass is negative, so a bound on d is a bound on c too (Stark 1992). Raising c where
        there are no values costs nothing, and can spare the noise of telling such places apart.
        The search is by accelerated projected gradient (Beck and Teboulle 2009).
        """
        key, covariance = columns.tobytes(), self._posterior
        if key in self._dominating:
            return self._dominating[key]
        deviations = np.sqrt(np.abs((columns * (covariance @ columns)).sum(axis=0)))
        costs = np.outer(self._typical, deviations * np.sqrt(self._n) / _Z_OUTWARD)
        rates = 1 / np.abs(covariance).sum(axis=1, keepdims=True)
        found = ahead = columns
        for step in range(_STEPS):
            before, found = found, np.maximum(ahead - rates * (covariance @ ahead + costs), columns)
            ahead = found + step / (step + 3) * (found - before)
        return self._dominating.setdefault(key, found)


@dataclass(frozen=True, eq=False)
class BorrowedCurve(Curve):
    """Borrowed `masses`, with the intervals of each row's own estimate."""

    estimator: RidgeEstimator = field(kw_only=True)
    own: Floats = field(kw_only=True)
    n: Floats = field(kw_only=True)

    @staticmethod
    def of(estimator: RidgeEstimator, masses: Floats, counts: Floats) -> BorrowedCurve:
        """The baseline's allowances for detail that no reports show, such as heaps, still apply."""
        pooled, n = estimator.baseline.curve, counts.sum(axis=1, keepdims=True)
        kept = {each.name: getattr(pooled, each.name) for each in fields(pooled)}
        own = estimator.masses(counts / n, masses)
        return BorrowedCurve(**kept | {"masses": masses}, estimator=estimator, own=own, n=n)

    def linear_band(self, columns: Floats, allowance: Floats | float = 0.0) -> Band:
        # A lower bound is an upper bound on the negative.
        both = np.hstack([columns, -columns])
        dominating = self.estimator.dominating(both)
        count = columns.shape[1]
        variances = self._variance(np.hstack([columns, dominating]))
        deviations = np.sqrt(variances + np.tile(allowance + np.zeros(count), 3))
        plain, deviation = np.tile(deviations[:, :count], 2), deviations[:, count:]
        # A row that is unlike the typical one may do better with the figure itself.
        is_plain = self.masses @ (dominating - both) > _Z_OUTWARD * (plain - deviation)
        seen = np.where(is_plain, self.own @ both, self.own @ dominating)
        deviation = np.where(is_plain, plain, deviation)
        expected = self.estimator.baseline.masses @ both
        bounds = np.clip(expected, seen + _Z_OUTWARD * deviation, seen + _Z_INWARD * deviation)
        value = self.masses @ columns
        lower, upper = np.minimum(-bounds[:, count:], value), np.maximum(bounds[:, :count], value)
        return Band(value, lower, upper)

    def shares_outside(self) -> Band:
        return self.linear_band(np.eye(self.masses.shape[1])[:, -2:]).within(0, 1)

    def density(self, unit: Floats) -> Band:
        value, lower, upper = super().density(unit)
        count = len(self.parts.places)
        gap = self.parts.at((self.own - self.masses)[:, :count] / self.parts.weights, unit)
        return Band(value, lower + np.minimum(gap, 0), upper + np.maximum(gap, 0)).within(0, np.inf)

    @cached_property
    def variances(self) -> Floats:
        return self.estimator.errors(np.eye(self.masses.shape[1])).noise(self.masses) / self.n

    def _variance(self, columns: Floats) -> Floats:
        """The noise is the larger under the two estimates, since either may miss a noisy part."""
        errors = self.estimator.errors(columns)
        noise = np.maximum(errors.noise(self.masses), errors.noise(self.own))
        return (noise + self.masses @ errors.squared_bias) / self.n


def _summing_to_zero(variances: Floats) -> Floats:
    """The covariance of independent changes, given that they add up to zero."""
    return np.diag(variances) - np.outer(variances, variances) / variances.sum()
