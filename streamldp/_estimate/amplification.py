"""How private one report is from someone who sees only the sums of n. See docs/methods.md.

Both mechanisms can be read as ignoring the value with some probability, and sending pure noise.
That noise hides the one report. With p the most odds between two values, and e = exp(ε),

    δ(ε) ≤ E[max(0, (p - e)·A + (1 - p·e)·B + (1 - e)·R)] / n

where, of n reports, A are noise that speaks for the first value, B for the second, and R for
neither. This is the privacy blanket of Balle, Bell, Gascón and Nissim (2019) at its worst pair
of values. Every shortcut below raises the right side.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamldp._core import fields
from streamldp._core.arrays import Floats
from streamldp._core.errors import StreamLDPError
from streamldp._device.cells import Cells
from streamldp._device.protocol import Protocol, mechanism_of

# A usual choice, and the one at which the published bounds that the tests use are given.
DELTA = 1e-6

# Beyond these, rounding would matter. More reports only hide better, and α itself always holds.
_LEAST_DELTA = 1e-12
_MOST_REPORTS = 10**9
_ALPHAS = (1e-6, 25.0)

# A cells protocol spends no α beyond 20.
_MOST_HUNDREDTHS = 2000

# Counts are followed closely for this many deviations each way, and in one step beyond.
_REACH = 7.0
_NEITHER_NODES = 9

# Of A + B. They leave ε about 0.1% and up to 8% above the formula's; the second are ten times
# as quick.
_FINE_BINS = 256
COARSE_BINS = 32


class Blanket(NamedTuple):
    """All that the bound needs to know of a mechanism."""

    alpha: float
    """The real loss of one report."""
    truthful: float
    """The chance that a report is not pure noise: at most tanh(α / 2)."""

    @classmethod
    def weakest(cls, alpha: float) -> "Blanket":
        """Holds for every protocol with this α."""
        return cls(alpha, math.tanh(alpha / 2))

    @classmethod
    def of(cls, protocol: Protocol) -> "Blanket":
        mechanism = mechanism_of(protocol)
        if isinstance(mechanism, Cells):
            return cls(math.log(mechanism.odds), mechanism.truthful)
        return cls(protocol.alpha, -math.expm1(-protocol.alpha / 2))


def epsilon(blanket: Blanket, n: int, delta: float = DELTA, bins: int = _FINE_BINS) -> float:
    """An ε that holds, rounded up to four digits."""
    too_small, enough = 0.0, blanket.alpha
    if _ALPHAS[0] <= blanket.alpha <= _ALPHAS[1]:
        delta_at = _delta_curve(blanket, min(n, _MOST_REPORTS), bins)
        # The second term ends the search when δ alone covers the whole loss.
        while enough - too_small > 1e-4 * enough + 1e-9:
            middle = (too_small + enough) / 2
            if delta_at(middle) <= delta:
                enough = middle
            else:
                too_small = middle
    return rounded_up(enough, 4)


def largest_alpha(
    protocol_at: Callable[[float], Protocol], n: int, wanted: float, delta: float
) -> float:
    """The α, in hundredths, at which readers of sums of n reports get the `wanted` ε."""
    # Coarse bins, as in records, so that a record of this size states no more than `wanted`.
    allowed, too_large = 0, _MOST_HUNDREDTHS + 1
    while too_large - allowed > 1:
        middle = (allowed + too_large) // 2
        if epsilon(Blanket.of(protocol_at(middle / 100)), n, delta, COARSE_BINS) <= wanted:
            allowed = middle
        else:
            too_large = middle
    if not allowed:
        raise StreamLDPError(
            "No useful alpha gives readers so small an epsilon. Raise --reader-epsilon or "
            "--expected-n."
        )
    return allowed / 100


def checked_delta(delta: object, name: str) -> float:
    checked = fields.number(delta, name)
    if not _LEAST_DELTA <= checked < 1:
        raise StreamLDPError(f"{name} must be at least {_LEAST_DELTA:g} and below 1. Try 1e-6.")
    return checked


def rounded_up(value: float, digits: int) -> float:
    rounded = float(f"{value:.{digits}g}")
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return rounded if rounded >= value else float(f"{rounded + step:.{digits}g}")


def _delta_curve(blanket: Blanket, n: int, bins: int) -> Callable[[float], float]:
    excess_odds = math.expm1(blanket.alpha)
    for_one = blanket.truthful / excess_odds
    for_neither = max(1 - blanket.truthful - 2 * for_one, 0)

    # A + B is binomial. Each bin counts at its top for the spread, and its bottom for the drift.
    edges = np.unique(_nodes(n, 2 * for_one, bins, top=n + 1))
    fewest, most = edges[:-1, np.newaxis], edges[1:, np.newaxis] - 1
    in_bin = -np.diff(_at_least(edges, n, 2 * for_one))

    # The bound is convex in R, so moving R's chances out to the nearest nodes raises it.
    chance = for_neither / (1 - 2 * for_one)
    neither = np.unique(_nodes(n - 2 * for_one * n, chance, _NEITHER_NODES, top=n))
    slopes = np.diff(_mean_excess(neither, n - most, chance)) / np.diff(neither)
    at_node = np.maximum(np.diff(slopes, prepend=-1, append=0), 0)
    chances = in_bin[:, np.newaxis] * at_node

    def delta_at(epsilon: float) -> float:
        # The sum is spread · (A - (A + B) / 2) - drift, and A is binomial with chance ½.
        growth = math.expm1(epsilon)
        spread = excess_odds * (2 + growth)
        drift = growth * ((excess_odds / 2 + 1) * fewest + neither)
        excess = _mean_excess(most / 2 + drift / spread, most, 0.5)
        return spread * float((chances * excess).sum()) / n

    return delta_at


def _nodes(n: float, chance: float, count: int, top: int) -> Floats:
    """Whole numbers across a binomial's bulk, with 0 and `top`."""
    reach = _REACH * (math.sqrt(n * chance * max(1 - chance, 0)) + 1)
    bulk = np.linspace(max(n * chance - reach, 0), min(n * chance + reach, top), count)
    return np.concatenate([[0], np.rint(bulk), [top]])


def _at_least(k: Floats, n: Floats | int, chance: float) -> Floats:
    """P(X ≥ k) for a binomial X."""
    from scipy.special import betainc  # Slow to load, and many runs never need it.

    rest = n - k + 1
    inside = betainc(np.maximum(k, 1), np.maximum(rest, 1), min(chance, 1))
    return np.where(k <= 0, 1, np.where(rest > 0, inside, 0))


def _mean_excess(level: Floats, n: Floats, chance: float) -> Floats:
    """E max(0, X - level) for a binomial X."""
    first = np.floor(level) + 1
    total = n * chance * _at_least(first - 1, n - 1, chance)
    return np.maximum(total - level * _at_least(first, n, chance), 0)
