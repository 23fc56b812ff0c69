"""The distributions near a pooled one, and what reports say about them.

A window's masses are the pool's times exp(a few smooth terms). The terms are functions of a
value's rank in the pool, so empty stretches stay empty, and piles and steps stay where they are.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtri

from streamldp._core.arrays import Floats

TERMS = 8

# Reports are read through the terms' scores, and through more that show what the terms miss:
# finer waves in rank, waves over the range, and the two shares outside it.
_FINER_WAVES = 6
_RANGE_WAVES = 6
CONTRASTS = TERMS + _FINER_WAVES + _RANGE_WAVES + 2

# Ranks stop this short of 0 and 1, so that no tilt can make much of a tail that was never seen.
_EDGE = 0.002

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
    residual: Floats
    """Of the contrasts' means."""
    slopes: Floats
    """Of those means in the terms: (rows, contrasts, terms)."""
    weighed: Floats
    """The slopes, the residual and the rows' further vector, over a report's covariance."""


class Tilts:
    def __init__(self, masses: Floats, places: Floats, laws: Floats, counts: Floats):
        """By part, with below and above last: the pool's masses, where they lie and their laws."""
        self._masses = masses
        order = np.argsort(np.concatenate([places, [-1, 2]]), kind="stable")
        ranks = np.empty(len(masses))
        ranks[order] = np.cumsum(masses[order]) - masses[order] / 2
        # The first two terms are a shift and a stretch of a normal or a log-normal curve.
        score = ndtri(_EDGE + (1 - 2 * _EDGE) * np.clip(ranks, 0, 1))
        waves = np.cos(np.pi * np.outer(np.arange(3, TERMS + _FINER_WAVES + 1), ranks))
        terms = np.vstack([score, score**2, waves])
        terms -= (terms @ masses)[:, np.newaxis]
        terms = _whitening((terms * masses) @ terms.T + 1e-3 * np.eye(len(terms))) @ terms

        gaps = np.gradient(np.sort(places))[np.argsort(np.argsort(places))] + 1e-9
        even = np.concatenate([gaps / gaps.sum(), [0, 0]])
        elsewhere = np.zeros((_RANGE_WAVES + 2, len(masses)))
        elsewhere[:-2, :-2] = np.cos(np.pi * np.outer(np.arange(1, _RANGE_WAVES + 1), places))
        elsewhere *= even
        elsewhere[-2:, -2:] = np.eye(2)
        elsewhere -= np.outer(elsewhere.sum(axis=1), masses)

        law = ((1 - _STRAYS) * masses + _STRAYS * even) @ laws
        scores = np.vstack([terms * masses, elsewhere]) @ laws / law
        fisher = (scores * law) @ scores.T
        whitening = _whitening(fisher + np.diag(1e-3 * fisher.diagonal() + 1e-12))
        self._contrasts = whitening @ scores
        # Combined so that reports tell of each term independently, and the first stays as it is.
        independent = whitening / whitening.diagonal()[:, np.newaxis]
        self.terms: Floats = independent[:TERMS, :TERMS] @ terms[:TERMS]
        self.freedom = float((self._contrasts**2 @ law).sum())
        """How many contrasts differ. With few steps, some repeat the others."""

        self.n = float(counts.sum())
        self._laws = laws
        self._means = laws @ self._contrasts.T
        self._products = (self._means[..., np.newaxis] * self.terms.T[:, np.newaxis]).reshape(
            len(masses), -1
        )
        self._pool_residual = self._contrasts @ counts / counts.sum() - masses @ self._means

    def observed(self, counts: Floats) -> Floats:
        """The contrasts' means, less what the pool's own fit left unexplained."""
        return counts @ self._contrasts.T / counts.sum(axis=1, keepdims=True) - self._pool_residual

    def masses(self, tilt: Floats) -> Floats:
        logs = tilt @ self.terms
        masses = self._masses * np.exp(np.clip(logs, -300, 300))
        return masses / masses.sum(axis=1, keepdims=True)

    def evidence(self, tilt: Floats, observed: Floats, n: Floats, further: Floats) -> Evidence:
        masses = self.masses(tilt)
        means = masses @ self._means
        sides = np.empty((len(n), CONTRASTS, TERMS + 2))
        slopes = (masses @ self._products).reshape(-1, CONTRASTS, TERMS)
        slopes -= means[..., np.newaxis] * (masses @ self.terms.T)[:, np.newaxis]
        residual = observed - means
        sides[..., :TERMS], sides[..., -2], sides[..., -1] = slopes, residual, further

        covariance = self._second_moments(masses)
        covariance -= means[..., np.newaxis] * means[:, np.newaxis]
        covariance.reshape(len(n), -1)[:, :: CONTRASTS + 1] += 1e-3 + _RIDGE / n[:, np.newaxis]
        weighed = np.linalg.solve(covariance, sides)
        both = slopes.transpose(0, 2, 1) @ weighed * n[:, np.newaxis, np.newaxis]
        return Evidence(both[..., :TERMS], both[..., -2], residual, slopes, weighed)

    def as_drawn(self, masses: Floats, weighed_residual: Floats) -> Floats:
        """From the law that values were drawn from, to the values that were drawn.

        Chance makes these differ, and each report tells a little of its own value.
        """
        pulls = weighed_residual @ self._means.T
        pulls -= (pulls * masses).sum(axis=1, keepdims=True)
        masses = masses * np.maximum(1 + pulls, 0.2)
        return masses / masses.sum(axis=1, keepdims=True)

    def variances(self, masses: Floats) -> Floats:
        """Of each term over the values."""
        return masses @ self.terms.T**2 - (masses @ self.terms.T) ** 2

    def spread(self, masses: Floats, covariance: Floats) -> Floats:
        """Vectors whose outer products add up to the masses' covariance, from the tilt's."""
        roots = np.linalg.cholesky(covariance).transpose(0, 2, 1)
        spread = (roots.reshape(-1, TERMS) @ self.terms).reshape(len(masses), TERMS, -1)
        spread -= roots @ (masses @ self.terms.T)[..., np.newaxis]
        spread *= masses[:, np.newaxis]
        return spread

    def _second_moments(self, masses: Floats) -> Floats:
        if len(masses) > _MANY:
            return (masses @ self._squares).reshape(-1, CONTRASTS, CONTRASTS)
        return (self._contrasts * (masses @ self._laws)[:, np.newaxis]) @ self._contrasts.T

    @cached_property
    def _squares(self) -> Floats:
        pairs = self._contrasts[:, np.newaxis] * self._contrasts
        return self._laws @ pairs.reshape(CONTRASTS**2, -1).T


def _whitening(covariance: Floats) -> Floats:
    """Lower triangular, so that each row changes little when the pool does."""
    return lapack.dtrtri(np.linalg.cholesky(covariance), lower=1)[0]
