"""The `smooth` estimator: positive curves under many priors, averaged by their evidence.

A plain prior, which treats the whole range alike, says where the values lie. A tapered one then
empties the rest of the range unless the reports object. A far mode and piles of equal values are
added where they help. What else could explain the reports is kept, and widens the intervals.

The constants here and in the modules used were chosen on the benchmark's tuned populations. The
error is flat around them: most can move by a third and change it by a few percent.
"""

from __future__ import annotations

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._device.resolution import resolution_of
from streamldp._estimate.cells import detail, length_scale, outside, priors
from streamldp._estimate.cells.channel import LATTICE, STEPS, Channel
from streamldp._estimate.cells.curve import Curve
from streamldp._estimate.cells.far_mode import far_mode
from streamldp._estimate.cells.inflation import curve_of
from streamldp._estimate.cells.latent import FREE, Fit
from streamldp._estimate.cells.length_scale import LengthScaleSearch, Posterior
from streamldp._estimate.cells.likelihood import Likelihood
from streamldp._estimate.cells.parts import Parts, Splines, Steps
from streamldp._estimate.cells.pilot import Pilot
from streamldp._estimate.cells.pilot import pilot as first_estimate
from streamldp._estimate.cells.point_masses import Model, piled

# Up to this many steps each get a mass of their own, which costs no more than hats do.
_MOST_STEPS = 64

_FEWEST_HATS = 32
_MOST_HATS = 96

# Where the reports resolve nothing, g varies over about these shares of the range.
_PLAIN_LENGTH, _TAPERED_LENGTH = 1.0, 1.4

# Before any report is seen, the log odds of tapered tails, and of those with a far mode, over
# untapered ones.
_TAPER_ODDS, _FAR_MODE_ODDS = 3.5, 1.0

# An untapered fit starts with g no lower than this, from where a tail can still grow.
_LOWEST_START = -4.0


def posterior(
    domain: Domain, channel: Channel, counts: Floats, pilot: Pilot | None = None
) -> Curve:
    """A curve of one row. Pass the `pilot` of these counts if it is at hand."""
    pilot = pilot or first_estimate(channel, counts)
    parts = _parts(domain, pilot)
    plain = _plain(parts, parts.laws(channel, domain), counts, pilot)
    wary, shares = outside.settle(length_scale.account_of(plain))
    model, rivals, parts = piled(domain, channel, _tapered(parts, plain, wary, pilot), pilot)
    if model.parts.point_masses:
        wary, shares = outside.settle(_untapered(model))

    account, best = model.account, model.fits.best
    roughness = detail.roughness(best, stepped=isinstance(parts, Steps))
    if isinstance(parts, Steps):
        account = detail.roughened(best, account, roughness)
    if best.likelihood.excess(account.masses) > 1:
        laws = model.parts.laws(channel, domain)
        account, shares = outside.settle(detail.restored(best.likelihood, laws, counts, account))
        return curve_of(model.parts, account, None, [], shares, pilot, roughness)
    account, shares = outside.settle(account, best.prior.free[-2:] > 0, shares)
    return curve_of(parts, account, wary, rivals, shares, pilot, roughness)


def _parts(domain: Domain, pilot: Pilot) -> Parts:
    """Few steps, or else as many hats as the reports can use, closer where the pilot is steep."""
    resolution = resolution_of(domain)
    if resolution and 1 < resolution.count <= _MOST_STEPS:
        return Steps.of(resolution)
    count = min(round(_FEWEST_HATS + 1.5 * pilot.resolved), _MOST_HATS)
    warp = priors.warp(
        np.maximum(pilot.density, 0), 0.7 / (pilot.resolved + 8), power=0.25, floor=0.5
    )
    ideal = np.interp(np.linspace(0, 1, count), warp, LATTICE)
    return Splines(np.unique(np.rint(ideal * STEPS)) / STEPS)


def _plain(parts: Parts, laws: Floats, counts: Floats, pilot: Pilot) -> Fit:
    """One fit under the plain prior, about as smooth as the pilot and starting from it."""
    masses = np.maximum(np.interp(parts.places, LATTICE, pilot.density), 0) * parts.weights
    shares = np.maximum(pilot.outside, 0)
    likelihood = Likelihood.of(laws, counts, parts.room, np.append(masses, shares), pilot.resolved)
    # The pilot as a g: the inverse of softplus, on a scale that is neither of its two extremes.
    relative = masses / parts.room / max(masses.sum(), 1e-3) + 0.01
    guess = relative * min(2, 6 / relative.max())
    start = likelihood.at(guess + np.log(-np.expm1(-guess)), np.minimum(shares, 0.45))
    prior = priors.plain(parts.places).at(length_scale.LENGTHS[_likely_rung(pilot, _PLAIN_LENGTH)])
    return length_scale.fitted(likelihood, prior, start)


def _likely_rung(pilot: Pilot, length: float) -> int:
    return length_scale.rung_near(length * (pilot.resolved + 1) ** -0.7)


def _tapered(parts: Parts, plain: Fit, wary: Posterior, pilot: Pilot) -> Model:
    """Fits whose tails fade unless the reports object. `wary` is the plain fit's account."""
    likelihood, point, shares = plain.likelihood, plain.point, wary.masses[-2:]
    family = priors.tapered(parts, point, pilot.resolved, np.where(shares > 0, FREE, 0.0))
    # Tails fall slowly under Gauss-Newton, so they are given a start.
    start = likelihood.at(point.latent - family.remoteness, shares)
    fits = LengthScaleSearch(likelihood, family, _likely_rung(pilot, _TAPERED_LENGTH), start)
    account = fits.average()
    accounts = [account._replace(evidence=account.evidence + _TAPER_ODDS), wary]
    if second := far_mode(parts.places, fits, account, plain, wary):
        accounts.append(second._replace(evidence=second.evidence + _FAR_MODE_ODDS))
    account = length_scale.averaged(accounts)
    return Model(parts, fits, account._replace(evidence=account.evidence - _TAPER_ODDS))


def _untapered(model: Model) -> Posterior:
    """What takes the plain fit's place once there are piles, which it could not follow."""
    likelihood, point = model.fits.best.likelihood, model.fits.best.point
    shares = point.masses[len(point.latent) :]
    family = priors.untapered(model.parts, model.fits.family)._replace(
        free=np.full(len(shares), FREE)
    )
    start = likelihood.at(np.maximum(point.latent, _LOWEST_START), shares)
    prior = family.at(length_scale.LENGTHS[model.fits.rung])
    return length_scale.account_of(length_scale.fitted(likelihood, prior, start))
