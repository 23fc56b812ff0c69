"""Quantiles, means and shares on skewed, rounded and heaped values. Every run is seeded."""

from functools import cache
from importlib.resources import files

import numpy as np
import pyarrow.csv
import pytest
from scipy import stats

from streamldp import Protocol
from streamldp._device.cells import Cells
from streamldp._device.domain import Domain
from tests.estimate.cells.windows import column, estimate, least_coverage, near, warned, windows

pytestmark = pytest.mark.filterwarnings("error")

RUNS = 60
LEAST_COVERAGE = least_coverage(RUNS)


def runs(protocol, draw, n, **query):
    """`draw` takes a generator and a count."""
    return windows(protocol, draw(np.random.default_rng(0), 200_000), n, RUNS, **query)


def values(measures):
    return np.array([each["value"] for each in measures])


def coverage(measures, truth):
    return np.mean([each["lower"] <= truth <= each["upper"] for each in measures])


def log_normal(median, sigma):
    return lambda rng, n: rng.lognormal(np.log(median), sigma, n)


@cache
def flights():
    table = pyarrow.csv.read_csv(str(files("streamldp") / "_data" / "flights.csv.gz"))
    return table.drop_null().to_pandas()


def test_p99_of_a_log_normal_is_not_pulled_into_the_empty_range():
    protocol = Protocol.cells(alpha=4, range=(0, 1000))
    p99 = [r["quantiles"][0] for r in runs(protocol, log_normal(50, 0.7), 10**4, quantiles=(0.99,))]
    truth = stats.lognorm(0.7, scale=50).ppf(0.99)
    assert np.median(values(p99)) == pytest.approx(truth, rel=0.1)
    assert values(p99).min() < truth < values(p99).max()
    assert coverage(p99, truth) >= LEAST_COVERAGE


@pytest.mark.parametrize(("n", "within"), [(10**4, 0.2), (10**6, 0.03)])
def test_p99_of_air_times_is_held_by_its_interval_and_approached(n, within):
    air = flights()["air_time"].to_numpy(np.float64)
    protocol = Protocol.cells(alpha=1, range=(0, 720), resolution=1)
    found = runs(protocol, lambda rng, n: rng.choice(air, n), n, quantiles=(0.99,))
    p99 = [record["quantiles"][0] for record in found]
    assert np.quantile(air, 0.99) == 364
    assert np.median(values(p99)) == pytest.approx(364, rel=within)
    assert values(p99).min() <= 364 * (1 + within / 4)
    assert coverage(p99, 364) >= LEAST_COVERAGE


@pytest.mark.parametrize("n", [300, 30_000])
def test_small_keys_do_not_look_richer(n):
    law = stats.lognorm(1.0, scale=18)
    protocol = Protocol.cells(alpha=4, range=(0, 500))
    means = [record["mean"] for record in runs(protocol, log_normal(18, 1.0), n)]
    truth = law.expect(lambda t: np.minimum(t, 500))
    assert values(means).mean() == pytest.approx(truth, rel=0.08)
    assert coverage(means, truth) >= LEAST_COVERAGE


@pytest.mark.parametrize("level", [0.99, 0.999])
def test_intervals_hold_the_tail_of_values_that_fill_a_fifth_of_the_range(level):
    protocol = Protocol.cells(alpha=1, range=(0, 1000))
    found = runs(protocol, lambda rng, n: rng.uniform(0, 200, n), 10**5, quantiles=(level,))
    assert coverage([record["quantiles"][0] for record in found], 200 * level) >= LEAST_COVERAGE


def test_a_small_far_mode_is_found():
    def draw(rng, n):
        return np.where(rng.random(n) < 0.05, rng.normal(800, 30, n), log_normal(100, 0.5)(rng, n))

    protocol = Protocol.cells(alpha=2, range=(0, 1000))
    found = runs(protocol, draw, 30_000, quantiles=(0.99,), shares=((600, 1000),))
    p99, far = zip(
        *((record["quantiles"][0], record["shares"][0]) for record in found), strict=True
    )
    assert np.median(values(p99)) == pytest.approx(stats.norm(800, 30).ppf(0.8), rel=0.05)
    assert np.median(values(far)) == pytest.approx(0.05, abs=0.01)
    assert coverage(far, 0.05) >= LEAST_COVERAGE


RATINGS = Domain(1, 5, resolution=1)


@pytest.mark.parametrize(
    "protocol",
    [
        Protocol.cells(alpha=2, range=(1, 5), resolution=1),
        Protocol(2.0, RATINGS, Cells.design(2, 100_000), 60),
    ],
    ids=["for steps", "for a curve, as release 22f493a made"],
)
def test_figures_of_ratings_are_about_ratings(protocol):
    chances = np.array([0.04, 0.03, 0.08, 0.22, 0.63])
    found = runs(
        protocol,
        lambda rng, n: rng.choice([1.0, 2, 3, 4, 5], n, p=chances),
        50_000,
        quantiles=(0.1, 0.25, 0.5),
        shares=((4, 5), (3, 3), (3.2, 3.8)),
    )
    for measures, truth in (
        ([record["shares"][0] for record in found], 0.85),
        ([record["shares"][1] for record in found], 0.08),
        ([record["mean"] for record in found], 4.37),
    ):
        assert values(measures).mean() == pytest.approx(truth, abs=0.01)
        assert coverage(measures, truth) >= LEAST_COVERAGE
    for record in found:
        assert column(record, "value", "quantiles").tolist() == [3, 4, 5]
        assert record["shares"][2]["upper"] == 0
        assert column(record, "t", "steps").tolist() == [1, 2, 3, 4, 5]
        assert all(map(near, record["steps"], chances))
        assert not warned(record)


def test_intervals_hold_on_prices_that_are_heaped_at_round_amounts():
    def draw(rng, n):
        prices = log_normal(3, 0.7)(rng, n)
        return np.where(rng.random(n) < 0.5, np.maximum(prices.round(), 1), prices)

    everyone = draw(np.random.default_rng(0), 200_000)
    protocol = Protocol.cells(alpha=1, range=(0, 50))
    found = runs(protocol, draw, 100_000, quantiles=(0.5,), shares=((0, 2),))
    medians, shares = ([record[name][0] for record in found] for name in ("quantiles", "shares"))
    assert coverage(medians, np.median(everyone)) >= LEAST_COVERAGE
    assert coverage(shares, np.mean(everyone <= 2)) >= LEAST_COVERAGE


def test_a_heap_of_zeros_is_a_share_of_its_own():
    rng = np.random.default_rng(0)
    discounts = rng.lognormal(0, 0.8, 370_000) * (rng.random(370_000) >= 0.52)
    protocol = Protocol.cells(alpha=1, range=(0, 20))
    ends = ((0, 0), (0, 0.01))
    found = windows(protocol, discounts, 370_000, 10, quantiles=(0.25,), shares=ends)
    for shares in zip(*(record["shares"] for record in found), strict=True):
        assert np.median(values(shares)) == pytest.approx(0.52, abs=0.04)
        assert all(near(share, 0.52) and 0.4 < share["value"] < 0.6 for share in shares)
        assert max(share["upper"] - share["lower"] for share in shares) < 0.25
    assert all(record["quantiles"][0]["value"] == 0 for record in found)


@pytest.mark.parametrize(("sign", "level", "mark"), [(1, 0.99, "at_least"), (-1, 0.01, "at_most")])
def test_a_figure_beyond_the_range_is_a_bound(sign, level, mark):
    spend = sign * np.random.default_rng(0).lognormal(np.log(15), 0.8, 300_000)
    protocol = Protocol.cells(alpha=2, range=sorted((0, sign * 50)))
    record = estimate(protocol, spend, quantiles=(0.5, level))
    median, tail = record["quantiles"]
    assert "mark" not in median
    assert (tail["value"], tail["mark"]) == (sign * 50, mark)
    assert record["mean"]["mark"] == mark


def test_each_figure_is_judged_by_itself():
    protocol = Protocol.cells(alpha=1, range=(0, 1000))
    found = runs(protocol, log_normal(100, 0.5), 5_000, quantiles=(0.5, 0.999))
    medians, tails = zip(*(record["quantiles"] for record in found), strict=True)
    assert not any("mark" in each for each in medians)
    assert np.mean([each.get("mark") == "vague" for each in tails]) > 0.9


@pytest.mark.parametrize("alpha", [1, 4])
def test_the_noise_of_a_tiny_key_does_not_advise_a_wider_range(alpha):
    protocol = Protocol.cells(alpha=alpha, range=(0, 500))
    for record in runs(protocol, log_normal(20, 0.8), 22):
        assert "outside_range" not in warned(record)


def test_a_sharp_curve_from_many_reports_is_not_called_uninformed():
    table = flights()
    protocol = Protocol.cells(alpha=1, range=(0, 720), resolution=1)
    for seed, (_, month) in enumerate(table.groupby(table["time_hour"].dt.month)):
        record = estimate(protocol, month["air_time"].to_numpy(np.float64), seed)
        assert "little_information" not in warned(record)
    few = estimate(protocol, table["air_time"].to_numpy(np.float64)[:100])
    assert "little_information" in warned(few)


@pytest.mark.parametrize(("scale", "resolution"), [("linear", None), ("log", None), ("log", 1)])
def test_an_open_end_counts_the_timeouts_and_a_closed_one_says_that_it_does_not(scale, resolution):
    rng = np.random.default_rng(0)
    latency = np.where(rng.random(200_000) < 0.1, 30_000, log_normal(150, 0.6)(rng, 200_000))
    protocol = Protocol.cells(alpha=2, range=(1, 10_000), scale=scale, resolution=resolution)
    ends = ((800, np.inf), (-np.inf, 800), (-np.inf, np.inf), (800, 10_000), (1, 800))
    slow, fast, everything, cut, inside = estimate(protocol, latency, shares=ends)["shares"]
    assert (slow["from"], slow["to"], fast["from"], fast["to"]) == (800, None, None, 800)
    assert slow["value"] == pytest.approx(np.mean(latency >= 800), abs=0.02)
    assert fast["value"] == pytest.approx(np.mean(latency <= 800), abs=0.02)
    assert everything["lower"] == everything["upper"] == 1
    assert cut["mark"] == "at_least"
    assert not any("mark" in share for share in (slow, fast, everything, inside))


def test_the_share_at_each_threshold_follows_those_asked_for_and_comes_once():
    protocol = Protocol.cells(alpha=2, range=(0, 1000), thresholds=[100, 300])
    drawn = np.random.default_rng(0).uniform(-100, 900, 100_000)
    shares = estimate(protocol, drawn, shares=((-np.inf, 300), (0, 500)))["shares"]
    assert [(each["from"], each["to"]) for each in shares] == [(None, 300), (0, 500), (None, 100)]
    assert all(map(near, shares, (0.4, 0.5, 0.2)))
