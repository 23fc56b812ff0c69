"""One steady stream, from which each incident branches off, scored against each window's values."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.incidents.cases import Column, Incident
from benchmarks.streams.stream import seeded_summary
from streamldp._core.arrays import Floats
from streamldp._device.protocol import Protocol
from streamldp._estimate.cells import borrow, window
from streamldp._estimate.query import Query

_LEVELS = (0.5, 0.95, 0.99, 0.05)
FIGURES = ("p50", "p95", "p99", "p5", "mean", "below", "above", "middle", "top", "cdf")

DURATIONS = (1, 3, 20)
_STEADY, _AFTER = 12, 4

# Only these windows of the steady stretch and of an incident are scored, which saves their fits.
_SCORED_STEADY = (9, 10, 11, 12)
_SCORED_DURING = (1, 2, 3, 6, 10, 15, 20)


class Scored(NamedTuple):
    case: str
    phase: str
    duration: int
    """Of the incident: so far, or in all once it is over."""
    truth: Floats
    """By figure."""
    bands: Floats
    """(borrowed and alone, figures, value and lower and upper)."""


class Trial:
    def __init__(
        self, source: Column, alpha: float, n: int, rng: Generator, thresholds: bool = False
    ):
        """Shares end at values of the column, so they meet its heaps. Two may be `thresholds`."""
        self._source, self._n, self._rng = source, n, rng
        steady = np.quantile(source.values, [0.3, 0.7, 0.97], method="inverted_cdf")
        a, b, c = steady.clip(*source.range).tolist()
        self._query = Query(quantiles=_LEVELS, shares=((a, b), (c, np.inf), (-np.inf, b)), points=0)
        self._protocol = Protocol.cells(
            alpha=alpha,
            range=source.range,
            scale=source.scale,
            resolution=source.resolution,
            expected_n=n,
            thresholds=[b, c] if thresholds else None,
        )

    def run(self, incidents: Sequence[Incident], durations: Sequence[int]) -> Iterator[Scored]:
        for keys in sorted({incident.keys for incident in incidents}):
            steady = None
            for number in range(1, _STEADY + 1):
                steady, found = self._window(steady, keys, None, number in _SCORED_STEADY)
                if found:
                    yield Scored("steady" if keys == 1 else f"{keys} keys", "before", 0, *found)
            for incident in incidents:
                if incident.keys == keys:
                    yield from self._branch(steady, incident, durations)

    def _branch(
        self, memory: borrow.Memory | None, incident: Incident, durations: Sequence[int]
    ) -> Iterator[Scored]:
        for number in range(1, max(durations) + 1):
            memory, found = self._window(memory, incident.keys, incident, number in _SCORED_DURING)
            if found:
                yield Scored(incident.name, "during", number, *found)
            later = memory
            for _ in range(_AFTER if number in durations else 0):
                later, found = self._window(later, incident.keys, None, scored=True)
                assert found
                yield Scored(incident.name, "after", number, *found)

    def _window(
        self, memory: borrow.Memory | None, keys: int, incident: Incident | None, scored: bool
    ) -> tuple[borrow.Memory | None, tuple[Floats, Floats] | None]:
        """The next memory, and the first key's truth and bands."""
        values = self._rng.choice(self._source.values, (keys, self._n))
        if incident:
            values[0] = incident.applied(values[0], self._source, self._rng)
        summaries = [seeded_summary(self._protocol, each, self._rng) for each in values]
        counts, forged = window.screened(summaries)
        asked = self._protocol, range(keys), counts, forged, self._query
        found, memory = window.estimates(*asked, borrows=True, model=memory, elapsed=1)
        if not scored:
            return memory, None
        alone = window.estimate(summaries[0], self._query)
        bands = np.array([_bands(next(iter(found))), _bands(alone)])
        return memory, (self._truth(values[0]), bands)

    def _truth(self, values: Floats) -> Floats:
        low, high = self._source.range
        inside = values.clip(low, high)
        quantiles = np.quantile(inside, _LEVELS, method="inverted_cdf")
        shares = [np.mean((a <= values) & (values <= b)) for a, b in self._query.shares]
        outside = np.mean(values < low), np.mean(values > high)
        return np.array([*quantiles, inside.mean(), *outside, *shares])


def _bands(found: Any) -> list[list[float]]:
    entries = [*found["quantiles"], found["mean"], found["below"], found["above"]]
    entries += found["shares"][:3]
    return [[entry["value"], entry["lower"], entry["upper"]] for entry in entries]
