"""Fits of several length scales under one kind of prior, and their Bayesian model average.

Each is weighed by its marginal likelihood, or evidence (MacKay 1992; Hoeting et al. 1999).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.latent import Fit, Prior
from streamldp._estimate.cells.likelihood import Likelihood, Point
from streamldp._estimate.cells.pilot import normalised_exp
from streamldp._estimate.cells.priors import Family

# The shares of the range over which g varies: from all of it to a few steps of the lattice.
LENGTHS = 1.2 * 0.62 ** np.arange(10)

# Evidence is divided by this before averaging: it is approximate, and priors have seen the data.
_TEMPERATURE = 2.5

# A fit stops after this many steps, or once one gains this little χ². That is enough to rank it.
_MOST_STEPS, _ROUGHLY_CONVERGED = 4, 3.0

# The best fit goes on until a step gains this little, which lowers the errors by 3%.
_CONVERGED = 0.3

# A fit with less weight than this adds nothing to the average's covariance, which saves time.
_NEGLIGIBLE = 0.02


class Posterior(NamedTuple):
    """A normal approximation, for the masses."""

    masses: Floats
    spread: Floats
    """Rows whose outer products add up to the masses' covariance."""
    evidence: float

    @staticmethod
    def of(fit: Fit) -> Posterior:
        return Posterior(fit.point.masses, fit.spread(), fit.evidence)


def fitted(likelihood: Likelihood, prior: Prior, start: Point, to_beat: float = -np.inf) -> Fit:
    """Roughly converged, unless it has no hope of the evidence `to_beat`."""
    fit = Fit(likelihood, prior, start)
    for _ in range(_MOST_STEPS):
        hopeless = max(fit.evidence + fit.movement / 2, fit.promise) < to_beat
        if hopeless or fit.movement < _ROUGHLY_CONVERGED:
            break
        fit.improve()
    return fit


class LengthScaleSearch:
    """Fits from LENGTHS[first] in both directions, until the evidence falls."""

    def __init__(self, likelihood: Likelihood, family: Family, first: int, start: Point):
        self.family, self.index = family, first
        self._fits = fits = {first: fitted(likelihood, family.at(LENGTHS[first]), start)}
        for step in (1, -1):
            while (index := self.index + step) not in fits and 0 <= index < len(LENGTHS):
                prior, best = family.at(LENGTHS[index]), self.best
                fits[index] = fitted(likelihood, prior, best.point, to_beat=best.evidence)
                if fits[index].evidence >= best.evidence:
                    self.index = index
        for _ in range(_MOST_STEPS):
            if self.best.movement > _CONVERGED:
                self.best.improve()

    @property
    def best(self) -> Fit:
        return self._fits[self.index]

    def average(self) -> Posterior:
        return averaged([Posterior.of(fit) for fit in self._fits.values()])


def averaged(posteriors: Sequence[Posterior]) -> Posterior:
    """The mean and covariance of their mixture."""
    evidences = np.array([each.evidence for each in posteriors])
    chances = normalised_exp(evidences / _TEMPERATURE)
    masses = chances @ [each.masses for each in posteriors]
    spread = [
        chance**0.5 * rows
        for chance, each in zip(chances.tolist(), posteriors, strict=True)
        if chance > _NEGLIGIBLE
        for rows in (each.spread, (each.masses - masses)[np.newaxis])
    ]
    return Posterior(masses, np.concatenate(spread), evidences.max())
