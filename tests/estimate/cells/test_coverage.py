"""A window's own intervals in an incident and on heaps. Every run is seeded.

Each figure's misses are counted over all the cases of a test, so that the floor is near 95%.
"""

from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

from streamldp import Protocol
from tests.estimate.cells.windows import least_coverage, windows

pytestmark = pytest.mark.filterwarnings("error")

RUNS = 50
RANKS = (np.arange(20_000) + 0.5) / 20_000
LATENCY = stats.lognorm(0.6, scale=150).ppf(np.random.default_rng(0).permutation(RANKS))


def held(protocol, values, n, levels, ends, at):
    """By figure, whether each run's interval holds the truth."""
    low, high = protocol.range
    inside, found = values.clip(low, high), defaultdict(list)
    truths = [
        *np.quantile(inside, levels, method="inverted_cdf"),
        inside.mean(),
        *(np.mean((start <= values) & (values <= stop)) for start, stop in ends),
        np.mean(values < low),
        np.mean(values > high),
        np.mean(values <= at),
    ]
    names = [*levels, "mean", *ends, "below", "above", "cdf"]
    for record in windows(protocol, values, n, RUNS, quantiles=levels, shares=ends, at=(at,)):
        (point,) = record["points"]
        cdf = {"lower": point["cdf_lower"], "upper": point["cdf_upper"]}
        figures = *record["quantiles"], record["mean"], *record["shares"]
        figures += record["below"], record["above"], cdf
        for name, each, truth in zip(names, figures, truths, strict=True):
            found[name].append(each["lower"] <= truth <= each["upper"])
    return found


def assert_covered(cases):
    for name in cases[0]:
        runs = np.array([case[name] for case in cases])
        assert runs.mean() >= least_coverage(runs.size), name
        assert runs.mean(axis=1).min() >= least_coverage(RUNS), name


def test_intervals_hold_in_an_incident():
    cases = []
    for alpha, n, scale, share, factor, zeros in (
        (1, 300, "log", 0.1, 1e6, 0),
        (2, 300, "linear", 0.1, 1e6, 0),
        (2, 3000, "log", 0.02, 1e6, 0),
        (1, 20_000, "log", 0.03, 10, 0),
        (1, 100_000, "log", 0.01, 30, 0),
        (4, 3000, "log", 0.15, 3, 0),
        (4, 10_000, "linear", 0.1, 20, 0.5),
    ):
        values = np.where(share > RANKS, factor * LATENCY, np.where(1 - zeros > RANKS, LATENCY, 0))
        limits = (10, 10_000) if scale == "log" else (0, 5000)
        protocol = Protocol.cells(alpha=alpha, range=limits, scale=scale, expected_n=n)
        cases.append(held(protocol, values, n, (0.5, 0.95, 0.99), ((800, np.inf),), 800))
    assert_covered(cases)


def test_intervals_hold_where_values_heap_on_the_number_asked_about():
    cases = []
    ends = ((-np.inf, 200), (200, np.inf), (200, 200), (100, 200))
    rounded = np.round(LATENCY / 100) * 100
    for alpha, n, values in (
        (1, 3000, np.where(RANKS < 0.4, rounded, LATENCY)),
        (2, 20_000, np.where(RANKS < 0.4, rounded, LATENCY)),
        (4, 3000, np.round(LATENCY / 25) * 25),
        (1, 20_000, np.where(RANKS < 0.1, 200, LATENCY)),
        (4, 100_000, np.where(RANKS < 0.03, 200, LATENCY)),
    ):
        protocol = Protocol.cells(alpha=alpha, range=(0, 2000), expected_n=n)
        cases.append(held(protocol, values, n, (0.5, 0.7), ends, 200))
    assert_covered(cases)


def test_a_quantile_may_lie_beyond_the_range_whenever_enough_values_may():
    protocol = Protocol.cells(alpha=2, range=(10, 10_000), scale="log")
    found = windows(protocol, LATENCY, 10_000, 20, quantiles=(0.99,))
    unsure = [record for record in found if record["above"]["upper"] > 0.01]
    assert unsure
    assert all(record["quantiles"][0]["upper"] == 10_000 for record in unsure)
