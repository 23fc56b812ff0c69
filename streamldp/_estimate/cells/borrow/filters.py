"""How far each tilt of a series is from its parent's, learnt from the series' own past.

A departure is a slow part, which persists, plus a part that is new in every window. Nobody knows
how large these are, so a bank of Kalman filters tries many sizes and is averaged by evidence.
Besides, any window may bring a jump, after which the past says little.

The constants were chosen on the benchmark's tuning streams. The error is flat around them: halving
or doubling one moves it by about 1%.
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

# Sizes are in standard deviations of the pooled values, for the first tilt. Finer tilts move less,
# but the third, which slides the peaks, moves as much as the second.
_DECAY = np.array([1.0, 2, 2, *range(4, TERMS + 1)]) ** -0.9

_JUMPS = (np.array([0.15, 0.45, 1.2])[:, np.newaxis, np.newaxis] * _DECAY) ** 2

# The chance of a jump in any one window.
_HAZARD = 0.05

# Intervals take a jump to be this much likelier, so that they also hold just after a small one.
_CAUTION = 8.0

# The chance that a tilt moves in its own manner, and not like the series' other tilts.
_APART = 0.5

# No filter's evidence falls below this share of the average, so that a series can change its ways.
_REVIVAL = 0.002

# The least share of the keys that are taken to be unlike the rest.
_ODD = 0.03

_ROUNDS_OF_LEARNING = 8

_LASTING = 0.9999

# A series' state is these three, each (tilts, filters), of the slow part and of the filter.
MEAN, VARIANCE, EVIDENCE = range(3)

# Single precision halves the work and the memory, and is finer than any window's noise.
_REAL: Any = np.float32


class Belief(NamedTuple):
    """About each (series, tilt)."""

    mean: Floats
    variance: Floats
    gain: Floats
    """The weight of the window's own reports."""


@dataclass(frozen=True)
class Bank:
    """Each variance is (tilts, filters)."""

    first: Floats
    """Of the slow part, before any report."""
    step: Floats
    """What a window adds to that."""
    persistence: Floats
    fresh: Floats
    """Of the part that is new in every window."""

    @staticmethod
    def of(slow: list[tuple[float, float, float]], fresh: list[float]) -> Bank:
        """Every pairing of a slow part (first size, step, persistence) with a fresh one."""
        first, step, persistence, new = np.array([(*s, f) for s, f in product(slow, fresh)]).T
        first, step, new = (np.outer(_DECAY, size) ** 2 for size in (first, step, new))
        return Bank(*(each.astype(_REAL) for each in (first, step, persistence, new)))

    def unseen(self) -> Floats:
        return np.stack([0 * self.first, self.first, np.ones_like(self.first)])

    def even(self) -> Floats:
        return np.full(self.first.shape, 1 / len(self.persistence), _REAL)


def _returning(size: float, persistence: float) -> tuple[float, float, float]:
    return size, size * (1 - persistence**2) ** 0.5, persistence


WINDOWS = Bank.of(
    [(step, step, _LASTING) for step in (0, 0.005, 0.015, 0.04, 0.12)]
    + [(1.0, 0.05, _LASTING)]
    + [_returning(size, 0.75) for size in (0.05, 0.15, 0.45)],
    [0, 0.02, 0.06, 0.17, 0.5, 1.5],
)
KEYS = Bank.of(
    [(size, size / 40, _LASTING) for size in (0, 0.05, 0.15, 0.4, 1.0)] + [_returning(0.25, 0.85)],
    [0, 0.05, 0.15, 0.45],
)


class Forecast:
    """What the filters expect of some series, `elapsed` windows after each was last seen."""

    def __init__(self, bank: Bank, states: Floats, elapsed: Floats, usual: Floats | None = None):
        """With `usual` weights of the filters, the series are peers that learn from each other."""
        self.usual = usual
        self._has_peers = usual is not None
        kept = bank.persistence ** elapsed.astype(_REAL)[:, np.newaxis, np.newaxis]
        self._means = states[:, MEAN] * kept
        self._slow = states[:, VARIANCE] * kept**2 + bank.step * (
            (1 - kept**2) / (1 - bank.persistence**2)
        )
        self._variances = self._slow + bank.fresh
        self._evidence = states[:, EVIDENCE]
        self._weights, self._log_evidence = _like_its_other_tilts(self._evidence)
        self.states = np.empty_like(states)
        """After `update`."""

    def expected(self) -> tuple[Floats, Floats]:
        return _moments(self._weights, self._means, self._variances)

    def update(self, rows: Ints, seen: Floats, noise: Floats) -> Belief:
        """Take in what the `rows` show in this window, with the variance `noise`.

        The first call has every row. A later one replaces what an earlier one said of its rows.
        """
        chosen = slice(None) if len(rows) == len(self.states) else rows
        means, slow, variances = self._means[chosen], self._slow[chosen], self._variances[chosen]
        miss = seen.astype(_REAL)[..., np.newaxis] - means
        totals = variances + noise.astype(_REAL)[..., np.newaxis]
        likelihood = _normal(miss, totals)
        if self._has_peers:
            self._learn_from_peers(likelihood)
        weights = self._weights[chosen]
        chances = weights * likelihood
        support = _total(chances)
        chances /= support[..., np.newaxis]
        gains = variances / totals
        gain = _dot(chances, gains)
        mean, between = _moments(chances, means + gains * miss, 0)
        calm = Belief(mean, gain * noise + between, gain)

        log_factor, jumped = _jumped(*_moments(weights, means, variances), seen, noise)
        log_factor -= np.log(support).sum(axis=1)
        odds = np.log([[[_HAZARD]], [[_CAUTION * _HAZARD]]]) + log_factor[:, np.newaxis]
        jump, feared = expit(odds)

        stay, leap, landing, doubt = (
            each.astype(_REAL)[..., np.newaxis] for each in (1 - jump, jump, *jumped[:2])
        )
        gains = slow / totals
        means = means + gains * miss
        gap = landing - means
        self.states[chosen, MEAN] = means + leap * gap
        self.states[chosen, VARIANCE] = stay * (slow * (1 - gains) + leap * gap**2) + leap * doubt
        evidence = self._evidence[chosen] * (likelihood * (stay / support[..., np.newaxis]) + leap)
        self.states[chosen, EVIDENCE] = (
            evidence * (evidence.shape[2] / _total(evidence))[..., np.newaxis] + _REVIVAL
        )

        mean = calm.mean + jump * (jumped.mean - calm.mean)
        errors = [each.variance + (each.mean - mean) ** 2 for each in (calm, jumped)]
        return Belief(
            mean,
            errors[0] + feared * (errors[1] - errors[0]),
            calm.gain + jump * (jumped.gain - calm.gain),
        )

    def _learn_from_peers(self, likelihood: Floats) -> None:
        """Favour the filters that suit most of the series, unless a series looks odd."""
        assert self.usual is not None
        count, usual = len(likelihood), self.usual
        by_tilt = (self._evidence * likelihood).transpose(1, 0, 2).copy()
        for _ in range(_ROUNDS_OF_LEARNING):
            inverse = 1 / (by_tilt @ usual[..., np.newaxis])
            votes = usual * (inverse.transpose(0, 2, 1) @ by_tilt)[:, 0]
            usual = (votes + 1 / usual.shape[1]) / (count + 1)
        typical = self._evidence * usual
        totals = _total(typical)
        odd = _ODD + 0.5 / count
        factor = self._log_evidence - np.log(totals).sum(axis=1)
        chance = expit(factor + math.log(odd / (1 - odd)))[:, np.newaxis, np.newaxis]
        self._weights = self._weights * chance + typical * ((1 - chance) / totals[..., np.newaxis])
        self.usual, self._has_peers = usual, False


def _jumped(mean: Floats, variance: Floats, seen: Floats, noise: Floats) -> tuple[Floats, Belief]:
    """The log likelihood of a jump of any size, and the belief after one."""
    miss, totals = seen - mean, variance + _JUMPS + noise
    logs = -0.5 * (miss**2 / totals + np.log(totals)).sum(axis=2)
    best = logs.max(axis=0)
    chances = np.exp(logs - best)
    total = chances.sum(axis=0)
    chances = (chances / total)[..., np.newaxis]
    gains = 1 - noise / totals
    gain = (chances * gains).sum(axis=0)
    between = (chances * (gains - gain) ** 2).sum(axis=0) * miss**2
    belief = Belief(mean + gain * miss, gain * noise + between, gain)
    return best + np.log(total / len(_JUMPS)), belief


def _like_its_other_tilts(evidence: Floats) -> tuple[Floats, Floats]:
    """The filters' weights if most tilts of a series share one filter, and that idea's evidence."""
    votes = _APART + (1 - _APART) * evidence
    shared = votes.prod(axis=1, keepdims=True)
    total = shared.sum(axis=2, keepdims=True)
    others = shared / total / votes
    mean = _total(others)[..., np.newaxis] / evidence.shape[2]
    weights = evidence * ((1 - _APART) * others + _APART * mean)
    weights /= _total(weights)[..., np.newaxis]
    return weights, np.log(total[:, 0, 0] / evidence.shape[2])


def _normal(miss: Floats, variance: Floats) -> Floats:
    """The density but for a constant, and never quite zero."""
    return np.exp(np.maximum(-0.5 * miss**2 / variance, -40)) / np.sqrt(variance)


def _moments(weights: Floats, means: Floats, variances: Floats | int) -> tuple[Floats, Floats]:
    mean = _dot(weights, means)
    return mean, _dot(weights, variances + (means - mean[..., np.newaxis]) ** 2)


def _dot(weights: Floats, values: Floats) -> Floats:
    return np.einsum("ktf,ktf->kt", weights, values)


def _total(values: Floats) -> Floats:
    """Over the filters. On so short an axis, `sum` takes several times as long."""
    return np.einsum("ktf->kt", values)
