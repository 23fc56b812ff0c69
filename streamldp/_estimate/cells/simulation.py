"""The errors of quantiles and the mean to expect, from the real estimator on simulated windows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._device.protocol import Protocol
from streamldp._device.resolution import resolution_of
from streamldp._estimate.cells.channel import channel_for
from streamldp._estimate.cells.plan import round_count
from streamldp._estimate.cells.record import findings
from streamldp._estimate.query import Query

# An error is then known to about a tenth of itself, and a simulation takes a fraction of a second.
_WINDOWS = 80

# Values that stand for a population: enough for p99.9.
_VALUES = 2**14

# The sizes that are searched, and how closely: the simulation's own noise is about this large.
FEWEST_REPORTS = 100
MOST_REPORTS = 10**9
_CLOSE_ENOUGH = 1.3

# The population without a sample, on the unit scale. It fills the range as a careful user's would.
_MEDIAN, _LOG_DEVIATION = 0.15, 0.6
_DEVIATION_ON_LOG_SCALE = 0.12

# 2¹⁶ over the golden ratio: its multiples spread evenly over the words, however few are taken.
_STRIDE = 40503


@dataclass(frozen=True)
class Errors:
    """For each quantile and then the mean, in the user's units."""

    typical: Floats
    """The mean absolute error."""
    bound: Floats
    """The error that 9 windows in 10 stay within."""


class Simulation:
    """Windows of values like `sample`, or without one like a typical skewed population."""

    def __init__(
        self,
        domain: Domain,
        alpha: float,
        levels: tuple[float, ...],
        sample: Floats | None,
        thresholds: tuple[float, ...] = (),
    ):
        self._domain, self._alpha, self._thresholds = domain, alpha, thresholds
        self._query = Query(quantiles=levels, points=0)
        ranks = (np.arange(_VALUES) + 0.5) / _VALUES
        values = _typical(domain, ranks) if sample is None else _at_ranks(sample, ranks)
        inside = np.clip(values, domain.low, domain.high)
        self.truths: Floats = np.append(_at_ranks(inside, np.array(levels)), inside.mean())
        """Of each quantile and then the mean, with outside values counted at the range's ends."""
        self.beyond = np.append(_at_ranks(values, np.array(levels)) != self.truths[:-1], False)
        """Which of them lie outside the range."""
        words = (np.arange(_VALUES) * _STRIDE).astype(np.uint16)
        self._unit = domain.to_unit(domain.dither(values, lambda *_: words))
        self._errors: dict[int, Errors] = {}

    def errors(self, n: int) -> Errors:
        """In windows of n reports, under the protocol made for that size."""
        if n not in self._errors:
            domain = self._domain
            protocol = Protocol.cells(
                alpha=self._alpha,
                range=(domain.low, domain.high),
                scale=domain.scale,
                resolution=domain.resolution,
                expected_n=n,
                thresholds=self._thresholds,
            )
            channel = channel_for(protocol)
            law = channel.law_of(self._unit).clip(min=0)
            # Seeded, so that one question always gets one answer. No private value is involved.
            tables = np.random.default_rng(0).multinomial(n, law / law.sum(), _WINDOWS)
            with threadpool_limits(limits=1, user_api="blas"):
                found = [
                    findings(domain, channel, counts, self._query)
                    for counts in tables.astype(np.float64)
                ]
            estimates = [[m["value"] for m in (*f["quantiles"], f["mean"])] for f in found]
            errors = np.abs(estimates - self.truths)
            self._errors[n] = Errors(
                errors.mean(axis=0), np.quantile(errors, 0.9, 0, method="higher")
            )
        return self._errors[n]

    def reports_needed(self, figures: list[int], within: float, start: int) -> int | None:
        """About how many keep each of these figures `within` its truth, 9 times in 10."""
        return _fewest(lambda n: float(self.errors(n).bound[figures].max()) / within, start)


def _fewest(excess: Callable[[int], float], start: int) -> int | None:
    """The n at which `excess` falls to 1, if one does. It is taken to fall about as 1 / √n."""
    too_few, enough = 0.0, math.inf
    n = min(max(start, FEWEST_REPORTS), MOST_REPORTS)
    while True:
        ratio = excess(n)
        # The slack forgives an error of exactly one step, in floats.
        too_few, enough = (too_few, n) if ratio <= 1 + 1e-9 else (n, enough)
        if too_few >= MOST_REPORTS:
            return None
        if enough <= max(too_few * _CLOSE_ENOUGH, FEWEST_REPORTS):
            return int(enough)
        if too_few and enough < math.inf:
            guess = math.sqrt(too_few * enough)
        elif too_few:
            guess = n * min(max(ratio**2, 2), 100)
        else:
            guess = n * max(min(ratio**2, 1 / 2), 1 / 30)
        n = min(max(round_count(int(guess)), FEWEST_REPORTS), MOST_REPORTS)


def _at_ranks(values: Floats, ranks: Floats) -> Floats:
    """Quantiles that are among the values."""
    return np.sort(values)[np.ceil(ranks * len(values)).astype(np.intp) - 1]


def _typical(domain: Domain, ranks: Floats) -> Floats:
    if domain.scale == "log":
        unit = 0.5 + _DEVIATION_ON_LOG_SCALE * ndtri(ranks)
    else:
        unit = _MEDIAN * np.exp(_LOG_DEVIATION * ndtri(ranks))
    values = domain.from_unit(np.clip(unit, 0, 1))
    resolution = resolution_of(domain)
    return resolution.values(resolution.nearest(values)) if resolution else values
