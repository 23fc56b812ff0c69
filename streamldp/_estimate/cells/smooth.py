"""The `smooth` estimator: positive curves of many smoothnesses, averaged by their evidence.

The constants were chosen on the benchmark's main densities and on random mixtures. The error is
flat around them: most can move by a third and change it by a few percent.
"""

import numpy as np

from streamldp._core.arrays import Floats, Ints
from streamldp._device.domain import Domain
from streamldp._estimate.cells import detail, outside, priors
from streamldp._estimate.cells.caveats import spikes
from streamldp._estimate.cells.channel import LATTICE, STEPS, Channel, node_weights
from streamldp._estimate.cells.curve import Z95, Band, Curve
from streamldp._estimate.cells.latent import Fit, Likelihood, Point
from streamldp._estimate.cells.parts import Hats
from streamldp._estimate.cells.pilot import Pilot, normalised_exp
from streamldp._estimate.cells.pilot import pilot as first_estimate

# The ladder of priors: g varies by _AMPLITUDE over each of these shares of the range.
_LENGTHS = 1.2 * 0.62 ** np.arange(10)
_AMPLITUDE = 4.0

# Evidence is halved before averaging, since it is approximate and the warp has seen the data.
_TEMPERATURE = 2.0

# Fits climb the ladder roughly converged, and those that carry weight are then polished.
_CLIMBING_STEPS = 4
_POLISHING_STEPS = 6
_ROUGHLY_CONVERGED = 3.0
_WORTH_POLISHING = 0.1

_FEWEST_MODES_TO_WARP = 4
_FEWEST_NODES = 32
_MOST_NODES = 96


def posterior(
    domain: Domain, channel: Channel, counts: Floats, pilot: Pilot | None = None
) -> Curve:
    pilot = pilot or first_estimate(channel, counts)
    nodes = _nodes(pilot)
    places = LATTICE[nodes]
    heights = np.maximum(pilot.density[nodes], 0)
    guessed = np.concatenate([heights * node_weights(places), np.maximum(pilot.outside, 0)])
    likelihood = _likelihood(channel, counts, nodes, guessed, pilot.resolved)

    # The pilot as a g: the inverse of softplus, on a scale that is neither of its two extremes.
    relative = heights / max(heights @ likelihood.weights, 1e-3) + 0.01
    guess = relative * min(2, 6 / relative.max())
    start = likelihood.at(guess + np.log(-np.expm1(-guess)), *np.clip(pilot.outside, 0, 0.45))
    likely_length = 0.7 * (pilot.resolved + 1) ** -0.7
    even = _climb(likelihood, places, int(np.abs(np.log(_LENGTHS / likely_length)).argmin()), start)
    fits = list(even.values())

    # The same priors on a warped axis follow a spike or a jump, and stay smooth elsewhere.
    if pilot.resolved > _FEWEST_MODES_TO_WARP:
        rung = max(even, key=lambda rung: even[rung].evidence)
        best = even[rung].point
        shape = np.interp(LATTICE, places, best.shape[:-2] / likelihood.weights)
        warp = _warp(shape, blur=2 / (pilot.resolved + 8), power=0.4, floor=0.15)
        fits += _climb(likelihood, warp[nodes], max(rung - 1, 0), best).values()

    masses, covariance = _average(fits)
    if likelihood.excess(masses) > 1:
        # The pilot is blind to this detail too, so the variances are taken again from a first pass.
        guessed, _ = detail.restore(likelihood, masses)
        likelihood = _likelihood(channel, counts, nodes, guessed, pilot.resolved)
        masses, added = detail.restore(likelihood, masses)
        # Whatever is still unexplained makes every interval wider.
        covariance = (covariance + added) * max(1, likelihood.excess(masses))
    masses, covariance, shares = outside.settle(masses, covariance)
    deviations = _deviations(masses[:-2], covariance.diagonal()[:-2], likelihood.weights, heights)
    parts = Hats(places)
    variances, vectors = np.linalg.eigh(covariance)
    spread = (vectors * np.sqrt(np.maximum(variances, 0))).T
    hidden = np.sqrt(np.maximum(deviations**2 - covariance.diagonal()[:-2] / parts.weights**2, 0))
    unresolved = deviations * 0.35 / (pilot.resolved + 2) + spikes(parts, masses) / Z95
    outside_band = Band(*np.array(shares)[:, np.newaxis])
    rows = (each[np.newaxis] for each in (masses, spread, hidden, unresolved))
    return Curve(parts, *rows, outside=outside_band)


def _nodes(pilot: Pilot) -> Ints:
    """As many as the reports can use, and closer together where the pilot is steep."""
    count = min(round(_FEWEST_NODES + 1.5 * pilot.resolved), _MOST_NODES)
    warp = _warp(np.maximum(pilot.density, 0), 0.7 / (pilot.resolved + 8), power=0.25, floor=0.5)
    ideal = np.interp(np.linspace(0, 1, count), warp, LATTICE)
    return np.unique(np.rint(ideal * STEPS).astype(np.intp))


def _warp(heights: Floats, blur: float, power: float, floor: float) -> Floats:
    """A map of the lattice onto [0, 1] that gives more room to where a curve is steep."""
    distances = np.minimum(np.abs(np.arange(1 - STEPS, STEPS)) / (blur * STEPS), 9)
    kernel = np.exp(-0.5 * distances**2)
    steepness = np.correlate(kernel, (heights[1:] - heights[:-1]) ** 2)[::-1]
    reach = np.cumsum(kernel[STEPS - 1 :])
    room = (steepness / (reach + reach[::-1] - 1) + 1e-20) ** power
    total = np.concatenate([[0], np.cumsum(room / room.sum() + floor / STEPS)])
    return total / total[-1]


def _likelihood(
    channel: Channel, counts: Floats, nodes: Ints, masses: Floats, resolved: float
) -> Likelihood:
    """Weighted least squares on the table, with the variances that `masses` imply."""
    n = counts.sum()
    weights = node_weights(LATTICE[nodes])
    # The floor keeps a stray report, where none is expected, from outweighing the rest.
    masses = masses + (0.005 + 10 / (n + 1)) * np.concatenate([weights, [0.05, 0.05]])
    residuals = channel.laws(nodes)
    precisions = n * masses.sum() / (masses @ residuals)
    residuals -= counts / max(n, 1)
    residuals *= np.sqrt(precisions)
    # Five deviations above χ²'s mean. The second term is what sparse counts add to its variance.
    limit = len(counts) + 5 * np.sqrt(2 * len(counts) + precisions.sum() / max(n, 1) ** 2)
    return Likelihood(residuals @ residuals.T, limit, weights, 0.12 * resolved * weights)


def _climb(likelihood: Likelihood, places: Floats, first: int, start: Point) -> dict[int, Fit]:
    """Fits by rung of the ladder, from `first` in both directions until the evidence falls."""

    def fitted(rung: int, start: Point, rival: float) -> Fit:
        fit = Fit(likelihood, _AMPLITUDE * priors.basis(_LENGTHS[rung], places), start)
        for _ in range(_CLIMBING_STEPS):
            hopeless = max(fit.evidence + fit.movement / 2, fit.promise) < rival
            if hopeless or fit.movement < _ROUGHLY_CONVERGED:
                break
            fit.improve()
        return fit

    fits = {first: fitted(first, start, -np.inf)}
    best = fits[first].evidence
    for direction in (1, -1):
        rung = first
        while 0 <= rung + direction < len(_LENGTHS) and fits[rung].evidence >= best:
            fits[rung + direction] = fitted(rung + direction, fits[rung].point, best)
            rung += direction
            best = max(best, fits[rung].evidence)
    return fits


def _average(fits: list[Fit]) -> tuple[Floats, Floats]:
    """The mean and covariance of the masses over all priors, once the likely ones are polished."""
    for _ in range(_POLISHING_STEPS):
        evidences, movements = np.array([(fit.evidence, fit.movement) for fit in fits]).T
        needs = normalised_exp((evidences + movements / 4) / _TEMPERATURE)
        needs *= np.minimum(movements, _ROUGHLY_CONVERGED)
        if needs.max() < _WORTH_POLISHING:
            break
        fits[needs.argmax()].improve()

    chances = normalised_exp(np.array([fit.evidence for fit in fits]) / _TEMPERATURE)
    likely = [(chance, fit) for chance, fit in zip(chances, fits, strict=True) if chance > 0.01]
    total = sum(chance for chance, _ in likely)
    masses = np.sum([chance / total * fit.point.masses for chance, fit in likely], axis=0)
    spread = np.concatenate(
        [
            np.sqrt(chance / total) * rows
            for chance, fit in likely
            for rows in (fit.spread(), (fit.point.masses - masses)[np.newaxis])
        ]
    )
    return masses, spread.T @ spread


def _deviations(masses: Floats, variances: Floats, weights: Floats, pilot: Floats) -> Floats:
    """Of the heights. The posterior's own cover about 90%, and these are calibrated for 95%.

    Detail that the fit smoothed away can hide wherever there is mass, so the average variance is
    added there, and a little of it elsewhere. Some also shows as disagreement with the pilot.
    """
    own = np.maximum(variances, 0) / weights**2
    heights = masses / weights
    hidden = (0.04 + 1.1 * np.minimum(heights, 1)) * (own @ weights)
    return np.sqrt(own + hidden + 0.06 * (heights - pilot) ** 2)
