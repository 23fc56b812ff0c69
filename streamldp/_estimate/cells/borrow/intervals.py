"""Intervals for borrowed estimates, from each window's own reports.

The past may be wrong about this window in ways that its reports cannot show. So the borrowed
estimate only serves as the origin of a weakly penalised ridge regression. That own estimate is
linear in the counts, with weights that all keys share. The past may choose among bounds, and
the side on which an interval risks a miss. So it narrows an interval when it is right, but the
variance is always that of the own reports.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.borrow.baseline import Baseline
from streamldp._estimate.cells.curve import Z95, Band, Curve
from streamldp._estimate.cells.parts import Steps
from streamldp._estimate.cells.pilot import pilot

# The ridge's prior variance for a part's departure from the origin, in units of the noise. It is
# shared out by width, by the baseline's mass, and by its mass nearby, and each side beyond the
# range has its own. Less lost coverage in an incident's first window, and more only added width.
_PER_WIDTH, _PER_MASS, _PER_NEARBY, _PER_SIDE = 2.0, 10.0, 10.0, 2.0

# "Nearby" is within about this part of the range: what a few thousand reports resolve.
_NEARBY = 0.03

# A point mass may move as much as this part of the range.
_POINT_WIDTH = 0.05

# The baseline knows nothing of the fine shape of mass that has moved away from it. This part of
# the worst error that could follow is allowed for, however many reports there are.
_MISPLACED = 0.7

# Steps of the search for the best dominating figure. A hundred narrowed intervals by 1% more.
_STEPS = 20

# The normal deviate that leaves all of the 5% on one side.
_ONE_SIDED = 1.645


class _Errors(NamedTuple):
    """(parts, figures): what one report from each part adds to each figure's estimate."""

    means: Floats
    squares: Floats
    squared_bias: Floats
    missed: Floats
    """How much of a change in the part's mass the estimate would miss."""
    growth: Floats
    """By figure, how fast the noise grows with it, by regression under the prior."""

    def noise(self, masses: Floats) -> Floats:
        return np.maximum(masses @ self.squares - (masses @ self.means) ** 2, 0)


class RidgeEstimator:
    """Masses as a linear function of one window's reports (Hoerl and Kennard 1970)."""

    def __init__(self, baseline: Baseline, masses: Floats, n: float):
        """Bounds are made narrowest for `n` reports from these `masses`, but serve any row."""
        self.baseline, self._typical, self._n = baseline, masses, n
        information = baseline.information
        self._anywhere, self._per_mass = _prior_variances(baseline)
        self._prior = prior = _summing_to_zero(self._anywhere + self._per_mass * baseline.masses)
        self._posterior = np.linalg.solve(np.eye(len(prior)) + prior @ information, prior)
        self._weights = baseline.scores.T @ self._posterior
        self._response = baseline.laws @ self._weights
        # Every batch of keys asks about the same columns.
        self._errors: dict[bytes, _Errors] = {}
        self._dominating: dict[bytes, Floats] = {}

    def masses(self, shares: Floats, origin: Floats) -> Floats:
        """From each row's shares of the codes. They add up to 1, but some may be negative."""
        return origin + shares @ self._weights - origin @ self._response

    @cached_property
    def local_averages(self) -> Floats:
        """(parts, places): the density, averaged over what the typical row's reports resolve."""
        baseline, parts = self.baseline, self.baseline.curve.parts
        if isinstance(parts, Steps):
            return np.eye(len(self._typical), len(parts.places)) / parts.weights
        width = pilot(baseline.channel, self._n * baseline.law).blur
        places = np.append(parts.places, [each.place for each in parts.point_masses])
        distances = (places[:, np.newaxis] - parts.places) / width
        # Further out the weights would be subnormal, which slows every product with them.
        kernels = np.exp(-0.5 * distances**2) * (np.abs(distances) < 8)
        kernels /= parts.weights @ kernels[: len(parts.places)]
        return np.vstack([kernels, np.zeros((2, len(parts.places)))])

    def errors(self, columns: Floats) -> _Errors:
        """Of the estimates of `masses @ columns`."""
        key = columns.tobytes()
        if key not in self._errors:
            means = self._response @ columns
            squares = self.baseline.laws @ (self._weights @ columns) ** 2
            missed = np.abs(columns - means - self.baseline.masses @ (columns - means))
            bias = self._anywhere @ missed**2 + self._per_mass * missed**2
            noises, centred = squares - 2 * means * (self._typical @ means), columns - columns[0]
            moves = self._prior @ centred
            growth = (moves * noises).sum(axis=0) / ((moves * centred).sum(axis=0) + 1e-300)
            self._errors[key] = _Errors(means, squares, bias, missed, growth)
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
        costs = np.outer(self._typical, deviations * np.sqrt(self._n) / Z95)
        rates = 1 / np.abs(covariance).sum(axis=1, keepdims=True)
        descent, pull = np.eye(len(covariance)) - rates * covariance, rates * costs
        found = ahead = columns
        for step in range(_STEPS):
            before, found = found, np.maximum(descent @ ahead - pull, columns)
            ahead = found + step / (step + 3) * (found - before)
        return self._dominating.setdefault(key, found)


@dataclass(frozen=True, eq=False)
class BorrowedCurve(Curve):
    """Borrowed `masses`, with the intervals of each row's own estimate."""

    estimator: RidgeEstimator = field(kw_only=True)
    own: Floats = field(kw_only=True)
    n: Floats = field(kw_only=True)
    gain: Floats = field(kw_only=True)
    """The weight of each row's own reports in its `masses`."""

    @staticmethod
    def of(
        estimator: RidgeEstimator, masses: Floats, counts: Floats, borrowed: Floats
    ) -> BorrowedCurve:
        """The baseline's allowances for detail that no reports show, such as heaps, still apply."""
        pooled, n = estimator.baseline.curve, counts.sum(axis=1, keepdims=True)
        kept = {each.name: getattr(pooled, each.name) for each in fields(pooled)}
        kept["masses"], own = masses, estimator.masses(counts / n, masses)
        gain = 1 - borrowed[:, np.newaxis]
        return BorrowedCurve(**kept, estimator=estimator, own=own, n=n, gain=gain)

    def linear_band(self, columns: Floats, allowance: Floats | float = 0.0) -> Band:
        # A lower bound is an upper bound on the negative.
        both, count = np.hstack([columns, -columns]), columns.shape[1]
        dominating, allowance = self.estimator.dominating(both), allowance + np.zeros(count)
        growth, other_growth = (self.estimator.errors(c).growth for c in (columns, dominating))
        variance = np.tile(self._variance(columns) + allowance, 2)
        plain = self._deviations(np.append(growth, -growth), variance)
        other = self._deviations(other_growth, self._variance(dominating) + np.tile(allowance, 2))
        values, raised = self.masses @ both, self.masses @ dominating
        # A row that is unlike the typical one may do better with the figure itself.
        is_plain = raised - values > Z95 * (plain - other)
        own = np.where(is_plain, self.own @ both, self.own @ dominating)
        deviations = np.where(is_plain, plain, other)
        bounds = upper_bound(np.where(is_plain, values, raised), own, deviations, self.gain)
        return Band(values[:, :count], -bounds[:, count:], bounds[:, :count])

    def shares_outside(self) -> Band:
        return self.linear_band(np.eye(self.masses.shape[1])[:, -2:]).within(0, 1)

    def density(self, unit: Floats) -> Band:
        """The baseline's band for fine detail, with the own band for a local average added."""
        value, lower, upper = super().density(unit)
        averaged, *bounds = self.linear_band(self.estimator.local_averages)
        below, above = self.parts.at(np.abs(np.array(bounds) - averaged), unit)
        below, above = np.hypot(value - lower, below), np.hypot(upper - value, above)
        return Band(value, value - below, value + above).within(0, np.inf)

    @cached_property
    def variances(self) -> Floats:
        """The baseline's, since single parts are finer than one window's reports can show."""
        return np.broadcast_to(self.estimator.baseline.curve.variances, self.masses.shape)

    def _deviations(self, growth: Floats, variances: Floats) -> Floats:
        """Those that would hold at the upper bound, as in Wilson's interval."""
        shift = Z95 / 2 * growth.clip(0) / self.n
        return shift + np.sqrt(shift**2 + variances)

    def _variance(self, columns: Floats) -> Floats:
        """The noise is the larger under the two estimates, since either may miss a noisy part."""
        errors = self.estimator.errors(columns)
        noise = np.maximum(errors.noise(self.masses), errors.noise(self.own))
        misplaced = np.abs(self.masses - self.estimator.baseline.masses) @ errors.missed
        return (noise + self.masses @ errors.squared_bias) / self.n + (_MISPLACED * misplaced) ** 2


def upper_bound(borrowed: Floats, own: Floats, deviation: Floats, gain: Floats) -> Floats:
    """Of a 95% FAB interval (Pratt 1963; Yu and Hoff 2018), which always holds `borrowed`.

    That is `gain` times the normal estimate `own`, plus anything independent of it. A value is
    ruled out if it is too far from `borrowed`, given the law that `borrowed` would then have. This
    covers whatever the past was, and puts most of the 5% on one side. The deviates of the two
    sides, a and b, should have Φ(-a) + Φ(-b) = 5%. They are taken from the hyperbola
    (a - 1.645)(b - 1.645) = (1.96 - 1.645)², which errs on the safe side and has a closed form.
    """
    ratio = gain / (2 - gain)
    margin = _ONE_SIDED * deviation
    first, second = own - borrowed + margin, ratio * (borrowed - own + margin)
    corner = 4 * (Z95 - _ONE_SIDED) ** 2 * ratio * deviation**2
    return borrowed + (first + second + np.sqrt((first - second) ** 2 + corner)) / 2


def _prior_variances(baseline: Baseline) -> tuple[Floats, float]:
    """By part, the variance that it has in any case, and what each unit of its own mass adds."""
    places, weights = baseline.curve.parts.places, baseline.curve.parts.weights
    widths = np.full(len(baseline.masses), _POINT_WIDTH)
    widths[: len(places)], widths[-2:] = weights, 0
    # The unit of noise is that of the coarse shapes, which reports show best.
    coarse = _summing_to_zero(widths) @ baseline.information
    unit = np.trace(coarse) / np.sum(coarse * coarse.T)

    sources = np.append(places, [each.place for each in baseline.curve.parts.point_masses])
    near = np.exp(-0.5 * ((sources[:, np.newaxis] - places) / _NEARBY) ** 2) * weights
    variances = _PER_WIDTH * widths
    variances[: len(places)] += _PER_NEARBY * (baseline.masses[:-2] / near.sum(axis=1)) @ near
    variances[-2:] = _PER_SIDE
    return unit * variances, unit * _PER_MASS


def _summing_to_zero(variances: Floats) -> Floats:
    """The covariance of independent changes, given that they add up to zero."""
    return np.diag(variances) - np.outer(variances, variances) / variances.sum()
