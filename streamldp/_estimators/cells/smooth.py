"""The `smooth` estimator: positive curves of many smoothnesses, averaged by their evidence."""

import numpy as np

from streamldp._core.arrays import Floats, Ints
from streamldp._estimators.cells import outside, priors
from streamldp._estimators.cells.channel import LATTICE, STEPS, Channel, node_weights
from streamldp._estimators.cells.curve import Curve
from streamldp._estimators.cells.latent import Fit, Likelihood, Point
from streamldp._estimators.cells.pilot import Pilot, normalised_exp

_LENGTHS = tuple(1.2 * 0.62**rung for rung in range(10))
_AMPLITUDE = 4.0
_GIVE_UP = 0.0
WPOW = 0.25
WFLOOR = 0.3
WBLUR = 0.6
WPEN = 0.0
TEMP = 1.5
NODE0, NODE1, NODEMAX = 32, 2.5, 128
START = 1.6
H0 = 2.0
G0 = 0.02
FIRST = 2.0
LAST = {}
HOLD = 0.12
HP = 1
SP = 0.7
POLISH = 6
NEED = 0.1
OPT = 0.25
INNER = 4
ROUGHLY = 3.0
WSHIFT = 1


def posterior(channel: Channel, counts: Floats, first: Pilot) -> Curve:
    heights = np.maximum(first.density, 0) + 1e-3
    blur = WBLUR / (first.resolved + 8)
    nodes = _nodes(heights, first.resolved, blur)
    places = LATTICE[nodes]
    likelihood = _likelihood(channel, counts, nodes, heights[nodes], first.outside)
    likelihood = likelihood._replace(hold=likelihood.weights * HOLD * first.resolved**HP / 20**HP * 20)

    guess = heights[nodes] * (H0 / (heights[nodes] @ likelihood.weights)) + G0
    start = guess + np.log(-np.expm1(-guess))
    rung = int(np.abs(np.log(np.array(_LENGTHS) * 15 * ((first.resolved + 1) / 15) ** SP / START)).argmin())
    even = _climb(likelihood, places, rung, likelihood.at(start, *np.clip(first.outside, 0, 0.45)))
    rung = max(even, key=lambda rung: even[rung].evidence)
    best = even[rung].point
    curve = np.interp(LATTICE, places, best.shape[:-2] / likelihood.weights)
    warp = _stretch(curve, blur, WFLOOR)[nodes]
    warped = _climb(likelihood, warp, max(rung - WSHIFT, 0), best)

    fits = [*even.values(), *warped.values()]
    for _ in range(POLISH):
        chances = normalised_exp(np.array([fit.evidence + OPT * fit.movement for fit in fits]) / TEMP)
        needs = chances * np.minimum([fit.movement for fit in fits], 3)
        if needs.max() < NEED:
            break
        fits[needs.argmax()].improve()
    evidences = np.array([fit.evidence for fit in fits])
    evidences[len(even):] -= WPEN
    chances = normalised_exp(evidences / TEMP)
    masses = chances @ np.array([fit.point.masses for fit in fits])
    LAST.update(fits=fits, even=even, warped=warped, nodes=nodes, chances=chances, lik=likelihood)
    spread = np.vstack(
        [
            np.sqrt(chance) * np.vstack([fit.spread(), fit.point.masses - masses])
            for chance, fit in zip(chances, fits, strict=True)
            if chance > 0.02
        ]
    )
    masses, covariance, shares = outside.settle(masses, spread.T @ spread)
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
    return Likelihood(residuals @ residuals.T, weights, weights)


def _climb(likelihood: Likelihood, places: Floats, first: int, start: Point) -> dict[int, Fit]:
    """Fits by rung of _LENGTHS, from `first` in both directions until the evidence falls."""

    def fit(rung: int, start: Point, rival: float) -> Fit:
        found = Fit(likelihood, _AMPLITUDE * priors.basis(_LENGTHS[rung], places).T.copy(), start)
        for _ in range(INNER):
            if found.movement < ROUGHLY or max(found.evidence + found.movement / 2, found.promise) < rival - _GIVE_UP:
                break
            found.improve()
        return found

    fits = {first: fit(first, start, -np.inf)}
    best = fits[first]
    for direction in (1, -1):
        rung = first
        while 0 <= rung + direction < len(_LENGTHS) and fits[rung].evidence >= best.evidence - _GIVE_UP:
            rung += direction
            fits[rung] = fit(rung, fits[rung - direction].point, best.evidence)
            best = max(best, fits[rung], key=lambda found: found.evidence)
    return fits
