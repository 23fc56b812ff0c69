"""Where a smooth fit may have missed a pile of equal values, or mimicked one."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._device.resolution import resolution_of
from streamldp._estimate.cells.channel import LATTICE, STEPS, Channel
from streamldp._estimate.cells.latent import Fit
from streamldp._estimate.cells.parts import PointMass, Splines, point_mass_laws

# Before any report is seen, a pile at the low end or at zero is as likely as not. These are the
# log odds of one at the high end, and of one at the likeliest other place.
_END_ODDS, _INNER_ODDS = -2.0, -4.0

# The least score, in deviations, that earns a fit: at an anchor, and for the best of a whole scan.
_ANCHORED_Z, _SCANNED_Z = -0.5, 2.7

# A pile needs this share of the fit close by, unless its score is beyond doubt.
_LEAST_NEARBY, _CERTAIN_Z = 0.02, 4.0

# A peak mimics a pile if it holds this share, and stands this many times above its sides.
_LEAST_PEAK, _PEAK_RATIO = 0.03, 4.0

# A pile may be anywhere that raises χ² by less than this: three deviations.
_PLAUSIBLE = 9.0

# Its place is sought among these points, and once more, finely, if few of them are plausible.
_SEARCH = np.linspace(-1, 1, 25)


class Suspect(NamedTuple):
    pile: PointMass
    law: Floats
    log_odds: float
    """Of a pile there, before any report is seen."""
    mass: float
    """A first estimate."""
    latent: Floats | None
    """The fit's g without the peak that mimics the pile, if there is one."""


def suspect(
    domain: Domain, channel: Channel, parts: Splines, fit: Fit, blur: float
) -> Suspect | None:
    """The likeliest further pile by score tests, if any is worth a fit of its own."""
    likelihood, point = fit.likelihood, fit.point
    masses = point.masses[: len(parts.places)]
    left_over = -point.masses @ likelihood.residuals
    places, laws = _anchors(domain, channel)
    log_odds = np.where(places == 1, _END_ODDS, 0.0)
    inner = _scan(channel, parts, fit, left_over)
    if np.abs(places - inner).min() > max(blur, 1.5 / STEPS):
        places, log_odds = np.append(places, inner), np.append(log_odds, _INNER_ODDS)
        laws = np.concatenate([laws, point_mass_laws(channel, domain, places[-1:])])

    # Each row moves mass from the whole fit to one place.
    rows = (laws - likelihood.observed) * likelihood.scales + left_over
    taken = fit.spread() @ (likelihood.residuals @ rows.T)
    deviations = np.maximum((rows**2).sum(axis=1) - (taken**2).sum(axis=0), 1e-9) ** -0.5
    scores = rows @ left_over * deviations

    found = []
    width = max(2 * blur, 2 / STEPS)
    for place, law, odds, z, deviation in zip(
        places.tolist(), laws, log_odds.tolist(), scores.tolist(), deviations, strict=True
    ):
        anchored = odds > _INNER_ODDS
        near = np.abs(parts.places - place) < width
        nearby = masses[near].sum()
        known = any(
            abs(place - pile.place) <= pile.reach + 0.5 / STEPS for pile in parts.point_masses
        )
        if known or (nearby < _LEAST_NEARBY and z < _CERTAIN_Z):
            continue
        peak, latent = _peak(parts, fit, near)
        if latent is not None:
            z = max(z, _CERTAIN_Z)
        if z > (_ANCHORED_Z if anchored else _SCANNED_Z):
            mass = peak or min(max(z, 0) * deviation, 3 * nearby, 0.9 * masses.sum())
            candidate = Suspect(PointMass(place, 0.0, anchored), law, odds, mass, latent)
            found.append((z * abs(z) / 2 + odds, candidate))
    return max(found, key=lambda each: each[0])[1] if found else None


def located(domain: Domain, channel: Channel, pile: PointMass, fit: Fit, blur: float) -> PointMass:
    """The fit's last pile with its reach and, unless it is anchored, at its likeliest place."""
    likelihood, masses = fit.likelihood, fit.point.masses
    without = masses @ likelihood.residuals - masses[-3] * likelihood.residuals[-3]
    centre, reach = pile.place, max(3 * blur, 2 / STEPS)
    for _ in range(2):
        unit = np.clip(centre + reach * _SEARCH, 0, 1)
        rows = (channel.point_laws(unit) - likelihood.observed) * likelihood.scales
        chi2 = ((without + masses[-3] * rows) ** 2).sum(axis=1)
        plausible = unit[chi2 < chi2.min() + _PLAUSIBLE]
        step = reach * (_SEARCH[1] - _SEARCH[0])
        low, high, likeliest = plausible[0] - step, plausible[-1] + step, unit[chi2.argmin()]
        centre, reach = (low + high) / 2, (high - low) / 2
        if len(plausible) > 3:
            break
    place, resolution = pile.place, resolution_of(domain)
    if not pile.anchored:
        if resolution:
            value = resolution.values(resolution.nearest(domain.from_unit([likeliest])))[0]
        else:
            value = _roundest(*domain.from_unit([(likeliest + low) / 2, (likeliest + high) / 2]))
        place = float(np.clip(domain.to_unit(value), 0, 1))
    reach = max(high - place, place - low)
    if resolution:
        # Devices spread a pile over its step, which is no doubt about which step it is.
        reach = max(reach - resolution.step * float(domain.slope(domain.from_unit(place))) / 2, 0)
    return PointMass(place, float(reach), pile.anchored)


def _scan(channel: Channel, parts: Splines, fit: Fit, left_over: Floats) -> float:
    """The lattice point where a pile would best explain what the fit leaves over."""
    departures, squares = _lattice_departures(channel)
    likelihood = fit.likelihood
    pulls = left_over * likelihood.scales
    offset = pulls @ (channel.uniform - likelihood.observed) + left_over @ left_over
    scores = departures @ pulls.astype(np.float32) + offset
    informations = squares @ (likelihood.scales**2).astype(np.float32) + 1e-9
    # Piles are likelier among other values than in an empty stretch.
    heights = np.interp(LATTICE, parts.places, fit.point.shape[: len(parts.places)] / parts.weights)
    return float(LATTICE[(scores * np.sqrt(np.minimum(heights, 3) / informations)).argmax()])


def _peak(parts: Splines, fit: Fit, near: np.ndarray) -> tuple[float, Floats | None]:
    """The mass that towers over the sides of the places `near`, and g cut down to those sides."""
    sides = np.flatnonzero(np.convolve(near, [1, 1, 1], "same") * ~near)
    if not len(sides):
        return 0.0, None
    heights = fit.point.masses[: len(near)] / parts.weights
    side = sides[heights[sides].argmax()]
    mass = float(np.maximum(heights[near] - heights[side], 0) @ parts.weights[near])
    if mass < _LEAST_PEAK or heights[near].max() < _PEAK_RATIO * heights[side]:
        return 0.0, None
    latent = fit.point.latent
    return mass, np.where(near, np.minimum(latent, latent[side]), latent)


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits between the two."""
    middle = float(low + high) / 2
    coarsest = -math.ceil(math.log10(max(high - low, 1e-300))) - 1
    candidates = (round(middle, digits) for digits in range(coarsest, coarsest + 4))
    return next((each for each in candidates if low <= each <= high), middle)


@lru_cache(maxsize=8)
def _anchors(domain: Domain, channel: Channel) -> tuple[Floats, Floats]:
    """Zero and the range's ends, where piles are common, and their laws."""
    values = np.clip([domain.low, 0, domain.high], domain.low, domain.high)
    if resolution := resolution_of(domain):
        values = resolution.values(resolution.nearest(values))
    places = np.unique(np.clip(domain.to_unit(values), 0, 1))
    return places, point_mass_laws(channel, domain, places)


@lru_cache(maxsize=8)
def _lattice_departures(channel: Channel) -> tuple[np.ndarray, np.ndarray]:
    """Each point's law less the uniform's, and its square. Single precision is twice as fast."""
    departures = (channel.point_laws(LATTICE) - channel.uniform).astype(np.float32)
    return departures, departures**2
