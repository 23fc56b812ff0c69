"""How far each tilt of a series is from its parent's, learnt from the series' own past.

A departure is a slow part, which persists, plus a part that is new in every window. Nobody knows
how large these are, so a bank of Kalman filters tries many sizes and is averaged by evidence.
Besides, any window may bring a jump, after which the past says little.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.borrow.tilts import TERMS

# Sizes are in standard deviations of the pooled values, for the first tilt. Finer tilts move less.
_DECAY = np.arange(1.0, TERMS + 1) ** -0.75

_JUMPS = (np.array([0.1, 0.3, 0.9])[:, np.newaxis, np.newaxis] * _DECAY) ** 2

# The chance of a jump in any one window.
_HAZARD = 0.03

# Intervals take a jump to be this much likelier, so that they also hold just after a small one.
_CAUTION = 4.0

# The chance that a tilt moves in its own manner, and not like the series' other tilts.
_APART = 0.3

# No filter's evidence falls below this share of the average, so that a series can change its ways.
_REVIVAL = 0.002

# The least share of the keys that are taken to be unlike the rest.
_ODD = 0.03

_ROUNDS_OF_LEARNING = 8

_LASTING = 0.9999


class Belief(NamedTuple):
    """About each (series, tilt)."""

    mean: Floats
    variance: Floats
    gain: Floats
    """The weight of the window's own reports."""


@dataclass(frozen=True)
class Bank:
    """Variances are (tilts, filters). A series' state is (mean, variance, evidence) of that shape."""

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
        return Bank(first, step, persistence, new)

    def unseen(self) -> Floats:
        return np.stack([0 * self.first, self.first, np.ones_like(self.first)])

    def even(self) -> Floats:
        return np.full(self.first.shape, 1 / len(self.persistence))


def _returning(size: float, persistence: float) -> tuple[float, float, float]:
    return size, size * (1 - persistence**2) ** 0.5, persistence


WINDOWS = Bank.of(
    [(step, step, _LASTING) for step in (0, 0.005, 0.015, 0.04, 0.12)]
    + [_returning(size, 0.75) for size in (0.05, 0.15, 0.45)],
    [0, 0.02, 0.06, 0.17, 0.5],
)
KEYS = Bank.of(
    [(size, size / 40, _LASTING) for size in (0, 0.05, 0.15, 0.4, 1.0)] + [_returning(0.25, 0.85)],
    [0, 0.05, 0.15, 0.45],
)


class Forecast:
    """What the filters expect of some series, `elapsed` windows after each was last seen."""

    def __init__(self, bank: Bank, states: Floats, elapsed: Floats):
        kept = bank.persistence ** elapsed[:, np.newaxis, np.newaxis]
        self._means = states[:, 0] * kept
        self._slow = states[:, 1] * kept**2 + bank.step * (
            (1 - kept**2) / (1 - bank.persistence**2)
        )
        self._variances = self._slow + bank.fresh
        self._evidence = states[:, 2]
        self._weights = _like_its_other_tilts(self._evidence)[0]
        self.states = np.empty_like(states)
        """After `update`."""

    def expected(self) -> tuple[Floats, Floats]:
        return _moments(self._weights, self._means, self._variances)

    def learn_from_peers(self, usual: Floats, seen: Floats, noise: Floats) -> Floats:
        """Weigh filters by how well they suit all the series, and return those `usual` weights."""
        count = len(seen)
        likelihood = _normal(
            seen[..., np.newaxis] - self._means, self._variances + noise[..., np.newaxis]
        )
        by_tilt = (self._evidence * likelihood + 1e-300).transpose(1, 0, 2).copy()
        for _ in range(_ROUNDS_OF_LEARNING):
            inverse = 1 / (by_tilt @ usual[..., np.newaxis])
            votes = usual * (inverse.transpose(0, 2, 1) @ by_tilt)[:, 0]
            usual = (votes + 1 / usual.shape[1]) / (count + 1)
        typical = self._evidence * usual
        totals = typical.sum(axis=2)
        apart, log_evidence = _like_its_other_tilts(self._evidence)
        odd = _ODD + 0.5 / count
        odds = odd / (1 - odd) * np.exp(np.minimum(log_evidence - np.log(totals).sum(axis=1), 50))
        chance = (odds / (1 + odds))[:, np.newaxis, np.newaxis]
        self._weights = apart * chance + typical * ((1 - chance) / totals[..., np.newaxis])
        return usual

    def update(self, rows: slice | Floats, seen: Floats, noise: Floats) -> Belief:
        """Take in what the `rows` show in this window, with the variance `noise`."""
        means, slow, variances = self._means[rows], self._slow[rows], self._variances[rows]
        weights = self._weights[rows]
        miss = seen[..., np.newaxis] - means
        totals = variances + noise[..., np.newaxis]
        likelihood = _normal(miss, totals)
        chances = weights * likelihood
        support = chances.sum(axis=2)
        chances /= support[..., np.newaxis]
        gains = variances / totals
        gain = _dot(chances, gains)
        mean, between = _moments(chances, means + gains * miss, 0 * gains)
        calm = Belief(mean, gain * noise + between, gain)

        log_factor, jumped = _jumped(*_moments(weights, means, variances), seen, noise)
        odds = _HAZARD * np.exp(np.minimum(log_factor - np.log(support).sum(axis=1), 50))
        jump, feared = ((x / (1 + x))[:, np.newaxis] for x in (odds, _CAUTION * odds))

        stay, leap = (1 - jump)[..., np.newaxis], jump[..., np.newaxis]
        gains = slow / totals
        means = means + gains * miss
        gap = jumped.mean[..., np.newaxis] - means
        self.states[rows, 0] = means + leap * gap
        self.states[rows, 1] = stay * (slow * (1 - gains) + leap * gap**2) + (
            leap * jumped.variance[..., np.newaxis]
        )
        evidence = self._evidence[rows] * (likelihood * (stay / support[..., np.newaxis]) + leap)
        self.states[rows, 2] = evidence / evidence.mean(axis=2, keepdims=True) + _REVIVAL

        mean = calm.mean + jump * (jumped.mean - calm.mean)
        errors = [each.variance + (each.mean - mean) ** 2 for each in (calm, jumped)]
        return Belief(
            mean,
            errors[0] + feared * (errors[1] - errors[0]),
            calm.gain + jump * (jumped.gain - calm.gain),
        )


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
    weights = evidence * ((1 - _APART) * others + _APART * others.mean(axis=2, keepdims=True))
    weights /= weights.sum(axis=2, keepdims=True)
    return weights, np.log(total[:, 0, 0] / evidence.shape[2])


def _normal(miss: Floats, variance: Floats) -> Floats:
    """The density but for a constant, and never quite zero."""
    return np.exp(np.maximum(-0.5 * miss**2 / variance, -60)) / np.sqrt(variance)


def _moments(weights: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    mean = _dot(weights, means)
    return mean, _dot(weights, variances + (means - mean[..., np.newaxis]) ** 2)


def _dot(weights: Floats, values: Floats) -> Floats:
    return np.einsum("ktf,ktf->kt", weights, values)
