"""The `smooth` estimator: positive curves under several priors, averaged by their evidence.

A plain prior, which treats the whole range alike, says where the values lie. A tapered one then
empties the rest of the range unless the reports object. A far mode and point masses are added where
they help. Intervals reach to those of the plain fit. docs/methods.md has the formulas.

Unless a comment gives another reason, the constants here and in the modules used are those with the
least error on the benchmark's tuned populations. Most can move by a third at little cost.
"""

from __future__ import annotations

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._device.resolution import resolution_of
from streamldp._estimate.cells import outside, priors
from streamldp._estimate.cells.channel import LATTICE, STEPS, Channel
from streamldp._estimate.cells.curve import Curve
from streamldp._estimate.cells.inflation import inflated
from streamldp._estimate.cells.latent import FREE, Fit
from streamldp._estimate.cells.length_scale import (
    LENGTHS,
    LengthScaleSearch,
    Posterior,
    averaged,
    fitted,
)
from streamldp._estimate.cells.likelihood import Likelihood
from streamldp._estimate.cells.parts import Parts, Splines, Steps
from streamldp._estimate.cells.pilot import Pilot
from streamldp._estimate.cells.pilot import pilot as first_estimate
from streamldp._estimate.cells.point_masses import Model, with_point_masses

# Up to this many steps each get a mass of their own, which costs no more than splines do.
_MOST_STEPS = 64

# Fewer splines show their corners, and the time grows as the cube of their number.
_FEWEST_SPLINES, _MOST_SPLINES = 32, 96

# Where the reports resolve nothing, g varies over about these shares of the range.
_PLAIN_LENGTH, _TAPERED_LENGTH = 1.0, 1.4

# Prior log odds of tapered tails, and of those with a far mode, over plain ones.
_TAPER_ODDS, _FAR_MODE_ODDS = 3.5, 1.0

# A far mode is sought past this remoteness, 3 interquartile ranges, and is about this wide.
_FAR, _FAR_MODE_WIDTH = 2.0, 0.05

# A plain fit starts with g no lower than this, from where a tail can still grow.
_LOWEST_START = -4.0


def posterior(
    domain: Domain, channel: Channel, counts: Floats, pilot: Pilot | None = None
) -> Curve:
    """A curve of one row. Pass the `pilot` of these counts if it is at hand."""
    pilot = pilot or first_estimate(channel, counts)
    parts = _parts(domain, pilot)
    plain = _plain(parts, parts.laws(channel, domain), counts, pilot)
    model = _averaged(parts, _tapered(parts, plain, pilot), plain)
    model, missed = with_point_masses(domain, channel, model, pilot)
    if model.parts.point_masses:
        plain = _plain_again(plain, model.search.best)
        model = _averaged(model.parts, model.search, plain)
        # Point masses show at every level, which says nothing of how well the rest is resolved.
        points = slice(len(parts.places), -2)
        departures = model.parts.laws(channel, domain)[points] - channel.uniform
        evened = counts - pilot.n * model.posterior.masses[points] @ departures
        pilot = first_estimate(channel, evened)
    return inflated(model, Posterior.of(plain), missed, pilot)


def _parts(domain: Domain, pilot: Pilot) -> Parts:
    """Few steps, or as many splines as the reports can use, closer where the pilot is steep."""
    resolution = resolution_of(domain)
    if resolution and 1 < resolution.count <= _MOST_STEPS:
        return Steps.of(resolution)
    count = min(round(_FEWEST_SPLINES + 1.5 * pilot.resolved), _MOST_SPLINES)
    warp = priors.warp(
        np.maximum(pilot.density, 0), 0.7 / (pilot.resolved + 8), power=0.25, floor=0.5
    )
    ideal = np.interp(np.linspace(0, 1, count), warp, LATTICE)
    return Splines(np.unique(np.rint(ideal * STEPS)) / STEPS)


def _likely_length(pilot: Pilot, longest: float) -> int:
    """The index in LENGTHS that the evidence usually picks when the pilot resolves this much."""
    return int(np.abs(np.log(LENGTHS / longest * (pilot.resolved + 1) ** 0.7)).argmin())


def _plain(parts: Parts, laws: Floats, counts: Floats, pilot: Pilot) -> Fit:
    """One fit under the plain prior, about as smooth as the pilot and starting from it."""
    masses = np.maximum(np.interp(parts.places, LATTICE, pilot.density), 0) * parts.weights
    shares = np.maximum(pilot.outside, 0)
    likelihood = Likelihood.of(laws, counts, parts.room, np.append(masses, shares), pilot.resolved)
    # The pilot as a g: the inverse of softplus, on a scale that is neither of its two extremes.
    relative = masses / parts.room / max(masses.sum(), 1e-3) + 0.01
    guess = relative * min(2, 6 / relative.max())
    start = likelihood.at(guess + np.log(-np.expm1(-guess)), np.minimum(shares, 0.45))
    prior = priors.plain(parts.places).at(LENGTHS[_likely_length(pilot, _PLAIN_LENGTH)])
    return fitted(likelihood, prior, start)


def _plain_again(plain: Fit, tapered: Fit) -> Fit:
    """Under the same prior, with the point masses that the tapered fit has gained."""
    likelihood, point = tapered.likelihood, tapered.point
    shares = point.masses[len(point.latent) :]
    start = likelihood.at(np.maximum(point.latent, _LOWEST_START), shares)
    return fitted(likelihood, plain.prior._replace(free=np.full(len(shares), FREE)), start)


def _tapered(parts: Parts, plain: Fit, pilot: Pilot) -> LengthScaleSearch:
    """Fits whose tails fade unless the reports object."""
    point, shares = plain.point, outside.shrunk(Posterior.of(plain)).masses[-2:]
    family = priors.tapered(parts, point, pilot.resolved, np.where(shares > 0, FREE, 0.0))
    # Tails fall slowly under Gauss-Newton, so they are given a start.
    start = plain.likelihood.at(point.latent - family.remoteness, shares)
    first = _likely_length(pilot, _TAPERED_LENGTH)
    return LengthScaleSearch(plain.likelihood, family, first, start)


def _averaged(parts: Parts, search: LengthScaleSearch, plain: Fit) -> Model:
    """The tapered fits, the plain one and any with a far mode, by their posterior odds."""
    tapered, untapered = search.average(), outside.shrunk(Posterior.of(plain))
    rest = [(untapered, 0.0)]
    if far := _far_mode(parts.places, search, tapered, plain, untapered):
        rest.append((far, _FAR_MODE_ODDS))
    weighed = (each._replace(evidence=each.evidence + odds - _TAPER_ODDS) for each, odds in rest)
    return Model(parts, search, averaged([tapered, *weighed]))


def _far_mode(
    places: Floats, search: LengthScaleSearch, tapered: Posterior, plain: Fit, untapered: Posterior
) -> Posterior | None:
    """The taper lifted where it removed the most mass, if that was more than one deviation."""
    family = search.family
    far = family.remoteness > _FAR
    bells = np.exp(-0.5 * ((places[far, np.newaxis] - places) / _FAR_MODE_WIDTH) ** 2) * far
    removed = bells @ (untapered.masses - tapered.masses)[: len(places)]
    scores = removed / (
        np.linalg.norm(untapered.spread[:, : len(places)] @ bells.T, axis=0) + 1e-12
    )
    if scores.max(initial=0) < 1:
        return None
    lift = np.minimum(1.3 * bells[scores.argmax()], 1)
    latent = (1 - lift) * search.best.point.latent + lift * plain.point.latent
    start = plain.likelihood.at(latent, untapered.masses[len(places) :])
    fit = fitted(plain.likelihood, family.lifted(lift).at(LENGTHS[search.index]), start)
    fit.improve()
    return Posterior.of(fit)
