"""Errors and coverage of findings, against the values of their own window and key."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.streams.stream import Values
from streamldp._core.arrays import Floats
from streamldp._device.protocol import Protocol, domain_of
from streamldp._estimate.query import Query
from streamldp._estimate.series import Series
from streamldp._sums.summary import Summary
from streamldp._sums.windows import Window

LEVELS = (0.25, 0.5, 0.75, 0.95, 0.99)
# Errors, and last the mean width of the intervals of the quantiles and the mean.
MEASURES = ("Wasserstein", "median", "p95", "p99", "mean", "width")

_POINTS = 129

_DAY = 86_400_000_000

# An interval that misses by less than this share of the range is a matter of rounding.
_ROUNDING = 1e-6

Summaries = Sequence[dict[str | None, Summary]]


def query_for(protocol: Protocol, windows: list[Values]) -> Query:
    """With the shares of the middle and the top of the whole stream."""
    domain = domain_of(protocol)
    values = np.concatenate([each for window in windows for each in window.values()])
    a, b, c = np.quantile(values, [0.3, 0.7, 0.9], method="inverted_cdf").tolist()
    at = np.clip(domain.from_unit(np.linspace(0, 1, _POINTS)), domain.low, domain.high)
    shares = tuple(
        (max(low, domain.low), high) for low, high in ((a, b), (c, domain.high)) if low < high
    )
    return Query(at=tuple(at.tolist()), quantiles=LEVELS, shares=shares)


def records_of(protocol: Protocol, summaries: Summaries, query: Query) -> list[Any]:
    """The records that a user would get."""
    sums = {
        (Window((number + 1) * _DAY, number * _DAY), key): summary
        for number, window in enumerate(summaries)
        for key, summary in window.items()
    }
    records = dict(Series(protocol, query).run(sums))
    return [records[group] for group in sums]


def scored(protocol: Protocol, windows: list[Values], found: list[Any]) -> tuple[Floats, Floats]:
    """For each estimate, its MEASURES as shares of the range, and which of its intervals hold."""
    domain = domain_of(protocol)
    width = domain.high - domain.low
    errors, hits = [], []
    every = (np.sort(values) for window in windows for values in window.values())
    for values, findings in zip(every, found, strict=True):
        t, cdf = np.array([(point["t"], point["cdf"]) for point in findings["points"]]).T
        gaps = np.abs(cdf - values.searchsorted(t, "right") / len(values))
        clipped = np.clip(values, domain.low, domain.high)
        ranks = np.ceil(np.multiply(LEVELS, len(values))).astype(np.intp) - 1
        truths = [*clipped[ranks], clipped.mean()] + [
            np.mean((share["from"] <= values) & (values <= share["to"]))
            for share in findings["shares"]
        ]
        measures = [*findings["quantiles"], findings["mean"], *findings["shares"]]
        value, lower, upper = np.array([(m["value"], m["lower"], m["upper"]) for m in measures]).T
        misses = np.abs(value - truths)[[1, 3, 4, 5]]
        widths = (upper - lower)[: len(LEVELS) + 1]
        errors.append(np.array([np.trapezoid(gaps, t), *misses, widths.mean()]) / width)
        slack = _ROUNDING * np.where(np.arange(len(value)) <= len(LEVELS), width, 1)
        hits.append((lower - slack <= truths) & (truths <= upper + slack))
    return np.array(errors), np.array(hits, np.float64)
