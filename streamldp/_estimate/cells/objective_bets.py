"""Bets on single reports, which pay off only if a figure lies on one side of its limit.

A figure is on a given side if the mean of some function g of the values is above 0: for the mean
g(x) = x − limit, and for quantile q it is q − 1{x ≤ limit}, or their negatives. A report's score s
is fair if some b ≥ 0 gives E[s | x] ≤ b·g(x) for every value x. Unless the figure is on that side,
1 + λs then has a mean of at most 1, whatever the distribution: it is an e-value (Shafer, "Testing
by betting", 2021).

Each score is aimed at one distribution on that side: it is the residual of that one's law from the
nearest law that is not. It is then made fair against every value that a device can hold, so a poor
aim costs power and never validity.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from streamldp._core.arrays import Floats, Mask
from streamldp._device.cells import TURN
from streamldp._device.domain import Domain
from streamldp._device.resolution import resolution_of
from streamldp._estimate.cells.change import log_normal_scores
from streamldp._estimate.cells.channel import Channel, at_or_below
from streamldp._estimate.query import Objective

# The aims are log-normals, each near the limit and far from it. The widest takes in timeouts.
# An effect is the mean of g over its deviation.
_SPREADS = np.array([0.15, 0.5, 1.4, 5.0])
_EFFECTS = np.array([0.03, 0.1, 0.3, 1.0])

# For n reports and a score of variance 1, the λ that soonest decides is about 4.2 / √n. These serve
# 70 to 10⁸ reports, and the nearest loses at most a ninth of the best one's growth.
_BEST_STAKE = 4.2
_STAKES = 0.5 ** np.arange(1, 12)

# No report may cost more than this part of what has been won.
_MOST_LOSS = 0.9

# The weight of the bets on threshold answers alone, which need no aim.
_ANSWERS_WEIGHT = 0.75

# Scores use as many of the lowest levels as tell at most this many cells of values apart. Twice as
# many would save up to a sixth of the reports, and take five times as long to fit.
_MOST_CELLS = 700

# Up to this many steps of a resolution are taken one by one, each from this many dithered values.
_MOST_STEPS = 128
_DITHERS = 2048

# Far above any law's norm, so that least squares holds a constraint.
_CONSTRAINT_WEIGHT = 1e3


class Bets(NamedTuple):
    scores: Floats
    """(codes, bets)."""
    log_payoffs: Floats
    """(codes, bets)."""
    weights: Floats
    """Of each score. Its bets follow each other, one for each of `_STAKES`."""

    def log_weights(self, fewest: Floats, most: Floats) -> Floats:
        """(rows, bets), for spans of so many reports, whose number says nothing of the values."""
        low, high = (
            np.clip(_BEST_STAKE / np.sqrt(n), _STAKES[-1], _STAKES[0])[:, np.newaxis]
            for n in (most, fewest)
        )
        useful = (low <= 1.5 * _STAKES) & (1.5 * high >= _STAKES)
        by_stake = np.where(useful, -np.log(useful.sum(axis=1, keepdims=True)), -np.inf)
        return (np.log(self.weights)[:, np.newaxis] + by_stake[:, np.newaxis]).reshape(len(low), -1)

    def log_winnings(self, spans: Floats) -> Floats:
        """Of each bet with its weight, on growing (rows, spans, codes). They add up to e-values."""
        paying, n = self.log_payoffs.any(axis=1), spans.sum(axis=2)
        won = spans[..., paying].reshape(n.size, -1) @ self.log_payoffs[paying]
        return won.reshape(*n.shape, -1) + self.log_weights(n[:, 0], n[:, -1])[:, np.newaxis]


class ValueCells(NamedTuple):
    """The values that a device can hold, in rising cells of one law each: below, inside, above."""

    edges: Floats
    """On the unit scale, from 0 to 1."""
    ends: Floats
    """(2, cells): g at the bottom and the top of each, for the side above the limit."""
    laws: Floats
    """(cells, codes)."""
    used: Mask
    """The codes whose chances are the same all through each cell."""


def threshold_at(domain: Domain, channel: Channel, objective: Objective) -> int | None:
    """The threshold whose answers tell the objective's two sides apart, if there is one."""
    if (wanted := objective.threshold(domain)) is None:
        return None
    # Where values are continuous, none equals the limit, so the limit itself will do for >= too.
    cuts = at_or_below(
        domain, np.array([wanted, *([] if domain.resolution else [objective.limit])])
    )
    return next((int(index) for cut in cuts for index in np.flatnonzero(channel.cuts == cut)), None)


def value_cells(domain: Domain, channel: Channel, objective: Objective) -> ValueCells:
    resolution, index = resolution_of(domain), threshold_at(domain, channel, objective)
    last_low = objective.limit if objective.at_most else objective.just_under(domain)
    cut = at_or_below(domain, np.array([last_low]))[0] if index is None else channel.cuts[index]
    used = np.ones(len(channel.uniform), bool)
    if resolution and resolution.count <= _MOST_STEPS:
        edges = resolution.edges(np.arange(resolution.count + 1.0))
        steps = resolution.values(np.arange(float(resolution.count)))
        inside = [channel.law_of(_dithered(domain, step)) for step in steps]
        laws = np.vstack([channel.outside[0], *inside, channel.outside[1]])
        bounds = np.tile(np.hstack([domain.low, steps, domain.high]), (2, 1))
    else:
        levels, crossings = _crossings(channel)
        used[levels * channel.cells.positions : channel.circle_codes] = False
        # A cut stands twice, which makes a cell for the values that equal it.
        cuts = np.unique([cut, *channel.cuts])
        edges = np.sort([*np.unique([1, *cuts, *crossings]), *cuts])
        laws = channel.point_laws(np.hstack([-1, (edges[1:] + edges[:-1]) / 2, 2]))
        padded = domain.from_unit(np.hstack([0, edges, 1]))
        bounds = np.array([padded[:-1], padded[1:]])
        if domain.resolution:
            # Dithering is reflected at the range's ends, which moves the mean of the steps there.
            bounds[0, bounds[0] < domain.low + domain.resolution] = domain.low
            bounds[1, bounds[1] > domain.high - domain.resolution] = domain.high
    if objective.q is None:
        return ValueCells(
            edges, (bounds - objective.limit) / (domain.high - domain.low), laws, used
        )
    is_low = np.hstack([True, (edges[1:] <= cut) & (last_low >= domain.low), False])
    return ValueCells(edges, np.tile(objective.q - is_low, (2, 1)), laws, used)


@lru_cache(maxsize=256)
def bets_for(domain: Domain, channel: Channel, objective: Objective, above: bool) -> Bets:
    """Those which win if the objective's figure is above its limit, or else below it."""
    edges, ends, laws, used = value_cells(domain, channel, objective)
    sign, middles = 1 if above else -1, ends.mean(axis=0)
    excess = (sign * ends).min(axis=0)
    laws = laws[:, used] / laws[0, used].sum()

    def effects(masses: Floats) -> Floats:
        mean = masses @ middles
        return mean / np.sqrt(np.maximum(masses @ middles**2 - mean**2, 1e-18))

    spreads, wanted = (each.ravel() for each in np.meshgrid(_SPREADS, sign * _EFFECTS))
    aims = log_normals(domain, edges, spreads, effects, wanted) @ laws
    scores = np.zeros((len(used), len(aims)))
    residuals = np.transpose([_residual(aim, laws, excess) for aim in aims])
    scores[used] = _made_fair(residuals, laws, excess)
    weights = np.full(len(aims), 1 / len(aims))
    if (index := threshold_at(domain, channel, objective)) is not None:
        scores = np.column_stack([scores, sign * _answer_score(channel, objective, index)])
        weights = np.append((1 - _ANSWERS_WEIGHT) * weights, _ANSWERS_WEIGHT)
    most = _MOST_LOSS / np.maximum(-scores.min(axis=0), 1e-9)
    stakes = np.minimum(_STAKES, most[:, np.newaxis]).ravel()
    scores = scores.repeat(len(_STAKES), axis=1)
    return Bets(scores, np.log1p(stakes * scores), weights)


def log_normals(
    domain: Domain,
    edges: Floats,
    spreads: Floats,
    figure: Callable[[Floats], Floats],
    wanted: Floats,
) -> Floats:
    """A row of masses for each spread, placed so that a rising `figure` of them is as wanted."""

    def masses(places: Floats) -> Floats:
        return np.diff(ndtr(log_normal_scores(domain, edges, places, spreads)), prepend=0, append=1)

    # The median may have to lie several spreads outside a range that is narrow on the log scale.
    return masses(_root(lambda places: figure(masses(places)) - wanted, 1e4, len(spreads)))


def _residual(aim: Floats, laws: Floats, excess: Floats) -> Floats:
    """From the nearest law, in χ², of values whose mean excess is at most 0. Its variance is 1."""
    from scipy.optimize import nnls  # Slow to load, and only objectives need it.

    root = np.sqrt(aim)
    constraints = [np.append(np.ones(len(laws)), 0), np.append(excess / np.abs(excess).max(), 1)]
    # The last unknown is the slack of the second constraint.
    fitted = np.pad((laws / root).T, ((0, 0), (0, 1)))
    matrix = np.vstack([fitted, _CONSTRAINT_WEIGHT * np.array(constraints)])
    masses, _ = nnls(matrix, np.hstack([root, _CONSTRAINT_WEIGHT, 0]), maxiter=100 * len(laws))
    score = 1 - masses[:-1] @ laws / aim
    return score / math.sqrt(aim @ score**2 + 1e-18)


def _answer_score(channel: Channel, objective: Objective, index: int) -> Floats:
    """An answer above the threshold, less its chance at the limit. It is fair as it stands."""
    floors, gain = channel.threshold_chances
    chance = 1 - floors[index] - gain * (objective.q or 0)
    score = np.zeros(len(channel.uniform))
    score[channel.circle_codes :] = (np.arange(len(floors) + 1) > index) - chance
    share = channel.uniform[channel.circle_codes :].sum()
    return score / math.sqrt(share * chance * (1 - chance))


def _made_fair(scores: Floats, laws: Floats, excess: Floats) -> Floats:
    """Each column less the most that its mean can be, which is the least over b of a maximum."""
    means = laws @ scores

    def surplus(log_b: Floats) -> Floats:
        return means - np.outer(excess, np.exp(log_b))

    # The maximum is convex in b, with the slope −g at the worst value. Any b gives a fair score.
    log_b = _root(lambda log_b: -excess[surplus(log_b).argmax(axis=0)], 30, scores.shape[1])
    return scores - surplus(log_b).max(axis=0)


def _root(rising: Callable[[Floats], Floats], reach: float, count: int) -> Floats:
    """Where each of `count` rising functions passes 0, within ±`reach`, by bisection."""
    found = np.zeros(count)
    for step in reach * 0.5 ** np.arange(1, 36):
        found -= np.where(rising(found) > 0, step, -step)
    return found


def _crossings(channel: Channel) -> tuple[int, Floats]:
    """How many levels to use, and the points of the unit scale at which their positions change."""
    cells, found = channel.cells, np.zeros(0)
    for count, speed in enumerate(channel.levels * cells.positions * cells.span / TURN):
        # Rounded, so that a point which several levels share counts once.
        more = np.union1d(found, (np.arange(math.ceil(speed)) / speed).round(12))
        if count and len(more) > _MOST_CELLS:
            return count, found
        found = more
    return len(channel.levels), found


def _dithered(domain: Domain, value: float) -> Floats:
    """Evenly over where a device may put the value, on the unit scale."""
    words = (np.arange(_DITHERS) + 0.5) * 2**16 / _DITHERS - 0.5
    return domain.to_unit(domain.dither(np.full(_DITHERS, value), lambda *_: words))
