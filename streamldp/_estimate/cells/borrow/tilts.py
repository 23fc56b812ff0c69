"""The distributions near a pooled one, and what reports say about them.

A window's masses are the pool's times exp(a few smooth terms). The terms are functions of a
value's rank in the pool, so empty stretches stay empty, and piles and steps stay where they are.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtri

from streamldp._core.arrays import Floats, Mask
from streamldp._estimate.cells.parts import Parts

# More were no more accurate, even for large windows.
TERMS = 8

# Reports are read through the terms' scores, and through more that show what the terms miss:
# finer waves, waves over the whole range, and the two shares outside it.
_FINER_WAVES = 6
_RANGE_WAVES = 6
CONTRASTS = TERMS + _FINER_WAVES + _RANGE_WAVES + 2

# Ranks stop this short of 0 and 1, so that no tilt can make much of a tail that was never seen.
_EDGE = 0.002

# Waves run along an axis this far from the ranks towards the range, so that long tails get some.
# On it, a pile or a share outside the range is as wide as the second.
_EVENNESS = 0.35
_POINT_WIDTH = 0.02

# The slope of the pool is taken over this share of the range, which passes over its noise.
_SLIDE_BLUR = 0.015

# What a term adds to the earlier ones is scaled up to a variance of 1, unless it is below this.
_REDUNDANT = 0.03

# Unbounded, a term that matters only in a thin tail would let noise blow that tail up.
_STEEPEST = 6.0

# As if this share of the values were spread evenly, so that no code is quite unexpected.
_STRAYS = 0.02

# Keeps one rare report in a small window from passing for much evidence.
_RIDGE = 2.0

# With more rows than this, it pays to tabulate the contrasts' products by part.
_MANY = 48


class Evidence(NamedTuple):
    """What each row's reports say, to first order around some tilt."""

    information: Floats
    """(rows, terms, terms)."""
    score: Floats
    root: Floats
    """Of the covariance of one report's contrasts. The next two are divided by it."""
    residual: Floats
    """Of the contrasts' means."""
    slopes: Floats
    """Of those means in the terms: (rows, terms, contrasts)."""


class Tilted(NamedTuple):
    """Estimates, a row for each."""

    masses: Floats
    covariance: Floats
    """Of the terms."""
    finer: Floats
    """The variance of each tilt that is finer than the terms."""
    borrowed: Floats

    def of(self, rows: slice | Mask) -> Tilted:
        return Tilted._make(each[rows] for each in self)


class Tilts:
    def __init__(self, parts: Parts, masses: Floats, laws: Floats, counts: Floats):
        """The pool's `masses` were fitted to its `counts`. `laws` are those of the parts."""
        self._masses = masses
        terms = _terms(parts, masses)
        even = np.zeros(len(masses))
        even[: len(parts.places)] = parts.weights
        elsewhere = np.zeros((_RANGE_WAVES + 2, len(masses)))
        elsewhere[:-2, : len(parts.places)] = _waves(1, _RANGE_WAVES, parts.places) * parts.weights
        elsewhere[-2:, -2:] = np.eye(2)
        elsewhere -= np.outer(elsewhere.sum(axis=1), masses)

        law = ((1 - _STRAYS) * masses + _STRAYS * even) @ laws
        scores = np.vstack([terms * masses, elsewhere]) @ laws / law
        fisher = (scores * law) @ scores.T
        self._contrasts = _whitening(fisher + np.diag(1e-3 * fisher.diagonal() + 1e-12)) @ scores
        # Combined so that reports tell of each about independently. The first stays as it is.
        apart = _whitening(
            fisher[:TERMS, :TERMS] + (_REDUNDANT * fisher[0, 0] + 1e-12) * np.eye(TERMS)
        )
        self.terms: Floats = apart / apart.diagonal()[:, np.newaxis] @ terms[:TERMS]
        self.freedom = float((self._contrasts**2 @ law).sum())
        """How many contrasts differ. With few steps, some repeat the others."""

        self.n = float(counts.sum())
        self._laws = laws
        self._means = laws @ self._contrasts.T
        self._unexplained = counts / self.n - masses @ laws

    def observed(self, counts: Floats) -> Floats:
        """The contrasts' means, less what the pool's own fit left unexplained."""
        means = counts @ self._contrasts.T / counts.sum(axis=1, keepdims=True)
        return means - self._contrasts @ self._unexplained

    def sharpest_miss(self, masses: Floats, counts: Floats, gain: Floats) -> Floats:
        """In standard errors, the most that any one part is off. It shows a pile come or go."""
        n, law = counts.sum(axis=1, keepdims=True), masses @ self._laws
        weights = 1 / (np.maximum(law, 0) + _RIDGE / n)
        pulls = ((counts / n - law - self._unexplained) * weights) @ self._laws.T
        variances = weights @ self._laws.T**2 - ((weights * law) @ self._laws.T) ** 2
        # The fitted terms have taken up some of the noise, and as much of a pile.
        fitted = (gain * (2 - gain)) @ (self._means - self._masses @ self._means)[:, :TERMS].T ** 2
        variances = np.maximum(variances - fitted, 0.4 * variances) * np.maximum(
            1 - n / self.n, 0.5
        )
        return (np.abs(pulls) * np.sqrt(n / np.maximum(variances, 1 / n))).max(axis=1)

    def masses(self, tilt: Floats) -> Floats:
        logs = tilt @ self.terms
        masses = self._masses * np.exp(np.clip(logs, -300, 300))
        return masses / masses.sum(axis=1, keepdims=True)

    def evidence(self, tilt: Floats, observed: Floats, n: Floats) -> Evidence:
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
        root, divided = np.split(np.linalg.cholesky(table)[..., :CONTRASTS], [CONTRASTS], axis=1)
        slopes = divided[:, :-1]
        products = slopes @ divided.transpose(0, 2, 1) * n[:, np.newaxis, np.newaxis]
        return Evidence(products[..., :-1], products[..., -1], root, divided[:, -1], slopes)

    def as_drawn(self, masses: Floats, root: Floats, residual: Floats) -> Floats:
        """From the law that values were drawn from, to the values that were drawn.

        Chance makes these differ, and each report tells a little of its own value.
        """
        weighed = residual.copy()
        for last in reversed(range(CONTRASTS)):
            weighed[:, last] /= root[:, last, last]
            weighed[:, :last] -= root[:, last, :last] * weighed[:, last, np.newaxis]
        pulls = weighed @ self._means.T
        pulls -= (pulls * masses).sum(axis=1, keepdims=True)
        masses = masses * np.maximum(1 + pulls, 0.2)
        return masses / masses.sum(axis=1, keepdims=True)

    def variances(self, masses: Floats) -> Floats:
        """Of each term over the values."""
        return masses @ self.terms.T**2 - (masses @ self.terms.T) ** 2

    def spread(self, tilted: Tilted) -> Floats:
        """Vectors whose outer products add up to the masses' covariance, from the tilt's."""
        masses, roots = tilted.masses, np.linalg.cholesky(tilted.covariance).transpose(0, 2, 1)
        spread = (roots.reshape(-1, TERMS) @ self.terms).reshape(len(masses), TERMS, -1)
        spread -= roots @ (masses @ self.terms.T)[..., np.newaxis]
        spread *= masses[:, np.newaxis]
        return spread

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
    """The terms and the finer waves by part, about orthonormal over the pool's values."""
    places = np.concatenate([parts.places, [pile.place for pile in parts.point_masses], [-1, 2]])
    order = np.argsort(places, kind="stable")

    def ranks(sizes: Floats) -> Floats:
        found = np.empty(len(sizes))
        found[order] = np.cumsum(sizes[order]) - sizes[order] / 2
        return np.clip(found / sizes.sum(), 0, 1)

    # This and its square shift and stretch a normal curve, or a log-normal one on its log scale.
    score = ndtri(_EDGE + (1 - 2 * _EDGE) * ranks(masses))
    widths = np.append(parts.weights, np.full(len(masses) - len(parts.weights), _POINT_WIDTH))
    axis = ranks(masses ** (1 - _EVENNESS) * widths**_EVENNESS)
    waves = _waves(3, TERMS + _FINER_WAVES - 3, axis)
    terms = np.vstack([score, score**2, _slide(parts.places, masses), waves])
    terms -= (terms @ masses)[:, np.newaxis]
    terms = _whitening((terms * masses) @ terms.T + _REDUNDANT * np.eye(len(terms))) @ terms
    terms = terms.clip(-_STEEPEST, _STEEPEST)
    return terms - (terms @ masses)[:, np.newaxis]


def _slide(places: Floats, masses: Floats) -> Floats:
    """The term that moves every peak a little to the right: minus the slope of the log density."""
    distances = (places[:, np.newaxis] - places) / _SLIDE_BLUR
    near = np.exp(-0.5 * np.minimum(distances**2, 100)) * masses[: len(places)]
    heights = near.sum(axis=1)
    slide = np.zeros(len(masses))
    slide[: len(places)] = (near * distances).sum(axis=1) / (heights + 0.01 * heights.max() + 1e-9)
    return slide / np.sqrt(slide**2 @ masses + 1e-4)


def _waves(first: int, count: int, unit: Floats) -> Floats:
    return np.cos(np.pi * np.outer(np.arange(first, first + count), unit))


def _whitening(covariance: Floats) -> Floats:
    """Lower triangular, so that each row changes little when the pool does."""
    return lapack.dtrtri(np.linalg.cholesky(covariance), lower=1)[0]
