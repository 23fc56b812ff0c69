"""Interval inflation: from a posterior to a curve whose intervals allow for what it assumes away.

The posterior takes the tails to fade and the density to be smooth. Its intervals cover about 90%
where that is so, and far less in an incident or on heaped values. So they reach to those of other
distributions that the reports do not rule out, and allow for heaps of equal values.

This is calibrated, not proved. Each constant is about the least that keeps every figure's coverage
above 90% on the benchmark's tuned populations, with and without incidents.
"""

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells import outside
from streamldp._estimate.cells.channel import LATTICE
from streamldp._estimate.cells.curve import Z95, Band, Curve
from streamldp._estimate.cells.length_scale import Posterior
from streamldp._estimate.cells.parts import Parts, Splines
from streamldp._estimate.cells.pilot import Pilot
from streamldp._estimate.cells.point_masses import Missed, Model

# Plain tails are too heavy far more often than not, so intervals go this much of the way to them.
_PLAIN_SHIFT = 0.65

# An alternative is already a step away from the estimate, so it takes this much of its spread.
_ALTERNATIVE_SPREAD = 0.75

# A smooth fit spills mass over a cliff: this many times its fall within one blur, times the blur.
_SPILT = 1.3

# The score test finds too little of a heap, since the fit has bent to it. This corrects that.
_UNDERESTIMATE = 1.5

# A heap draws on values from at most this many blurs or splines away.
_FARTHEST = 4.0

# A point that nobody asked about seldom has a heap, so its margin takes this much of the bound.
_NEAR_A_HEAP = 0.45


def inflated(model: Model, plain: Posterior, missed: Missed, pilot: Pilot) -> Curve:
    """A curve of one row. `plain` is the posterior without the taper, of the same parts."""
    parts, best = model.parts, model.search.best
    fit = outside.shrunk(model.posterior, best.prior.free[-2:] > 0)
    # Quasi-likelihood (Wedderburn 1974): misfit beyond chance widens every interval.
    dispersion = max(best.likelihood.excess(fit.masses), 1) ** 0.5
    masses, spread = fit.masses[np.newaxis], dispersion * fit.spread[np.newaxis]
    shares = outside.band(fit.masses[-2:], plain)

    alternative = None
    for other, other_spread in _alternatives(parts, fit, plain, shares, pilot.blur):
        other_spread = dispersion * _ALTERNATIVE_SPREAD * other_spread[np.newaxis]
        alternative = Curve(parts, other[np.newaxis], other_spread, alternative=alternative)

    heaps, combs = _heaps(parts, fit, missed, pilot.blur)
    # However well the reports agree, the next value may be anywhere.
    unresolved = np.full((1, len(parts.places)), 1 / (pilot.n + 1))
    hidden = 2 * unresolved
    if isinstance(parts, Splines):
        hidden = np.hypot(hidden, _hidden(parts, fit, pilot))
        near = _NEAR_A_HEAP * np.interp(
            parts.places, LATTICE, np.maximum(heaps, combs / 2).mean(axis=0)
        )
        heaps = np.maximum(heaps, combs)
        unresolved = np.hypot(unresolved, near / Z95) + parts.spikes(masses) / Z95
    return Curve(parts, masses, spread, hidden, unresolved, shares, alternative, heaps)


def _alternatives(
    parts: Parts, fit: Posterior, plain: Posterior, shares: Band, blur: float
) -> list[tuple[Floats, Floats]]:
    """Masses and spreads: heavier tails, each outside share at its bound, and sharper edges."""
    masses, heavier = fit.masses, outside.shrunk(plain)
    found = [(masses + _PLAIN_SHIFT * (heavier.masses - masses), heavier.spread)]
    for end in (-2, -1):
        more = (shares.upper[0, end] - masses[end]) / max(1 - masses[end], 1e-12)
        found.append(((1 - more) * masses + more * np.eye(len(masses))[end], fit.spread[:0]))
    if isinstance(parts, Splines):
        heights = masses[: len(parts.places)] / parts.weights
        falls = np.diff(heights) / np.diff(parts.places) * blur
        most = (heights[1:] + heights[:-1]) / 2
        uphill = _SPILT * blur * np.clip(falls, -most, most)
        sharper = masses.copy()
        sharper[: len(heights)] -= np.diff(uphill, prepend=0, append=0)
        found.append((sharper, fit.spread))
    return found


def _heaps(parts: Parts, fit: Posterior, missed: Missed, blur: float) -> tuple[Floats, Floats]:
    """Two bounds in the form of `Curve.heaps`: for one heap, and for one of many.

    The first is the score test's, shared out as the values on each side allow. The second is all
    that lies within a blur: heaps that close together look like none, so no test rules them out.
    """
    generous = fit.masses + np.linalg.norm(fit.spread, axis=0)
    generous[len(parts.places) :] = 0
    cdf = parts.cdf(generous, LATTICE)

    def within(reach: Floats | float) -> Floats:
        return np.abs(np.interp([LATTICE - reach, LATTICE + reach], LATTICE, cdf) - cdf)

    most = _UNDERESTIMATE * np.maximum(missed.mass, 0) + Z95 * missed.deviation
    # A heap between two lattice points may show at either.
    most = np.max([most, np.append(most[1:], 0), np.append(0, most[:-1])], axis=0)
    for place, reach, _ in parts.point_masses:
        # The test cannot tell a heap from this one, whose mass has a variance of its own.
        most[np.abs(LATTICE - place) <= reach + blur / 2] = 0
    spacing = np.interp(LATTICE, parts.places, np.gradient(parts.places))
    sides = within(_FARTHEST * np.maximum(blur, spacing))
    heaps = sides * np.minimum(most / (sides.sum(axis=0) + 1e-12), 1)
    return heaps, within(blur)


def _hidden(parts: Splines, fit: Posterior, pilot: Pilot) -> Floats:
    """`Curve.hidden`. The coefficients bring the density's band to hold at nearly 95% of points."""
    count = len(parts.places)
    heights = fit.masses[:count] / parts.weights
    average = (fit.spread[:, :count] ** 2).sum(axis=0) @ (1 / parts.weights)
    # Detail that the fit smoothed away can hide wherever there is mass, so the average variance is
    # added there, and a little of it elsewhere.
    variances = (0.04 + 1.1 * np.minimum(heights, 1)) * average
    if not parts.point_masses:
        # Some also shows as disagreement with the pilot.
        first = np.maximum(np.interp(parts.places, LATTICE, pilot.density), 0)
        variances += 0.06 * (heights - first) ** 2
    return np.sqrt(variances)
