"""Add piles of equal values to a smooth model, one by one, while the evidence is for them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamldp._device.domain import Domain
from streamldp._estimate.cells import length_scale, point_mass_scan, priors
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.latent import FREE
from streamldp._estimate.cells.length_scale import LengthScaleSearch, Posterior
from streamldp._estimate.cells.parts import Parts, Splines, point_mass_laws
from streamldp._estimate.cells.pilot import Pilot

# Each costs a ladder of fits. A comb of more is left to `detail.restored`.
_MOST_PILES = 3

# A false pile spoils the curve, so one needs these log odds and this many deviations of mass.
_SURE_ODDS, _SURE_Z = 4.0, 3.5

# Where the curve has a spike at an anchor anyway, little is lost, and these log odds are enough.
_SPIKE_ODDS = 0.5

# Least squares makes too much of a few reports that agree, so a pile needs this many values.
_FEWEST_VALUES = 25

# Between these log odds, the account that lost still widens the intervals.
_CLOSE_CALL = (-3.0, 10.0)


class Model(NamedTuple):
    parts: Parts
    fits: LengthScaleSearch
    account: Posterior


class Piled(NamedTuple):
    model: Model
    rivals: list[Posterior]
    parts: Parts
    """The model's, with the pile that only a alternative has, if any."""


def piled(domain: Domain, channel: Channel, model: Model, pilot: Pilot) -> Piled:
    rivals: list[Posterior] = []
    while isinstance(model.parts, Splines) and len(model.parts.point_masses) < _MOST_PILES:
        suspect = point_mass_scan.suspect(domain, channel, model.parts, model.fits.best, pilot.blur)
        trial = suspect and _trial(domain, channel, model, suspect, pilot)
        if suspect is None or trial is None:
            break
        masses, spread, evidence = trial.account
        odds = evidence - model.account.evidence + suspect.log_odds
        sure = odds > _SURE_ODDS and masses[-3] > _SURE_Z * np.linalg.norm(spread[:, -3])
        spike = suspect.pile.anchored and suspect.latent is not None and odds > _SPIKE_ODDS
        if not (sure or spike) or masses[-3] * pilot.n < _FEWEST_VALUES:
            return Piled(model, [*rivals, trial.account], trial.parts)
        if odds < _CLOSE_CALL[1]:
            rivals.append(model.account)
        if suspect.pile.anchored:
            pile = point_mass_scan.located(
                domain, channel, suspect.pile, trial.fits.best, pilot.blur
            )
            trial = trial._replace(
                parts=Splines(model.parts.places, (*model.parts.point_masses, pile))
            )
        model = trial
    return Piled(model, rivals, model.parts)


def _trial(
    domain: Domain, channel: Channel, model: Model, suspect: point_mass_scan.Suspect, pilot: Pilot
) -> Model | None:
    """The model with one more pile, unless its odds are remote."""
    parts, best, pile = model.parts, model.fits.best, suspect.pile
    count, even = len(parts.places), model.account.evidence - suspect.log_odds
    likelihood = best.likelihood.with_pile(suspect.law)
    shares = np.concatenate([best.point.masses[count:-2], [suspect.mass], best.point.masses[-2:]])
    start = likelihood.at(best.point.latent if suspect.latent is None else suspect.latent, shares)
    family = model.fits.family._replace(free=np.append(FREE, best.prior.free))
    if suspect.latent is not None:
        family = priors.tapered(parts, start, pilot.resolved, family.free)
    # A curve that need not mimic the pile can be smoother.
    rung, least = max(model.fits.rung - 1, 0), even + _CLOSE_CALL[0]
    fit = length_scale.fitted(
        likelihood, family.at(length_scale.LENGTHS[rung]), start, to_beat=least
    )
    if fit.point.masses[-3] <= 0:
        return None
    # A large pile that is a little out of place fits badly, and is still worth moving.
    if fit.evidence < least and (pile.anchored or suspect.latent is None):
        return None
    if not pile.anchored:
        pile = point_mass_scan.located(domain, channel, pile, fit, pilot.blur)
        (law,) = point_mass_laws(channel, domain, np.array([pile.place]))
        likelihood = best.likelihood.with_pile(law)
    fits, account = model.fits, length_scale.account_of(fit)
    if not least <= fit.evidence <= even:
        start = likelihood.at(fit.point.latent, fit.point.masses[count:])
        family = priors.tapered(parts, start, pilot.resolved, family.free)
        fits = LengthScaleSearch(likelihood, family, rung, start)
        account = fits.average()
    if account.evidence < least or account.masses[-3] <= 0:
        return None
    return Model(Splines(parts.places, (*parts.point_masses, pile)), fits, account)
