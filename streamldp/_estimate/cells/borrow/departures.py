"""How windows depart from the pool of earlier ones, and keys from the total of their window."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from streamldp._core.arrays import Floats, Mask
from streamldp._estimate.cells.borrow.filters import Belief, Forecast
from streamldp._estimate.cells.borrow.tilts import CONTRASTS, TERMS, Evidence, Tilts

_MOST_PASSES = 8

# A pass is repeated if the curvature that it ignored is worth this many standard errors.
_CURVED = 0.4

# In standard deviations of the pool. A longer step would outrun the linearisation.
_LONGEST_STEP = 1.0

# How often chance alone makes a window's reports, or a run of windows', reject the tilts.
_REJECTS_WINDOW = 1e-3
_REJECTS_RUN = 1e-4

# Of the misfit in a run of windows, this much is kept from one to the next.
_KEPT = 0.9

# Tilts that miss by more than this many times the noise's variance do worse than no help.
_MOST_EXCESS = 1.0

# A series' misfit is the contrasts' summed residuals, their variance, and the excess χ² with its
# variance and its weight.
MISFIT = CONTRASTS + 4


class Parent(NamedTuple):
    """What the series are part of."""

    seen: Floats
    """Its tilt, by its own reports alone."""
    belief: Belief
    n: float

    @staticmethod
    def pool(n: float) -> Parent:
        zero = np.zeros((1, TERMS))
        return Parent(zero, Belief(zero, zero, zero), n)


class Departures(NamedTuple):
    """By series."""

    seen: Floats
    belief: Belief
    masses: Floats
    covariance: Floats
    """Of the tilt."""
    misfit: Floats
    rejected: Mask
    """The tilts do not describe this window."""
    unsuited: Mask
    """Nor the latest windows taken together."""
    usual: Floats | None


def departures(
    tilts: Tilts,
    parent: Parent,
    counts: Floats,
    forecast: Forecast,
    misfit: Floats,
    usual: Floats | None = None,
) -> Departures:
    """Alternate between reading the reports near a tilt and weighing that against the forecast.

    A series is measured against the rest of its parent, whose reports are independent of its own.
    """
    n = counts.sum(axis=1)
    rest = np.maximum(1 - n / parent.n, 1e-6)[:, np.newaxis]
    observed = tilts.observed(counts)
    mean, variance = forecast.expected()
    centre = parent.belief.mean + rest * mean
    room = parent.belief.variance + rest**2 * variance
    tilt = centre.copy()

    seen, belief = np.empty_like(tilt), Belief(*np.empty((3, *tilt.shape)))
    covariance = np.empty((len(n), TERMS, TERMS))
    residual, weighed, earlier = np.empty((3, len(n), CONTRASTS))
    information = np.empty_like(tilt)
    rows = np.arange(len(n))
    for passes in range(_MOST_PASSES):
        found = tilts.evidence(tilt[rows], observed[rows], n[rows], misfit[rows, :CONTRASTS])
        seen[rows], noise = _one_by_one(found, centre[rows] - tilt[rows], room[rows])
        seen[rows] += tilt[rows]
        apart = (seen[rows] - parent.seen) / rest[rows], noise / rest[rows]
        if usual is not None and not passes:
            usual = forecast.learn_from_peers(usual, *apart)
        own = forecast.update(rows if passes else slice(None), *apart)
        mean = parent.belief.mean + rest[rows] * own.mean
        gain = (1 - rest[rows]) * parent.belief.gain + rest[rows] * own.gain
        gain = np.clip(gain, 1e-9, 0.999)
        belief.mean[rows], belief.gain[rows] = mean, gain
        belief.variance[rows] = parent.belief.variance + rest[rows] ** 2 * own.variance

        # The normal prior that would have led to this belief lets the terms be solved together.
        centre[rows], room[rows] = (
            (mean - gain * seen[rows]) / (1 - gain),
            noise * gain / (1 - gain),
        )
        covariance[rows], step = _together(found, centre[rows] - tilt[rows], room[rows])
        residual[rows] = found.residual - _times(found.slopes, step)
        weighed[rows] = found.weighed[..., -2] - _times(found.weighed[..., :TERMS], step)
        earlier[rows] = found.weighed[..., -1]
        length = np.linalg.norm(step, axis=1)
        tilt[rows] += step / np.maximum(length / _LONGEST_STEP, 1)[:, np.newaxis]
        information[rows] = found.information.diagonal(axis1=1, axis2=2)
        rows = rows[length**2 * np.sqrt(information[rows].max(axis=1)) > _CURVED]
        if not len(rows):
            break

    freedom = np.maximum(tilts.freedom - belief.gain.sum(axis=1), 1)
    # The pool has already been fitted to its share of these reports.
    counted = n / np.maximum(1 - n / tilts.n, 0.5)
    misfit, rejected, unsuited = _judged(misfit, counted, freedom, residual, weighed, earlier)
    rejected[rows] = True
    scales = np.sqrt(belief.variance / covariance.diagonal(axis1=1, axis2=2))
    covariance *= scales[..., np.newaxis] * scales[:, np.newaxis]
    masses = tilts.as_drawn(tilts.masses(tilt), weighed)
    # Borrowed reports say nothing of how these values differ, by chance, from their law.
    chance = 1 / (n[:, np.newaxis] * (tilts.variances(masses) + 0.01))
    told = np.minimum(information * chance, 1)
    diagonal = covariance.reshape(len(n), -1)[:, :: TERMS + 1]
    diagonal += (1 - belief.gain) * chance * np.maximum(told, 1 - told) + 1e-9 * diagonal
    belief = belief._replace(mean=tilt)
    return Departures(seen, belief, masses, covariance, misfit, rejected, unsuited, usual)


def _one_by_one(found: Evidence, centre: Floats, room: Floats) -> tuple[Floats, Floats]:
    """What the reports say of each term, and with what variance, given the prior of the others."""
    inverse = np.linalg.inv(found.information * room[:, np.newaxis] + np.eye(TERMS))
    pull = _times(inverse, found.score - _times(found.information, centre))
    held = np.maximum(np.einsum("kij,kji->ki", inverse, found.information), 1e-6)
    return centre + pull / held, inverse.diagonal(axis1=1, axis2=2) / held


def _together(found: Evidence, centre: Floats, room: Floats) -> tuple[Floats, Floats]:
    """The covariance and mean of the terms, under independent normal priors."""
    covariance = np.linalg.inv(found.information + np.eye(TERMS) / room[:, np.newaxis])
    return covariance, _times(covariance, found.score + centre / room)


def _judged(
    misfit: Floats, n: Floats, freedom: Floats, residual: Floats, weighed: Floats, earlier: Floats
) -> tuple[Floats, Mask, Mask]:
    """The misfit brought up to date, and whether it is too much for the window and for the run."""
    sums, (spread, excess, wobble, weight) = misfit[:, :CONTRASTS], misfit[:, CONTRASTS:].T
    now = n * (residual * weighed).sum(axis=1)
    sums = _KEPT * sums + n[:, np.newaxis] * residual
    spread = _KEPT**2 * spread + n
    lasting = (sums * (_KEPT * earlier + n[:, np.newaxis] * weighed)).sum(axis=1) / spread
    excess = _KEPT * excess + np.minimum(now / freedom - 1, 3 * _MOST_EXCESS)
    wobble, weight = _KEPT**2 * wobble + 2 / freedom, _KEPT * weight + 1

    restless = (excess > _MOST_EXCESS * weight) & (excess > 3 * np.sqrt(wobble))
    rejected = (chdtrc(freedom, np.maximum(now, 0)) < _REJECTS_WINDOW) | restless
    unsuited = chdtrc(freedom, np.maximum(lasting, 0)) < _REJECTS_RUN
    return np.column_stack([sums, spread, excess, wobble, weight]), rejected, unsuited


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("kij,kj->ki", matrices, vectors)
