"""The distributions near a baseline, and what reports say about them.

A window's masses are the baseline's times exp(a few smooth terms): an exponential tilt, as in the
density ratio model. The terms are functions of a value's rank in the baseline, so empty stretches
stay empty, and point masses and steps stay where they are.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtri

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.borrow import incidents
from streamldp._estimate.cells.borrow.baseline import Baseline
from streamldp._estimate.cells.parts import Parts

# More were no more accurate, even for large windows.
TERMS = 8

# Reports are reduced to the terms' scores, and to more that show what the terms miss: those of
# waves over the whole range, and of the two shares outside it. More earned under 1%.
_RANGE_WAVES = 6
CONTRASTS = TERMS + _RANGE_WAVES + 2

# Ranks stop this short of 0 and 1, so that no tilt can make much of a tail that was never seen.
_EDGE = 0.002

# Waves run along an axis this far from the ranks towards the range, so that long tails get some.
# On it, a point mass or a share outside the range is as wide as the second.
_EVENNESS = 0.35
_POINT_WIDTH = 0.02

# What a term adds to the earlier ones is scaled up to a variance of 1, unless it is below this.
_REDUNDANT = 0.03

# Unbounded, a term that matters only in a thin tail would let noise blow that tail up.
_STEEPEST = 6.0

# Keeps one rare report in a small window from passing for much evidence.
_RIDGE = 2.0

# The least part of a share that the tilts are taken to leave: their gains are approximate.
_LEAST_LEFT = 0.3

# With more rows than this, it pays to tabulate the contrasts' products by part.
_MANY = 48


class Linearisation(NamedTuple):
    """What each row's reports say, to first order around some tilt."""

    information: Floats
    """(rows, terms, terms)."""
    score: Floats
    residual: Floats
    """Of the contrasts' means."""
    slopes: Floats
    """Of those means in the terms: (rows, terms, contrasts)."""


class TiltModel:
    """The tilts of one baseline. The small ridges here only keep matrices invertible."""

    def __init__(self, baseline: Baseline):
        self.baseline = baseline
        parts, masses, law = baseline.curve.parts, baseline.masses, baseline.law
        terms = _terms(parts, masses)
        elsewhere = np.zeros((_RANGE_WAVES + 2, len(masses)))
        elsewhere[:-2, : len(parts.places)] = _waves(1, _RANGE_WAVES, parts.places) * parts.weights
        elsewhere[-2:, -2:] = np.eye(2)
        elsewhere -= np.outer(elsewhere.sum(axis=1), masses)

        scores = np.vstack([terms * masses, elsewhere]) @ baseline.laws / law
        fisher = (scores * law) @ scores.T
        self._contrasts = _whitening(fisher + np.diag(1e-3 * fisher.diagonal() + 1e-12)) @ scores
        # Combined so that reports tell of each about independently. The first stays as it is.
        apart = _whitening(
            fisher[:TERMS, :TERMS] + (_REDUNDANT * fisher[0, 0] + 1e-12) * np.eye(TERMS)
        )
        self.terms: Floats = apart / apart.diagonal()[:, np.newaxis] @ terms
        self.freedom = float((self._contrasts**2 @ law).sum())
        """How many contrasts differ. With few steps, some repeat the others."""

        self.n = float(baseline.counts.sum())
        self.bumps = incidents.bumps(parts)
        self._masses, self._laws = masses, baseline.laws
        self._means = self._laws @ self._contrasts.T
        self._unexplained = baseline.counts / self.n - masses @ self._laws

    def observed(self, counts: Floats) -> Floats:
        """The contrasts' means, less what the baseline's own fit left unexplained."""
        means = counts @ self._contrasts.T / counts.sum(axis=1, keepdims=True)
        return means - self._contrasts @ self._unexplained

    def contrasts_of(self, masses: Floats) -> Floats:
        return masses @ self._means

    def mixed(self, masses: Floats, shares: Floats) -> Floats:
        """Once these `shares` of each row have moved to the bumps."""
        return masses * (1 - shares.sum(axis=1, keepdims=True)) + shares @ self.bumps

    def excess(
        self, targets: Floats, masses: Floats, counts: Floats, gain: Floats
    ) -> tuple[Floats, Floats]:
        """Score tests (Rao 1948) of whether a share of each row's `masses` has moved to a target.

        Returns that share in standard errors, and those errors. Tilts were fitted with this `gain`.
        """
        n, scores = counts.sum(axis=1, keepdims=True), targets @ self.baseline.scores
        means = self._laws @ scores.T
        expected = masses @ means
        residuals = counts @ scores.T / n - expected - scores @ self._unexplained
        slopes = np.maximum(np.einsum("tp,pt->t", targets, means) - expected, 1e-9)
        # With the last term, a single rare report is worth one standard error at most.
        variances = masses @ (self._laws @ scores.T**2) - expected**2 + scores.max(axis=1) ** 2 / n
        # The tilts have taken up part of the noise, and as much of the share.
        fitted = gain @ ((targets - self._masses) @ self._means)[:, :TERMS].T ** 2
        left = np.maximum(1 - fitted * variances / slopes**2, _LEAST_LEFT)
        deviations = np.sqrt(np.maximum(variances, 1e-18) * left / n)
        return residuals / deviations, deviations / (slopes * left)

    def masses(self, tilt: Floats) -> Floats:
        logs = tilt @ self.terms
        masses = self._masses * np.exp(np.clip(logs, -300, 300))
        return masses / masses.sum(axis=1, keepdims=True)

    def linearised(self, tilt: Floats, observed: Floats, n: Floats) -> Linearisation:
        """By the generalised method of moments, with the contrasts' covariance under each tilt."""
        masses = self.masses(tilt)
        means = masses @ self._means
        # Factorising the covariance with these rows below it divides them by its root on the way.
        size = CONTRASTS + TERMS + 1
        table = np.zeros((len(n), size, size))
        table[:, :-1, :CONTRASTS] = self._second_moments(masses)
        both = np.column_stack([means, masses @ self.terms.T])
        table[:, :-1, :CONTRASTS] -= both[..., np.newaxis] * means[:, np.newaxis]
        table[:, -1, :CONTRASTS] = observed - means
        diagonal = table.reshape(len(n), -1)[:, :: size + 1]
        diagonal[:, :CONTRASTS] += 1e-3 + _RIDGE / n[:, np.newaxis]
        diagonal[:, CONTRASTS:] = 1e30
        divided: Any = np.linalg.cholesky(table)[:, CONTRASTS:, :CONTRASTS]
        slopes = divided[:, :-1]
        products = slopes @ divided.transpose(0, 2, 1) * n[:, np.newaxis, np.newaxis]
        return Linearisation(products[..., :-1], products[..., -1], divided[:, -1], slopes)

    def _second_moments(self, masses: Floats) -> Floats:
        """The means of the contrasts and then the terms, each times each contrast."""
        if len(masses) > _MANY:
            return (masses @ self._products).reshape(len(masses), -1, CONTRASTS)
        squares = (self._contrasts * (masses @ self._laws)[:, np.newaxis]) @ self._contrasts.T
        return np.hstack([squares, (self.terms * masses[:, np.newaxis]) @ self._means])

    @cached_property
    def _products(self) -> Floats:
        """`_second_moments` for each part by itself."""
        pairs = (self._contrasts[:, np.newaxis] * self._contrasts).reshape(CONTRASTS**2, -1)
        mixed = self.terms.T[..., np.newaxis] * self._means[:, np.newaxis]
        return np.hstack([self._laws @ pairs.T, mixed.reshape(len(mixed), -1)])


def _terms(parts: Parts, masses: Floats) -> Floats:
    """By part, and about orthonormal over the baseline's values."""
    places = np.concatenate([parts.places, [each.place for each in parts.point_masses], [-1, 2]])
    order = np.argsort(places, kind="stable")

    def ranks(sizes: Floats) -> Floats:
        found = np.empty(len(sizes))
        found[order] = np.cumsum(sizes[order]) - sizes[order] / 2
        return np.clip(found / sizes.sum(), 0, 1)

    # This and its square shift and stretch a normal curve, or a log-normal one on its log scale.
    score = ndtri(_EDGE + (1 - 2 * _EDGE) * ranks(masses))
    widths = np.append(parts.weights, np.full(len(masses) - len(parts.weights), _POINT_WIDTH))
    axis = ranks(masses ** (1 - _EVENNESS) * widths**_EVENNESS)
    terms = np.vstack([score, score**2, _waves(3, TERMS - 2, axis)])
    terms -= (terms @ masses)[:, np.newaxis]
    terms = _whitening((terms * masses) @ terms.T + _REDUNDANT * np.eye(len(terms))) @ terms
    terms = terms.clip(-_STEEPEST, _STEEPEST)
    return terms - (terms @ masses)[:, np.newaxis]


def _waves(first: int, count: int, unit: Floats) -> Floats:
    return np.cos(np.pi * np.outer(np.arange(first, first + count), unit))


def _whitening(covariance: Floats) -> Floats:
    """Lower triangular, so that each row changes little when the baseline does."""
    return lapack.dtrtri(np.linalg.cholesky(covariance), lower=1)[0]
