"""One window's estimates for some series: a tilt of the baseline, plus any incident.

A series is a window of a pool, or a key of that window. It is measured against the rest of its
parent, whose reports are independent of its own. The tilts come from an iterated extended Kalman
filter (Bell and Cathey 1993).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from streamldp._core.arrays import Floats, Ints, Mask
from streamldp._estimate.cells.borrow import incidents
from streamldp._estimate.cells.borrow.filters import FilterBank, Moments
from streamldp._estimate.cells.borrow.tilts import CONTRASTS, TERMS, Linearisation, TiltModel

# How much of its step each pass takes. Whole steps can swing between two tilts for ever.
_STEP_SIZES = (1, 1, 1, 0.5, 0.5, 0.5, 0.5, 0.5)

# A pass is repeated if the curvature that it ignored may be worth this many standard errors.
_CURVED = 0.4

# In standard deviations of the baseline. A longer step would outrun the linearisation.
_LONGEST_STEP = 1.0

# In fewer reports, a point mass that stands out is large enough to fail the χ² test too.
_FEWEST_TO_SHOW_A_POINT = 1000

# In standard errors. Among a hundred parts, chance reaches it in under one window in a thousand.
_OUTLYING = 4.5

# How often chance alone fails a window, at the cost of a full fit. Among many series a failure is
# likelier to be chance, so this is divided by the root of their number.
_TEST_LEVEL = 1e-3

# Each term's share in the error of a distribution function.
_IMPORTANCE = np.arange(1.0, TERMS + 1) ** -2 / (np.arange(1.0, TERMS + 1) ** -2).sum()


class Parent(NamedTuple):
    """What some series are part of."""

    seen: Floats
    """Its tilt, by its own reports alone."""
    tilt: Moments
    incident: Floats
    """Its share of each bump."""


UNTILTED = Parent(
    np.zeros((1, TERMS)), Moments(*np.zeros((3, 1, TERMS))), np.zeros((1, incidents.STATES[0]))
)


class SeriesState(NamedTuple):
    """What is kept of each series' departures from its parent."""

    filters: Floats
    incidents: Floats
    idle: Floats
    """Windows since it last had reports."""

    @staticmethod
    def unseen(filters: Floats, count: int) -> SeriesState:
        return SeriesState(
            np.tile(filters, (count, 1, 1, 1)),
            np.zeros((count, *incidents.STATES)),
            np.zeros(count),
        )


class TiltFit:
    """Each series has a row of `counts`, which holds a `share` of the parent's reports."""

    def __init__(
        self,
        model: TiltModel,
        parent: Parent,
        counts: Floats,
        share: Floats,
        filters: FilterBank,
        before: SeriesState,
    ):
        self._model, self._parent, self._filters = model, parent, filters
        self._n, self._observed = counts.sum(axis=1), model.observed(counts)
        self._rest = np.maximum(1 - share, 1e-6)[:, np.newaxis]
        self._others = np.maximum(1 - self._n / model.n, 0)
        mean, variance = filters.predicted()
        # The independent normal priors that stand in for the filters while terms are solved for.
        self._prior_mean = parent.tilt.mean + self._rest * mean
        self._prior_variance = parent.tilt.variance + self._rest**2 * variance
        self._tilt = self._prior_mean.copy()
        self._seen, self._variance, self._gain = np.empty((3, len(counts), TERMS))
        self._residual = np.empty((len(counts), CONTRASTS))

        outlying = self._converge(np.arange(len(counts)))
        masses = model.mixed(model.masses(self._tilt), parent.incident)
        z, errors = model.excess(model.bumps, masses, counts, self._gain)
        found = incidents.filtered(before.incidents, before.idle, z, errors)
        outlying |= np.abs(z).max(axis=1) > _OUTLYING
        if (large := self._n >= _FEWEST_TO_SHOW_A_POINT).any():
            z, _ = model.excess(np.eye(masses.shape[1]), masses, counts, self._gain)
            outlying |= large & (np.abs(z).max(axis=1) > _OUTLYING)

        # The tilts are fitted again to what the incident leaves, or they would take part of it.
        self._incident = parent.incident + found.shares
        self._observed -= model.contrasts_of(model.mixed(masses, found.shares) - masses)
        outlying |= self._converge(np.flatnonzero(found.suspected))
        self.suspected = found.suspected
        self.masses = model.mixed(model.masses(self._tilt), self._incident)

        freedom = np.maximum(model.freedom - self._gain.sum(axis=1), 1)
        # The baseline has already been fitted to its share of these reports.
        n = self._n / np.maximum(self._others, 0.5)
        self.p_value: Floats = chdtrc(freedom, n * (self._residual**2).sum(axis=1)) * ~outlying
        """Of a χ² test of whether the model describes this window."""
        self.fails: Mask = self.p_value < _TEST_LEVEL / np.sqrt(len(n))
        self.state = SeriesState(filters.states, found.chances, 0 * before.idle)
        self.state.filters[self.fails] = before.filters[self.fails]
        self.state.incidents[self.fails] = 0

    def as_parent(self) -> Parent:
        return Parent(self._seen, Moments(self._tilt, self._variance, self._gain), self._incident)

    def divergence(self) -> Floats:
        """Jeffreys's: the Kullback-Leibler divergence from the baseline, there and back."""
        return (self._tilt * (self._model.masses(self._tilt) @ self._model.terms.T)).sum(axis=1)

    def prior_weight(self) -> Floats:
        """The weight of the baseline and the parent in each estimate, from 0 to 1."""
        return (1 - self._gain) @ _IMPORTANCE

    def borrowed(self) -> Floats:
        """That weight, less the part of the baseline that is the series' own window."""
        return self._others * self.prior_weight()

    def _converge(self, rows: Ints) -> Mask:
        """Returns the series that failed to."""
        for size in _STEP_SIZES:
            if len(rows):
                rows = self._improve(rows, size)
        return np.isin(np.arange(len(self._n)), rows)

    def _improve(self, rows: Ints, size: float) -> Ints:
        """One Gauss-Newton step from the present tilt. Returns the rows that moved far."""
        tilt, rest, parent = self._tilt[rows], self._rest[rows], self._parent.tilt
        found = self._model.linearised(tilt, self._observed[rows], self._n[rows])
        seen, noise = _one_by_one(found, self._prior_mean[rows] - tilt, self._prior_variance[rows])
        seen += tilt
        own = self._filters.update(rows, (seen - self._parent.seen) / rest, noise / rest)
        mean = parent.mean + rest * own.mean
        gain = np.clip((1 - rest) * parent.gain + rest * own.gain, 1e-9, 0.999)
        self._seen[rows], self._gain[rows] = seen, gain
        self._variance[rows] = parent.variance + rest**2 * own.variance + 1e-18

        centre, variance = (mean - gain * seen) / (1 - gain), noise * gain / (1 - gain)
        precision = found.information + np.eye(TERMS) / variance[:, np.newaxis]
        gradient = found.score + (centre - tilt) / variance
        step = np.linalg.solve(precision, gradient[..., np.newaxis])[..., 0]
        self._prior_mean[rows], self._prior_variance[rows] = centre, variance
        self._residual[rows] = found.residual - np.einsum("kt,ktc->kc", step, found.slopes)
        length = np.linalg.norm(step, axis=1)
        self._tilt[rows] += size * step / np.maximum(length / _LONGEST_STEP, 1)[:, np.newaxis]
        information = found.information.diagonal(axis1=1, axis2=2).max(axis=1)
        return rows[length**4 * information > _CURVED**2]


def _one_by_one(found: Linearisation, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """What the reports say of each term, and with what variance, given the priors of the others.

    These are the site approximations of expectation propagation (Minka 2001).
    """
    widened = found.information * variance[:, np.newaxis] + np.eye(TERMS)
    inverse = np.linalg.inv(widened).astype(np.float64, copy=False)
    pull = _times(inverse, found.score - _times(found.information, mean))
    held = np.maximum(np.einsum("kij,kji->ki", inverse, found.information), 1e-6)
    return mean + pull / held, np.maximum(inverse.diagonal(axis1=1, axis2=2) / held, 1e-16)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("kij,kj->ki", matrices, vectors)
