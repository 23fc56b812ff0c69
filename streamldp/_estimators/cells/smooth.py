"""The `smooth` estimator: positive curves of many smoothnesses, averaged by their evidence."""

import numpy as np

from streamldp._core.arrays import Floats, Ints
from streamldp._estimators.cells import latent, outside, priors
from streamldp._estimators.cells.channel import LATTICE, STEPS, Channel, node_weights
from streamldp._estimators.cells.curve import Curve
from streamldp._estimators.cells.latent import Fit, Likelihood
from streamldp._estimators.cells.pilot import Pilot, normalised_exp

_LENGTHS = tuple(1.2 * 0.62**rung for rung in range(10))
_AMPLITUDE = 4.8
_GIVE_UP = 1.0
WPOW = 0.25
WFLOOR = 0.3
WBLUR = 0.6
WPEN = 0.0
TEMP = 1.5
NODE0, NODE1, NODEMAX = 32, 2.5, 128
START = 2.0
H0 = 4.0
FIRST = 2.0
LAST = {}


def posterior(channel: Channel, counts: Floats, first: Pilot) -> Curve:
    heights = np.maximum(first.density, 0) + 1e-3
    blur = WBLUR / (first.resolved + 8)
    nodes = _nodes(heights, first.resolved, blur)
    places = LATTICE[nodes]
    likelihood = _likelihood(channel, counts, nodes, heights[nodes], first.outside)

    guess = heights[nodes] * (H0 / (heights[nodes] @ likelihood.weights)) + 0.05
    start = guess + np.log(-np.expm1(-guess))
    rung = int(np.abs(np.log(np.array(_LENGTHS) * (first.resolved + 1) / START)).argmin())
    even = _climb(likelihood, places, rung, start, first.outside)
    rung = max(even, key=lambda rung: even[rung].evidence)
    best = even[rung]
    curve = np.interp(LATTICE, places, best.masses[:-2] / likelihood.weights)
    warp = _stretch(curve, blur, WFLOOR)[nodes]
    warped = _climb(likelihood, warp, max(rung - 1, 0), best.latent, best.masses[-2:])

    fits = [*even.values(), *warped.values()]
    evidences = np.array([fit.evidence for fit in fits])
    evidences[len(even):] -= WPEN
    chances = normalised_exp(evidences / TEMP)
    masses = chances @ np.array([fit.masses for fit in fits])
    LAST.update(fits=fits, even=even, warped=warped, nodes=nodes, chances=chances, lik=likelihood)
    spread = np.hstack(
        [
            np.sqrt(chance) * np.column_stack([fit.spread(), fit.masses - masses])
            for chance, fit in zip(chances, fits, strict=True)
            if chance > 0.02
        ]
    )
    masses, covariance, shares = outside.settle(masses, spread @ spread.T)
    deviations = np.sqrt(np.maximum(covariance.diagonal()[:-2], 0)) / likelihood.weights
    return Curve(places, masses, covariance, deviations, shares)


def _stretch(curve: Floats, blur: float, floor: float) -> Floats:
    """A map of the lattice onto [0, 1] that gives more room to where the curve is steep."""
    reach = np.arange(-round(3 * blur * STEPS), round(3 * blur * STEPS) + 1)
    kernel = np.exp(-0.5 * (reach / (blur * STEPS)) ** 2)
    steepness = np.convolve((curve[1:] - curve[:-1]) ** 2, kernel, "same")
    room = (steepness / np.convolve(np.ones(STEPS), kernel, "same") + 1e-30) ** WPOW
    total = np.concatenate([[0], np.cumsum(room + floor * room.mean())])
    return total / total[-1]


def _nodes(heights: Floats, resolved: float, blur: float) -> Ints:
    count = min(round(NODE0 + NODE1 * resolved), NODEMAX)
    ideal = np.interp(np.linspace(0, 1, count), _stretch(heights, blur, 0.5), LATTICE)
    return np.unique(np.rint(ideal * STEPS).astype(np.intp))


def _likelihood(
    channel: Channel, counts: Floats, nodes: Ints, heights: Floats, shares: Floats
) -> Likelihood:
    """Weighted least squares on the table, with the variances that the pilot implies."""
    n = counts.sum()
    weights = node_weights(LATTICE[nodes])
    residuals = channel.laws(nodes)
    # The floor keeps a stray report, where the pilot expects none, from outweighing the rest.
    masses = np.concatenate([heights * weights, np.maximum(shares, 0)])
    masses += (0.005 + 10 / (n + 1)) * np.concatenate([weights, [0.05, 0.05]])
    precision = n * masses.sum() / (masses @ residuals)
    residuals -= counts / max(n, 1)
    residuals *= np.sqrt(precision)
    return Likelihood(residuals @ residuals.T, weights)


def _climb(
    likelihood: Likelihood, places: Floats, first: int, start: Floats, shares: Floats
) -> dict[int, Fit]:
    """Fits by rung of _LENGTHS, from `first` in both directions until the evidence falls."""

    def fit(rung: int, start: Floats, shares: Floats) -> Fit:
        basis = _AMPLITUDE * priors.basis(_LENGTHS[rung], places)
        return latent.fit(likelihood, basis, start, shares)

    fits = {first: fit(first, start, shares)}
    for direction in (1, -1):
        rung = first
        while 0 <= rung + direction < len(_LENGTHS):
            last = fits[rung]
            if last.evidence < max(found.evidence for found in fits.values()) - _GIVE_UP:
                break
            rung += direction
            fits[rung] = fit(rung, last.latent, last.masses[-2:])
    return fits
