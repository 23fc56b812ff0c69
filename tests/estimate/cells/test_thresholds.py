"""Estimates under a protocol with thresholds. Every run but the last is seeded."""

import numpy as np
import pytest
from scipy import stats

import streamldp
from streamldp import Protocol
from streamldp._estimate.cells.channel import channel_for
from streamldp._estimate.cells.thresholds import ThresholdBounds
from tests.estimate.cells.windows import column, estimate, least_coverage, near, warned, windows

pytestmark = pytest.mark.filterwarnings("error")


def prices(n, seed=0):
    """Three in ten are exactly 2."""
    rng = np.random.default_rng(seed)
    return np.where(rng.random(n) < 0.3, 2, rng.lognormal(1, 0.7, n))


@pytest.mark.parametrize("alpha", [0.5, 2, 8])
@pytest.mark.parametrize("answers", [20, 150, 2500])
def test_the_interval_at_a_threshold_covers_any_share_by_the_binomial_law(alpha, answers):
    channel = channel_for(Protocol.cells(alpha=alpha, range=(0, 1), thresholds=[0.5]))
    yes = np.arange(answers + 1)
    counts = np.zeros((len(yes), len(channel.uniform)))
    counts[:, -2:] = np.column_stack([yes, answers - yes])
    _, lower, upper = ThresholdBounds.of(channel, counts)
    truths = np.linspace(0, 1, 201)
    chances = (1 + truths * np.expm1(alpha)) / (np.exp(alpha) + 1)
    held = (lower[:, [1]] <= truths) & (truths <= upper[:, [1]])
    coverage = (stats.binom.pmf(yes[:, np.newaxis], answers, chances) * held).sum(axis=0)
    assert coverage.min() > 0.925
    assert 0.945 < coverage.mean() < (0.975 if answers > 20 else 0.99)


@pytest.mark.parametrize(("scale", "resolution"), [("linear", None), ("log", None), ("log", 0.1)])
@pytest.mark.parametrize("n", [0, 3, 1000, 100_000])
def test_the_curve_and_the_quantiles_agree_with_the_shares(scale, resolution, n):
    limits, levels = [0.1, 2, 8, 50], tuple(np.arange(1, 50) / 50)
    protocol = Protocol.cells(
        alpha=2, range=(0.1, 50), scale=scale, resolution=resolution, thresholds=limits
    )
    drawn = prices(n).round(1) if resolution else prices(n)
    record = estimate(protocol, drawn, at=tuple(limits), quantiles=levels)
    for share, point in zip(record["shares"], record["points"], strict=True):
        assert share["value"] == pytest.approx(point["cdf"], abs=1e-5)
        assert share["lower"] == pytest.approx(point["cdf_lower"], abs=1e-5)
        assert not n or near(share, np.mean(drawn <= share["to"]))
        for each in record["quantiles"][: len(levels) * (share["to"] < 50)]:
            if each["q"] < share["value"]:
                assert each["value"] <= share["to"]
            if each["q"] > share["value"]:
                assert each["value"] >= share["to"]
            if each["q"] < share["lower"]:
                assert each["upper"] <= share["to"]
            if each["q"] > share["upper"]:
                assert each["lower"] >= share["to"]
    assert not n or near(record["mean"], drawn.clip(0.1, 50).mean())


def test_the_share_from_the_next_step_up_is_the_complement():
    protocol = Protocol.cells(alpha=1, range=(0, 500), resolution=1, thresholds=[100])
    drawn = np.random.default_rng(0).gamma(4, 20, 5000).round()
    over, under = estimate(protocol, drawn, shares=((101, np.inf),), points=0)["shares"]
    for one, other in (("value", "value"), ("lower", "upper"), ("upper", "lower")):
        assert over[one] == pytest.approx(1 - under[other], abs=1e-5)


def test_a_threshold_on_a_heap_gives_a_sharper_share_that_still_covers():
    everyone, found = prices(100_000), []
    truth = np.mean(everyone <= 2)
    for thresholds in ((), (2, 8)):
        protocol = Protocol.cells(alpha=1, range=(0, 50), thresholds=thresholds)
        records = windows(protocol, everyone, 5000, 40, shares=((-np.inf, 2),))
        found.append(
            [
                column(each, name, "shares")[0]
                for each in records
                for name in ("value", "lower", "upper")
            ]
        )
    (general, least, most), (aimed, lower, upper) = np.reshape(found, (2, -1, 3)).swapaxes(1, 2)
    assert np.mean((aimed - truth) ** 2) < 0.5 * np.mean((general - truth) ** 2)
    assert np.mean(upper - lower) < 0.7 * np.mean(most - least)
    assert np.mean((lower <= truth) & (truth <= upper)) >= least_coverage(40)


@pytest.mark.parametrize(
    ("resolution", "threshold", "warns"),
    [(0.001, 0.1, False), (None, 0.1, True), (0.001, 0.01, True)],
)
def test_zeros_under_a_log_range_draw_no_warning_where_they_cannot_matter(
    resolution, threshold, warns
):
    protocol = Protocol.cells(
        alpha=2, range=(0.001, 2), scale="log", resolution=resolution, thresholds=[threshold]
    )
    shifts = (prices(20_000) / 50).round(3) * (np.arange(20_000) % 2)
    record = estimate(protocol, shifts, points=0)
    assert ("outside_range" in warned(record)) == warns
    assert near(record["below"], 0.5)


def test_a_borrowed_stream_carries_the_shares_too():
    protocol = Protocol.cells(alpha=2, range=(0, 50), thresholds=[2, 8])
    drawn = prices(24_000)
    times = np.datetime64("2026-03-01T00", "s") + np.arange(len(drawn)) // 4000 * 3600
    *_, last = streamldp.estimate(
        {"t": times, "x": drawn}, protocol, value="x", time="t", window="1h"
    )
    assert last["borrowed"] > 0
    assert all(near(each, np.mean(drawn <= each["to"])) for each in last["shares"])
    assert [each["to"] for each in last["shares"]] == [2, 8]
