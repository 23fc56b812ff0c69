"""Many equal values: point masses where the reports show them, and bounds where they cannot.

A score test (Rao 1948) at each lattice point asks how much mass the smooth fit may have missed
there. The likeliest point gets a fit of its own, which stays if its marginal likelihood is higher.
Anchors are places where values often heap, and which are known exactly: zero, the range's ends and
the thresholds.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._device.resolution import resolution_of
from streamldp._estimate.cells import priors
from streamldp._estimate.cells.channel import LATTICE, STEPS, Channel
from streamldp._estimate.cells.latent import FREE, Fit
from streamldp._estimate.cells.length_scale import LENGTHS, LengthScaleSearch, Posterior, fitted
from streamldp._estimate.cells.parts import Parts, PointMass, Splines, point_mass_laws
from streamldp._estimate.cells.pilot import Pilot

# Each costs a search over length scales. Further ones only widen the intervals.
_MOST_POINT_MASSES = 4

# Prior log odds of a point mass: at the low end or zero, where it is as likely as not; at the high
# end or a threshold; and at the likeliest other place, which has been picked from many.
_ZERO_ODDS, _ANCHOR_ODDS, _SCANNED_ODDS = 0.0, -2.0, -4.0

# The score test's log odds that earn a fit. They run low, since the curve has bent to fit the mass.
_WORTH_FITTING = -0.3

# A point mass needs this share of the fit close by, unless its score is this many deviations.
_LEAST_NEARBY, _CERTAIN_Z = 0.02, 4.0

# A spike of this share is tried as a point mass whatever its score.
_LEAST_SPIKE = 0.03

# A false point mass spoils the curve, so one needs these log odds and deviations of mass. At zero
# the curve would have a spike in its place, so little is lost.
_SURE, _SURE_AT_ZERO = (4.0, 3.5), (1.0, 2.5)

# Least squares makes too much of a few reports that agree.
_FEWEST_VALUES = 25

# A point mass may be anywhere that raises χ² by less than this: three deviations.
_PLAUSIBLE = 9.0


class Model(NamedTuple):
    parts: Parts
    search: LengthScaleSearch
    posterior: Posterior


class Missed(NamedTuple):
    """At each lattice point, an estimate of the point mass that a fit lacks."""

    mass: Floats
    deviation: Floats


class _Candidates(NamedTuple):
    """The lattice's points, and then the anchors."""

    places: Floats
    laws: Floats
    prior_odds: Floats


class _Candidate(NamedTuple):
    point_mass: PointMass
    law: Floats
    prior_odds: float
    mass: float
    z: float


def with_point_masses(
    domain: Domain, channel: Channel, model: Model, pilot: Pilot
) -> tuple[Model, Missed]:
    """Forward selection: add one at a time, while the evidence is for it."""
    while True:
        missed = _score_tests(model.search.best, _candidates(domain, channel).laws)
        candidate = _likeliest(_candidates(domain, channel), model, missed, pilot.blur)
        larger = candidate and _extended(domain, channel, model, candidate, pilot)
        if not larger:
            return model, Missed(missed.mass[: len(LATTICE)], missed.deviation[: len(LATTICE)])
        model = larger


def _likeliest(
    candidates: _Candidates, model: Model, missed: Missed, blur: float
) -> _Candidate | None:
    parts, (places, laws, prior_odds) = model.parts, candidates
    if not isinstance(parts, Splines) or len(parts.point_masses) == _MOST_POINT_MASSES:
        return None
    near = np.abs(places[:, np.newaxis] - parts.places) < 2 * max(blur, 1 / STEPS)
    nearby, z = near @ model.posterior.masses[: len(parts.places)], missed.mass / missed.deviation
    # A fit that mimics a point mass with a spike leaves little for the test to find.
    spikes = np.interp(places, parts.places, parts.spikes(model.posterior.masses))
    z = np.where(spikes > _LEAST_SPIKE, np.maximum(z, _CERTAIN_Z), z)
    odds = z * np.abs(z) / 2 + prior_odds
    odds[(nearby < _LEAST_NEARBY) & (z < _CERTAIN_Z)] = -np.inf
    for known in parts.point_masses:
        odds[np.abs(places - known.place) <= known.reach + 0.5 / STEPS] = -np.inf
    # Spikes come first, the largest of them, since only a few point masses are tried.
    largest = np.where(odds > -np.inf, spikes, 0)
    best = int((largest if largest.max() > _LEAST_SPIKE else odds).argmax())
    if odds[best] < _WORTH_FITTING:
        return None
    # The test cannot tell an anchor from a point within the blur of it.
    anchored = prior_odds > _SCANNED_ODDS
    alike = anchored & (np.abs(places - places[best]) < max(blur, 1.5 / STEPS)) & (odds > -np.inf)
    if alike.any():
        best = int(np.where(alike, odds, -np.inf).argmax())
    mass = float(np.clip(missed.mass[best], spikes[best], 0.9 * nearby[best]))
    point_mass = PointMass(float(places[best]), 0.0, bool(anchored[best]))
    return _Candidate(point_mass, laws[best], prior_odds[best], mass, z[best])


def _score_tests(fit: Fit, laws: Floats) -> Missed:
    """The mass to move to each law and its deviation, by one step with the fit free to respond."""
    likelihood = fit.likelihood
    left_over = -fit.point.masses @ likelihood.residuals
    moves = laws * likelihood.scales
    moves += left_over - likelihood.observed * likelihood.scales
    absorbed = moves @ (fit.spread() @ likelihood.residuals).T
    information = np.einsum("ij,ij->i", moves, moves) - (absorbed**2).sum(axis=1)
    variances = 1 / np.maximum(information, 1e-9)
    return Missed(moves @ left_over * variances, np.sqrt(variances))


def _extended(
    domain: Domain, channel: Channel, model: Model, candidate: _Candidate, pilot: Pilot
) -> Model | None:
    """The model with one more point mass, if the reports are sure of it."""
    parts, best, count = model.parts, model.search.best, len(model.parts.places)
    to_beat = model.posterior.evidence - candidate.prior_odds
    likelihood = best.likelihood.with_point_mass(candidate.law)
    shares = np.insert(best.point.masses[count:], -2, candidate.mass)
    start = likelihood.at(best.point.latent, shares)
    # A curve that need not mimic the point mass can be smoother.
    index = max(model.search.index - 1, 0)
    family = model.search.family._replace(free=np.append(FREE, best.prior.free))
    # A large one fits badly until it is in its place and the tails are tapered anew.
    at_first = to_beat if candidate.z < _CERTAIN_Z else -np.inf
    fit = fitted(likelihood, family.at(LENGTHS[index]), start, at_first)
    if fit.evidence < at_first or fit.point.masses[-3] * pilot.n < _FEWEST_VALUES:
        return None
    point_mass = _located(domain, channel, candidate.point_mass, fit, pilot.blur)
    (law,) = point_mass_laws(channel, domain, np.array([point_mass.place]))
    likelihood = best.likelihood.with_point_mass(law)
    start = likelihood.at(fit.point.latent, fit.point.masses[count:])
    family = priors.tapered(parts, start, pilot.resolved, family.free)
    search = LengthScaleSearch(likelihood, family, index, start)
    masses, spread, evidence = posterior = search.average()
    least_odds, least_z = _SURE_AT_ZERO if candidate.prior_odds == _ZERO_ODDS else _SURE
    if evidence < to_beat + least_odds or masses[-3] < least_z * np.linalg.norm(spread[:, -3]):
        return None
    return Model(Splines(parts.places, (*parts.point_masses, point_mass)), search, posterior)


def _located(
    domain: Domain, channel: Channel, candidate: PointMass, fit: Fit, blur: float
) -> PointMass:
    """The fit's last point mass with its reach and, unless it is anchored, its likeliest place."""
    likelihood, masses = fit.likelihood, fit.point.masses
    without = masses @ likelihood.residuals - masses[-3] * likelihood.residuals[-3]

    def chi2(unit: Floats) -> Floats:
        rows = (channel.point_laws(unit) - likelihood.observed) * likelihood.scales
        return ((without + masses[-3] * rows) ** 2).sum(axis=1)

    centre, reach = candidate.place, max(3 * blur, 2 / STEPS)
    # A grid search, and a finer one if it leaves few points.
    for _ in range(2):
        unit = np.clip(centre + reach * np.linspace(-1, 1, 25), 0, 1)
        costs = chi2(unit)
        plausible = unit[costs < costs.min() + _PLAUSIBLE]
        low, high = plausible[0] - reach / 12, plausible[-1] + reach / 12
        centre, reach = (low + high) / 2, (high - low) / 2
        if len(plausible) > 3:
            break
    place, resolution = candidate.place, resolution_of(domain)
    if not candidate.anchored:
        values = domain.from_unit([unit[costs.argmin()]])
        if resolution:
            values = resolution.values(resolution.nearest(values))
        else:
            # Values heap on round numbers, so the roundest plausible one is the best guess.
            values = np.append(_roundings(*domain.from_unit([low, high])), values)
        places = np.clip(domain.to_unit(values), 0, 1)
        fitting = places[chi2(places) < costs.min() + _PLAUSIBLE]
        place = float(fitting[0] if len(fitting) else places[-1])
    reach = max(high - place, place - low)
    if resolution:
        # Devices spread a value over its step, which is no doubt about which step it is.
        reach = max(reach - resolution.step * float(domain.slope(domain.from_unit(place))) / 2, 0)
    return PointMass(place, float(reach), candidate.anchored)


def _roundings(low: float, high: float) -> list[float]:
    """The middle to more and more digits, where that lies between the two."""
    coarsest = -math.ceil(math.log10(max(high - low, 1e-300))) - 1
    found = (round(float(low + high) / 2, digits) for digits in range(coarsest, coarsest + 4))
    return [each for each in found if low <= each <= high]


@lru_cache(maxsize=8)
def _candidates(domain: Domain, channel: Channel) -> _Candidates:
    values = np.clip([domain.low, 0, domain.high, *channel.thresholds], domain.low, domain.high)
    if resolution := resolution_of(domain):
        values = resolution.values(resolution.nearest(values))
    unit = np.clip(domain.to_unit(values), 0, 1)
    anchors = np.unique(unit)
    odds = np.where(np.isin(anchors, unit[:2]), _ZERO_ODDS, _ANCHOR_ODDS)
    places = np.append(LATTICE, anchors)
    return _Candidates(
        places,
        point_mass_laws(channel, domain, places),
        np.append(np.full(len(LATTICE), _SCANNED_ODDS), odds),
    )
