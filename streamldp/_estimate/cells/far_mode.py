"""A second mode far from most values, which tapered tails would wipe out."""

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells import length_scale
from streamldp._estimate.cells.latent import Fit
from streamldp._estimate.cells.length_scale import LengthScaleSearch, Posterior

# It is looked for past this remoteness, and is about this share of the range wide.
_FAR, _WIDTH = 2.0, 0.05

# Tapering must have removed this many deviations of mass there for a fit to be worth its time.
_WORTH_FITTING = 1.0

# The prior mean of g within the mode.
_CENTRE = -1.5


def far_mode(
    places: Floats, tapered: LengthScaleSearch, found: Posterior, plain: Fit, wary: Posterior
) -> Posterior | None:
    """The tapered prior, lifted where `wary`, the plain fit's account, most exceeds `found`."""
    family = tapered.family
    far = family.remoteness > _FAR
    bells = np.exp(-0.5 * ((places[far, np.newaxis] - places) / _WIDTH) ** 2) * far
    removed = bells @ (wary.masses - found.masses)[:-2]
    scores = removed / (np.linalg.norm(wary.spread[:, :-2] @ bells.T, axis=0) + 1e-12)
    if scores.max(initial=0) < _WORTH_FITTING:
        return None
    lifted = np.minimum(1.3 * bells[scores.argmax()], 1)
    family = family._replace(
        centre=family.centre + lifted * np.maximum(_CENTRE - family.centre, 0),
        trends=family.trends * (1 - lifted),
    )
    latent = (1 - lifted) * tapered.best.point.latent + lifted * plain.point.latent
    start = plain.likelihood.at(latent, wary.masses[-2:])
    fit = length_scale.fitted(
        plain.likelihood, family.at(length_scale.LENGTHS[tapered.rung]), start
    )
    fit.improve()
    return length_scale.account_of(fit)
