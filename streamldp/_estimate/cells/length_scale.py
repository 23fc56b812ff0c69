"""Fits of many smoothnesses under one kind of prior, averaged by their evidence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.latent import Fit, Prior
from streamldp._estimate.cells.likelihood import Likelihood, Point
from streamldp._estimate.cells.pilot import normalised_exp
from streamldp._estimate.cells.priors import Family

# The rungs: the shares of the range over which g varies.
LENGTHS = 1.2 * 0.62 ** np.arange(10)

# Evidence is divided by this before averaging: it is approximate, and priors have seen the data.
_TEMPERATURE = 2.5

# Fits climb the ladder roughly converged, and those that carry weight are then polished.
_CLIMBING_STEPS = 4
_POLISHING_STEPS = 4
_ROUGHLY_CONVERGED = 3.0
_WORTH_POLISHING = 0.1

# A fit with less weight than this is left out of the average.
_NEGLIGIBLE = 0.02


class Posterior(NamedTuple):
    """One explanation of the reports."""

    masses: Floats
    spread: Floats
    """Rows whose outer products add up to the masses' covariance."""
    evidence: float


def fitted(likelihood: Likelihood, prior: Prior, start: Point, to_beat: float = -np.inf) -> Fit:
    """Roughly converged, unless it has no hope of the evidence `to_beat`."""
    fit = Fit(likelihood, prior, start)
    for _ in range(_CLIMBING_STEPS):
        hopeless = max(fit.evidence + fit.movement / 2, fit.promise) < to_beat
        if hopeless or fit.movement < _ROUGHLY_CONVERGED:
            break
        fit.improve()
    return fit


class LengthScaleSearch:
    """Fits by rung, from `first` in both directions until the evidence falls."""

    def __init__(self, likelihood: Likelihood, family: Family, first: int, start: Point):
        self.family = family
        self._fits = fits = {first: fitted(likelihood, family.at(LENGTHS[first]), start)}
        best = fits[first].evidence
        for step in (1, -1):
            rung = first
            while 0 <= rung + step < len(LENGTHS) and fits[rung].evidence >= best:
                prior = family.at(LENGTHS[rung + step])
                fits[rung + step] = fitted(likelihood, prior, fits[rung].point, to_beat=best)
                rung += step
                best = max(best, fits[rung].evidence)

    @property
    def rung(self) -> int:
        """That of the most evidence."""
        return max(self._fits, key=lambda rung: self._fits[rung].evidence)

    @property
    def best(self) -> Fit:
        return self._fits[self.rung]

    def average(self) -> Posterior:
        """After some further steps for the fits that most need them."""
        fits = list(self._fits.values())
        for _ in range(_POLISHING_STEPS):
            evidences, movements = np.array([(fit.evidence, fit.movement) for fit in fits]).T
            needs = normalised_exp((evidences + movements / 4) / _TEMPERATURE)
            needs *= np.minimum(movements, _ROUGHLY_CONVERGED)
            if needs.max() < _WORTH_POLISHING:
                break
            fits[needs.argmax()].improve()
        least = self.best.evidence + _TEMPERATURE * math.log(_NEGLIGIBLE)
        return averaged([account_of(fit) for fit in fits if fit.evidence >= least])


def rung_near(length: float) -> int:
    return int(np.abs(np.log(LENGTHS / length)).argmin())


def account_of(fit: Fit) -> Posterior:
    return Posterior(fit.point.masses, fit.spread(), fit.evidence)


def averaged(accounts: Sequence[Posterior]) -> Posterior:
    evidences = np.array([each.evidence for each in accounts])
    chances = normalised_exp(evidences / _TEMPERATURE)
    masses = chances @ [each.masses for each in accounts]
    spread = [
        chance**0.5 * rows
        for chance, each in zip(chances.tolist(), accounts, strict=True)
        if chance > _NEGLIGIBLE
        for rows in (each.spread, (each.masses - masses)[np.newaxis])
    ]
    return Posterior(masses, np.concatenate(spread), evidences.max())
