import json

import numpy as np
import pytest
from scipy import stats

from streamldp import Protocol, StreamLDPError
from streamldp._device.cells import Cells
from streamldp._device.domain import Domain
from streamldp._estimate import cells
from streamldp._estimate.query import DEFAULT_QUANTILES, Query
from streamldp._sums.summary import summary_of_entries
from tests.estimate.cells.windows import column, estimate, near, summarise, warned, windows

pytestmark = pytest.mark.filterwarnings("error")


def assert_coherent(record, low, high):
    json.dumps(record, allow_nan=False)
    t, density, cdf = (column(record, name) for name in ("t", "density", "cdf"))
    assert (t[0], t[-1]) == (low, high)
    assert (np.diff(t) > 0).all()
    assert (np.diff(cdf) >= 0).all()
    for point in record["points"]:
        assert 0 <= point["lower"] <= point["density"] <= point["upper"]
        assert 0 <= point["cdf_lower"] <= point["cdf"] <= point["cdf_upper"] <= 1
    for place in (*record["quantiles"], record["mean"]):
        assert low <= place["lower"] <= place["value"] <= place["upper"] <= high
    for share in (*record["shares"], record["below"], record["above"]):
        assert 0 <= share["lower"] <= share["value"] <= share["upper"] <= 1
    below, above = record["below"]["value"], record["above"]["value"]
    assert np.trapezoid(density, t) == pytest.approx(1 - below - above, abs=1e-3)
    # The first point also counts any point mass that lies on it.
    assert cdf[0] >= below - 1e-5
    assert cdf[-1] == pytest.approx(1 - above, abs=1e-5)


@pytest.mark.parametrize("estimator", ["smooth", "gl"])
@pytest.mark.parametrize("alpha", [0.1, 1, 10, 50])
@pytest.mark.parametrize("n", [0, 1, 2, 50, 20_000])
def test_any_window_gives_a_coherent_record(estimator, alpha, n):
    protocol = Protocol.cells(alpha=alpha, range=(-5, 20))
    values = np.random.default_rng(n).normal(10, 6, n)
    record = estimate(protocol, values, estimator=estimator, shares=((0, 20),))
    assert_coherent(record, -5, 20)
    assert record["estimator"] == estimator
    assert tuple(column(record, "q", "quantiles")) == DEFAULT_QUANTILES
    if n <= 2:
        assert "little_information" in warned(record)
        assert np.median(column(record, "upper")) > 2 / 25


@pytest.mark.parametrize("ends", [(1e9, 1e9 + 2), (-1e100, 1e100), (1e-90, 2e-90)])
def test_extreme_ranges_lose_no_precision(ends):
    low, high = ends
    unit = np.random.default_rng(0).beta(3, 3, 50_000)
    record = estimate(Protocol.cells(alpha=2, range=ends), low + unit * (high - low))
    assert_coherent(record, low, high)
    for middle in (record["mean"], record["quantiles"][2]):
        assert 0 < middle["upper"] - middle["lower"] < 0.05 * (high - low)
        assert near(middle, (low + high) / 2)


@pytest.mark.parametrize("factor", [1, 10**6, 10**12])
@pytest.mark.parametrize(
    "mechanism",
    [
        Cells.design(1, 1000),
        Cells(4, 2, 2**30, 8, (2**16,)),
        Cells(16, 4, 2**32 - 2**24, 2**30, (0, 0, 2**16)),
    ],
)
def test_odd_protocols_and_forged_tables_give_a_coherent_record(mechanism, factor):
    protocol = Protocol(1.0, Domain(0, 1), mechanism, 60)
    index, totals = summarise(protocol, np.linspace(0, 1, 40))._entries
    summary = summary_of_entries(protocol, (index, totals * factor))
    for estimator in ("smooth", "gl"):
        assert_coherent(cells.estimate(summary, Query(estimator)), 0, 1)


@pytest.mark.parametrize(("estimator", "most_error"), [("smooth", 0.06), ("gl", 0.12)])
def test_a_known_distribution_is_recovered_in_the_users_units(estimator, most_error):
    law = stats.beta(5, 2, 100, 400)
    protocol = Protocol.cells(alpha=1, range=(100, 500), expected_n=300_000)
    query = {"estimator": estimator, "quantiles": (0.1, 0.5, 0.9), "shares": ((200, 400),)}
    record = estimate(protocol, law.rvs(300_000, random_state=0), **query)
    truth = law.pdf(column(record, "t"))
    assert np.linalg.norm(column(record, "density") - truth) < most_error * np.linalg.norm(truth)
    assert np.abs(column(record, "cdf") - law.cdf(column(record, "t"))).max() < 0.02
    assert all(near(each, law.ppf(each["q"])) for each in record["quantiles"])
    assert near(record["mean"], law.mean())
    assert near(record["shares"][0], law.cdf(400) - law.cdf(200))
    assert record["below"]["value"] + record["above"]["value"] < 0.002
    assert not warned(record)


def test_intervals_cover_about_95_percent():
    law, protocol = stats.beta(2, 4), Protocol.cells(alpha=1, range=(0, 1), expected_n=10_000)
    bands, quantiles = [], []
    for record in windows(
        protocol, law.ppf((np.arange(20_000) + 0.5) / 20_000), 10_000, 150, points=None
    ):
        truth = law.pdf(column(record, "t"))
        bands.append((column(record, "lower") <= truth) & (truth <= column(record, "upper")))
        quantiles += [q["lower"] <= law.ppf(q["q"]) <= q["upper"] for q in record["quantiles"]]
    # Four standard errors of 150 windows below 95%; intervals 1.5 times too wide would pass 99.6%.
    assert 0.88 < np.mean(bands) < 0.996
    assert 0.88 < np.mean(quantiles) < 0.996


def test_a_log_scale_gives_the_density_of_the_values_themselves():
    law = stats.lognorm(1, scale=80)
    protocol = Protocol.cells(alpha=2, range=(1, 10_000), scale="log")
    record = estimate(protocol, law.rvs(200_000, random_state=0))
    assert_coherent(record, 1, 10_000)
    t = column(record, "t")
    assert np.trapezoid(np.abs(column(record, "density") - law.pdf(t)), t) < 0.05
    assert all(near(each, law.ppf(each["q"])) for each in record["quantiles"])
    assert near(record["mean"], law.mean())


def test_a_resolution_removes_the_comb_of_rounded_values():
    values = np.random.default_rng(0).binomial(20, 0.5, 300_000).astype(float)
    assert "spike" in warned(estimate(Protocol.cells(alpha=4, range=(0, 20)), values))
    record = estimate(Protocol.cells(alpha=4, range=(0, 20), resolution=1), values, at=(9, 10, 11))
    assert column(record, "density") == pytest.approx(
        stats.binom.pmf([9, 10, 11], 20, 0.5), rel=0.1
    )
    assert not warned(record)


@pytest.mark.parametrize("estimator", ["smooth", "gl"])
def test_values_outside_are_counted_and_do_not_bend_the_curve(estimator):
    values = np.random.default_rng(0).uniform(-1, 9, 500_000)
    record = estimate(Protocol.cells(alpha=2, range=(0, 7)), values, estimator=estimator)
    assert near(record["below"], 0.1)
    assert near(record["above"], 0.2)
    # Clamping the values to the range would raise the first and last eighths by 100% or more.
    eighths = column(record, "density")[1:].reshape(8, -1).mean(axis=1)
    assert eighths == pytest.approx(0.1, rel=0.05)
    assert column(record, "value", "quantiles") == pytest.approx([0, 1.5, 4, 6.5, 7], abs=0.1)
    assert near(record["mean"], 0.7 * 3.5 + 0.2 * 7)
    assert warned(record) == {"outside_range"}


@pytest.mark.parametrize(("value", "side"), [(-3.0, "below"), (1e300, "above")])
def test_a_range_that_misses_every_value_says_so(value, side):
    record = estimate(Protocol.cells(alpha=1, range=(0, 1)), np.full(20_000, value))
    assert_coherent(record, 0, 1)
    assert record[side]["value"] > 0.95
    assert any(side in warning["message"] for warning in record["warnings"])


@pytest.mark.parametrize("atom", [0.0, 0.371, 0.5, 1.0])
@pytest.mark.parametrize("share", [0.6, 1.0])
@pytest.mark.parametrize("alpha", [2, 8])
def test_equal_values_are_found_and_stay_inside_the_range(atom, share, alpha):
    rng = np.random.default_rng(0)
    values = np.where(rng.random(500_000) < share, atom, rng.random(500_000))
    record = estimate(Protocol.cells(alpha=alpha, range=(0, 1)), values)
    assert_coherent(record, 0, 1)
    assert record["quantiles"][2]["value"] == pytest.approx(atom, abs=0.01)
    assert record["mean"]["value"] == pytest.approx(values.mean(), abs=0.01)
    assert record["below"]["value"] + record["above"]["value"] < 0.01
    assert "spike" in warned(record)


@pytest.mark.parametrize("estimator", ["smooth", "gl"])
def test_chosen_points_agree_with_the_grid(estimator):
    protocol = Protocol.cells(alpha=1, range=(0, 256))
    summary = summarise(protocol, np.random.default_rng(0).gamma(4, 20, 30_000))
    grid = cells.estimate(summary, Query(estimator))["points"]
    chosen = cells.estimate(summary, Query(estimator, at=(256, 70, 0)))["points"]
    assert chosen == [pytest.approx(grid[t]) for t in (256, 70, 0)]


def test_explain_needs_gl():
    protocol = Protocol.cells(alpha=1, range=(0, 1))
    cells.check(protocol, Query("gl", explain=True))
    with pytest.raises(StreamLDPError, match="--estimator gl"):
        cells.check(protocol, Query(explain=True))
