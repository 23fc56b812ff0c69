"""How far each tilt of a series is from its parent's, learnt from the series' own past.

A departure is a slow part, an AR(1) process, plus a part that is new in every window. Nobody knows
how large these are, so a bank of Kalman filters tries many sizes and is averaged by evidence:
multiple-model adaptive estimation (Magill 1965).

The sizes were chosen on the benchmark's tuning streams. They only need to span what streams do.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from streamldp._core.arrays import Floats, Ints
from streamldp._estimate.cells.borrow.tilts import TERMS

# Sizes are in standard deviations of the pooled values, for the first tilt. Finer tilts move less.
_DECAY = np.arange(1.0, TERMS + 1) ** -0.9

# The chance that a tilt moves in its own manner, and not like the series' other tilts.
_INDEPENDENT = 0.5

# No filter's evidence falls below this share of the average, so that a series can change its ways.
_EVIDENCE_FLOOR = 0.002

# The least share of the keys that are taken to be unlike the rest.
_OUTLIERS = 0.03

# Each window starts from the weights of the last, so a few rounds of EM are enough.
_EM_ROUNDS = 8

# An autocorrelation that makes a random walk, with no division by zero.
_WALK = 0.9999

# A series' state is these three, each (tilts, filters), of the slow part and of the filter.
MEAN, VARIANCE, EVIDENCE = range(3)

# Single precision halves the work and the memory, and is finer than any window's noise.
_REAL: Any = np.float32


class Moments(NamedTuple):
    """About each (series, tilt)."""

    mean: Floats
    variance: Floats
    gain: Floats
    """The weight of the window's own reports."""


@dataclass(frozen=True)
class Models:
    """Each variance is (tilts, filters)."""

    first: Floats
    """Of the slow part, before any report."""
    step: Floats
    """What a window adds to that."""
    persistence: Floats
    fresh: Floats
    """Of the part that is new in every window."""

    @staticmethod
    def of(slow: list[tuple[float, float, float]], fresh: list[float]) -> Models:
        """Every pairing of a slow part (first size, step, persistence) with a fresh one."""
        first, step, persistence, new = np.array([(*s, f) for s, f in product(slow, fresh)]).T
        first, step, new = (np.outer(_DECAY, size) ** 2 for size in (first, step, new))
        return Models(*(each.astype(_REAL) for each in (first, step, persistence, new)))

    def unseen(self) -> Floats:
        return np.stack([0 * self.first, self.first, np.ones_like(self.first)])

    def even(self) -> Floats:
        return np.full(self.first.shape, 1 / len(self.persistence), _REAL)


def _stationary(size: float, persistence: float) -> tuple[float, float, float]:
    return size, size * (1 - persistence**2) ** 0.5, persistence


WINDOWS = Models.of(
    [(step, step, _WALK) for step in (0, 0.005, 0.015, 0.04, 0.12)]
    + [(1.0, 0.05, _WALK)]
    + [_stationary(size, 0.75) for size in (0.05, 0.15, 0.45)],
    [0, 0.02, 0.06, 0.17, 0.5, 1.5],
)
KEYS = Models.of(
    [(size, size / 40, _WALK) for size in (0, 0.08, 0.3, 1.0)] + [_stationary(0.25, 0.85)],
    [0, 0.1, 0.4],
)


class FilterBank:
    """What the filters expect of some series, `elapsed` windows after each was last seen."""

    def __init__(
        self, models: Models, states: Floats, elapsed: Floats, usual: Floats | None = None
    ):
        """With `usual` weights of the filters, the series are peers that learn from each other."""
        self.usual = usual
        self._has_peers = usual is not None
        kept = models.persistence ** elapsed.astype(_REAL)[:, np.newaxis, np.newaxis]
        self._means = states[:, MEAN] * kept
        self._slow = states[:, VARIANCE] * kept**2 + models.step * (
            (1 - kept**2) / (1 - models.persistence**2)
        )
        self._variances = self._slow + models.fresh
        self._evidence = states[:, EVIDENCE]
        self._weights, self._log_evidence = _like_its_other_tilts(self._evidence)
        self.states = np.empty_like(states)
        """After `update`."""

    def predicted(self) -> tuple[Floats, Floats]:
        return _moments(self._weights, self._means, self._variances)

    def update(self, rows: Ints, seen: Floats, noise: Floats) -> Moments:
        """Take in what the `rows` show in this window, with the variance `noise`.

        The first call has every row. A later one replaces what an earlier one said of its rows.
        """
        chosen = slice(None) if len(rows) == len(self.states) else rows
        means, slow, variances = self._means[chosen], self._slow[chosen], self._variances[chosen]
        innovations = seen.astype(_REAL)[..., np.newaxis] - means
        totals = variances + noise.astype(_REAL)[..., np.newaxis]
        # The normal density but for a constant, and never quite zero.
        likelihood = np.exp(np.maximum(-0.5 * innovations**2 / totals, -40)) / np.sqrt(totals)
        if self._has_peers:
            self._learn_from_peers(likelihood)

        evidence = _normalised(self._evidence[chosen] * likelihood)
        self.states[chosen, MEAN] = means + slow / totals * innovations
        self.states[chosen, VARIANCE] = slow * (1 - slow / totals)
        self.states[chosen, EVIDENCE] = evidence * evidence.shape[2] + _EVIDENCE_FLOOR

        chances, gains = _normalised(self._weights[chosen] * likelihood), variances / totals
        gain = _dot(chances, gains)
        mean, between = _moments(chances, means + gains * innovations, 0)
        return Moments(mean, gain * noise + between, gain)

    def _learn_from_peers(self, likelihood: Floats) -> None:
        """Empirical Bayes: favour the filters that suit most series, unless one is an outlier."""
        assert self.usual is not None
        count, usual = len(likelihood), self.usual
        by_tilt = (self._evidence * likelihood).transpose(1, 0, 2).copy()
        for _ in range(_EM_ROUNDS):
            inverse = 1 / (by_tilt @ usual[..., np.newaxis])
            votes = usual * (inverse.transpose(0, 2, 1) @ by_tilt)[:, 0]
            usual = (votes + 1 / usual.shape[1]) / (count + 1)
        typical = self._evidence * usual
        totals = _total(typical)
        odd = _OUTLIERS + 0.5 / count
        factor = self._log_evidence - np.log(totals).sum(axis=1)
        chance = expit(factor + math.log(odd / (1 - odd)))[:, np.newaxis, np.newaxis]
        self._weights = self._weights * chance + typical * ((1 - chance) / totals[..., np.newaxis])
        self.usual, self._has_peers = usual, False


def _like_its_other_tilts(evidence: Floats) -> tuple[Floats, Floats]:
    """The filters' weights if most tilts of a series share one filter, and that idea's evidence."""
    votes = _INDEPENDENT + (1 - _INDEPENDENT) * evidence
    shared = votes.prod(axis=1, keepdims=True)
    total = shared.sum(axis=2, keepdims=True)
    others = shared / total / votes
    mean = _total(others)[..., np.newaxis] / evidence.shape[2]
    weights = evidence * ((1 - _INDEPENDENT) * others + _INDEPENDENT * mean)
    return _normalised(weights), np.log(total[:, 0, 0] / evidence.shape[2])


def _moments(weights: Floats, means: Floats, variances: Floats | int) -> tuple[Floats, Floats]:
    mean = _dot(weights, means)
    return mean, _dot(weights, variances + (means - mean[..., np.newaxis]) ** 2)


def _normalised(weights: Floats) -> Floats:
    return weights / _total(weights)[..., np.newaxis]


def _dot(weights: Floats, values: Floats) -> Floats:
    return np.einsum("ktf,ktf->kt", weights, values)


def _total(values: Floats) -> Floats:
    """Over the filters. On so short an axis, `sum` takes several times as long."""
    return np.einsum("ktf->kt", values)
