"""How windows depart from the pool of earlier ones, and keys from the total of their window.

A series is measured against the rest of its parent, whose reports are independent of its own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats, Ints
from streamldp._estimate.cells.borrow import misfit as misfits
from streamldp._estimate.cells.borrow.filters import Belief, Forecast
from streamldp._estimate.cells.borrow.tilts import CONTRASTS, TERMS, Evidence, Tilted, Tilts

# How much of its step each pass takes. Whole steps can swing between two tilts for ever.
_STRIDES = (1, 1, 1, 0.5, 0.5, 0.5, 0.5, 0.5)

# A pass is repeated if the curvature that it ignored may be worth this many standard errors.
_CURVED = 0.4

# In standard deviations of the pool. A longer step would outrun the linearisation.
_LONGEST_STEP = 1.0

# In fewer reports, a pile that stands out is large enough to fail the tests of `misfit` too.
_FEWEST_TO_SHOW_A_PILE = 1000

# In standard errors. Among a hundred parts, chance reaches it in under one window in a thousand.
_SHARP_MISS = 4.0

# The baseline's allowances and the fear of a jump overlap with a tilt's variance. Taken in full,
# they made intervals hold over 98% of the time on the benchmark's tuning streams.
_CALIBRATION = 0.62

# Each term's share in the error of a distribution function.
_IMPORTANCE = np.arange(1.0, TERMS + 1) ** -2 / (np.arange(1.0, TERMS + 1) ** -2).sum()


class Parent(NamedTuple):
    """What some series are part of."""

    seen: Floats
    """Its tilt, by its own reports alone."""
    belief: Belief


UNTILTED = Parent(np.zeros((1, TERMS)), Belief(*np.zeros((3, 1, TERMS))))


class Departures:
    """The tilts of some series, of which each holds a `share` of the parent's reports."""

    def __init__(
        self,
        tilts: Tilts,
        parent: Parent,
        counts: Floats,
        share: Floats,
        forecast: Forecast,
        misfit: Floats,
    ):
        self._tilts, self._parent, self._forecast, self._misfit = tilts, parent, forecast, misfit
        self._counts, self._n = counts, counts.sum(axis=1)
        self._observed = tilts.observed(counts)
        self._rest = np.maximum(1 - share, 1e-6)[:, np.newaxis]
        mean, variance = forecast.expected()
        # The independent normal priors that stand in for the filters while terms are solved for.
        self._centre = parent.belief.mean + self._rest * mean
        self._room = parent.belief.variance + self._rest**2 * variance
        self._tilt = self._centre.copy()

        count = len(counts)
        self._seen, self._variance, self._gain, self._information = np.empty((4, count, TERMS))
        self._covariance = np.empty((count, TERMS, TERMS))
        self._root = np.empty((count, CONTRASTS, CONTRASTS))
        self._residual = np.empty((count, CONTRASTS))
        self._unsettled: Ints = np.arange(count)
        for stride in _STRIDES:
            if len(self._unsettled):
                self._unsettled = self._improve(self._unsettled, stride)
        self._masses = tilts.masses(self._tilt)

    def as_parent(self) -> Parent:
        return Parent(self._seen, Belief(self._tilt, self._variance, self._gain))

    def distance(self) -> Floats:
        """The Kullback-Leibler divergence from the pool, there and back."""
        return (self._tilt * (self._masses @ self._tilts.terms.T)).sum(axis=1)

    def verdict(self) -> misfits.Verdict:
        freedom = np.maximum(self._tilts.freedom - self._gain.sum(axis=1), 1)
        # The pool has already been fitted to its share of these reports.
        n = self._n / np.maximum(self._others, 0.5)
        verdict = misfits.judged(self._misfit, n, freedom, self._residual)
        strange = verdict.strange
        strange[self._unsettled] = True
        large = np.flatnonzero(self._n >= _FEWEST_TO_SHOW_A_PILE)
        misses = self._tilts.sharpest_miss(
            self._masses[large], self._counts[large], self._gain[large]
        )
        strange[large] |= misses > _SHARP_MISS
        return verdict._replace(strange=strange, cleared=verdict.cleared & ~strange)

    def tilted(self) -> Tilted:
        masses = self._tilts.as_drawn(self._masses, self._root, self._residual)
        scales = np.sqrt(self._variance / self._covariance.diagonal(axis1=1, axis2=2))
        covariance = self._covariance * scales[..., np.newaxis] * scales[:, np.newaxis]
        # Borrowed reports say nothing of how these values differ, by chance, from their law.
        chance = 1 / (self._n[:, np.newaxis] * (self._tilts.variances(masses) + 0.01))
        told = np.minimum(self._information * chance, 1)
        diagonal = covariance.reshape(len(masses), -1)[:, :: TERMS + 1]
        diagonal += (1 - self._gain) * chance * np.maximum(told, 1 - told) + 1e-9 * diagonal
        covariance *= _CALIBRATION
        finer = _CALIBRATION * (1 / self._n + self._variance[:, -1])
        return Tilted(masses, covariance, finer, self._others * self.reliance())

    def reliance(self) -> Floats:
        """The weight of the pool and the parent in each estimate, from 0 to 1."""
        return (1 - self._gain) @ _IMPORTANCE

    @property
    def _others(self) -> Floats:
        """The share of the pool that is not the series' own window."""
        return np.maximum(1 - self._n / self._tilts.n, 0)

    def _improve(self, rows: Ints, stride: float) -> Ints:
        """Weigh what the reports say near the present tilt. Returns the rows that moved far."""
        tilt, rest, parent = self._tilt[rows], self._rest[rows], self._parent.belief
        found = self._tilts.evidence(tilt, self._observed[rows], self._n[rows])
        seen, noise = _one_by_one(found, self._centre[rows] - tilt, self._room[rows])
        seen += tilt
        own = self._forecast.update(rows, (seen - self._parent.seen) / rest, noise / rest)
        mean = parent.mean + rest * own.mean
        gain = np.clip((1 - rest) * parent.gain + rest * own.gain, 1e-9, 0.999)
        self._seen[rows], self._gain[rows] = seen, gain
        self._variance[rows] = parent.variance + rest**2 * own.variance + 1e-18

        centre, room = (mean - gain * seen) / (1 - gain), noise * gain / (1 - gain)
        covariance = np.linalg.inv(found.information + np.eye(TERMS) / room[:, np.newaxis])
        step = _times(covariance, found.score + (centre - tilt) / room)
        self._centre[rows], self._room[rows], self._covariance[rows] = centre, room, covariance
        self._root[rows] = found.root
        self._residual[rows] = found.residual - np.einsum("kt,ktc->kc", step, found.slopes)
        length = np.linalg.norm(step, axis=1)
        self._tilt[rows] += stride * step / np.maximum(length / _LONGEST_STEP, 1)[:, np.newaxis]
        self._information[rows] = information = found.information.diagonal(axis1=1, axis2=2)
        return rows[length**4 * information.max(axis=1) > _CURVED**2]


def _one_by_one(found: Evidence, centre: Floats, room: Floats) -> tuple[Floats, Floats]:
    """What the reports say of each term, and with what variance, given the priors of the others."""
    widened = found.information * room[:, np.newaxis] + np.eye(TERMS)
    inverse = np.linalg.inv(widened).astype(np.float64, copy=False)
    pull = _times(inverse, found.score - _times(found.information, centre))
    held = np.maximum(np.einsum("kij,kji->ki", inverse, found.information), 1e-6)
    return centre + pull / held, np.maximum(inverse.diagonal(axis1=1, axis2=2) / held, 1e-16)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("kij,kj->ki", matrices, vectors)
