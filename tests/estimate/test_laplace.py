import json
import math

import numpy as np
import pytest
from scipy import stats

from streamldp import Protocol, StreamLDPError, theory
from streamldp._device.protocol import mechanism_of, randomise
from streamldp._estimate import laplace, lepski
from streamldp._estimate.laplace import adaptive
from streamldp._estimate.query import Query
from streamldp._sums.summary import summary_of_reports
from tests.device import paper_formulas as naive
from tests.device.paper_formulas import FAMILIES, options

# Standard errors that a normal mean exceeds less than once in 10⁸.
SURE = 5.8


def summarise(protocol, values):
    return summary_of_reports(protocol, randomise(protocol, np.asarray(values, float)))


def points(summary, **query):
    return laplace.estimate(summary, Query(**query))["points"]


def codes(summary):
    return [warning["code"] for warning in laplace.estimate(summary, Query())["warnings"]]


def releases(protocol, reports):
    """Each tuning's list of Z at a protocol's only point."""
    mechanism = mechanism_of(protocol)
    (lows,), (highs,) = mechanism.signals.bounds
    found = {}
    for channel, tuning in enumerate(mechanism.parameters()["tunings"]):
        steps = reports[:, channel] if mechanism.paper else reports[reports[:, 0] == channel, 1]
        size = (highs[channel] - lows[channel]) / mechanism.noise.steps
        found[tuning] = (lows[channel] + (steps + 0.5) * size).tolist()
    return found


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_naive_transcription_makes_the_same_choice(family, paper):
    is_kernel = family in naive.KERNELS
    tunings = [0.4, 0.15, 0.05, 0.02] if is_kernel else [2, 5, 13, 32]
    constants = (600, 432) if paper else (adaptive.C1, adaptive.C2)
    rng, chosen = np.random.default_rng(3), set()
    # The paper's constants leave the smoothest tuning only for a spike, with much data and alpha.
    for alpha, n, spread in [(1, 3, 0.2), (1, 300, 0.2), (4, 5000, 0.03), (2000, 40_000, 0.001)]:
        protocol = Protocol.laplace(
            alpha=alpha, range=(0, 1), at=[0.3], tunings=tunings, paper=paper, **options(family)
        )
        reports = randomise(protocol, rng.normal(0.3, spread, n))
        zs = {tuning: z for tuning, z in releases(protocol, reports).items() if z}
        best, a, v = naive.choose(zs, is_kernel, *constants)
        (point,) = points(summary_of_reports(protocol, reports), explain=True)
        assert point["tuning"] == best
        assert point["raw"] == pytest.approx(np.mean(zs[best]))
        assert point["sigma2"] == pytest.approx(np.mean(np.square(zs[best])))
        assert point["candidates"] == [
            pytest.approx(
                {
                    "tuning": h,
                    "n": len(z),
                    "sum_z": sum(z),
                    "sum_z2": np.dot(z, z),
                    "A": a[h],
                    "V": v[h],
                },
                abs=1e-6,
                rel=1e-6,
            )
            for h, z in zs.items()
        ]
        chosen.add(best)
    assert chosen != {tunings[0]}


def test_the_rule_skips_candidates_without_reports():
    estimates, n = np.array([[9.0, 1.0, 1.0, 50.0]]), np.array([0, 100, 100, 0])
    choice = lepski.select(estimates, np.array([1.0, 2, 3, 4]), n, [0.4, 0.2, 0.1, 0.05], 1, 0)
    assert choice.chosen.tolist() == [1]
    assert choice.bias[0, 1:3].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("family", "tuning", "mean", "square"),
    [
        # E g and E g² at t = ½ under the density 6x(1 - x), integrated by hand.
        ("epanechnikov", 0.25, 1.5 - 6 * 0.25**2 / 5, 0.9 / 0.25 - 18 * 0.25 / 35),
        ("cosine", 3, 1 + 6 / math.pi**2, 3 + 21 / (2 * math.pi**2)),
    ],
)
@pytest.mark.parametrize("alpha", [0.5, 8])
def test_bias_and_variance_match_closed_forms_and_the_risk_bounds(
    family, tuning, mean, square, alpha
):
    n, runs = 100, 10_000
    protocol = Protocol.laplace(
        alpha=alpha, range=(0, 1), at=[0.5], tunings=[tuning], paper=True, **options(family)
    )
    reports = randomise(protocol, np.random.default_rng(4).beta(2, 2, n * runs))
    estimates = np.reshape(releases(protocol, reports)[tuning], (runs, n)).mean(axis=1)
    variance = (square - mean**2 + 2 * naive.noise_scale(family, tuning, alpha) ** 2) / n
    assert estimates.mean() == pytest.approx(mean, abs=SURE * math.sqrt(variance / runs))
    # Laplace noise has an excess kurtosis of 3, and a mean of n has 3 / n.
    slack = 1.05 * SURE * math.sqrt((2 + 3 / n) / runs)
    assert estimates.var() == pytest.approx(variance, rel=slack)

    given = {"n": n, "alpha": alpha, "max_density": 1.5, "bias": mean - 1.5}
    if family == "cosine":
        bound = theory.projection_risk_bound(dimension=tuning, **given)
    else:
        bound = theory.kernel_risk_bound(bandwidth=tuning, **given)
    assert (mean - 1.5) ** 2 + variance <= bound
    assert np.mean((estimates - 1.5) ** 2) <= bound * (1 + slack)


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_estimates_are_in_the_users_units_and_not_bent_by_outside_values(scale):
    law = stats.uniform(5, 1000) if scale == "linear" else stats.loguniform(1, 10_000)
    protocol = Protocol.laplace(
        alpha=4, range=(10, 720), at=[10, 130, 720], scale=scale,
        tunings=[200 if scale == "linear" else 1.5],
    )  # fmt: skip
    found = points(summarise(protocol, law.rvs(300_000, random_state=5)))
    assert [point["t"] for point in found] == [10, 130, 720]
    for point in found:
        error = (point["upper"] - point["lower"]) / (2 * 1.96)
        assert error < law.pdf(point["t"]) / 50
        assert point["density"] == pytest.approx(law.pdf(point["t"]), abs=SURE * error)
        assert point["tuning"] == (200 if scale == "linear" else 1.5)


def test_the_interval_covers_a_smooth_density():
    protocol = Protocol.laplace(alpha=1, range=(0, 1), at=np.linspace(0, 1, 21), expected_n=50_000)
    rng = np.random.default_rng(6)
    found = [point for _ in range(40) for point in points(summarise(protocol, rng.random(50_000)))]
    misses = sum(not point["lower"] <= 1 <= point["upper"] for point in found)
    assert misses <= stats.binom.isf(1e-7, len(found), 0.05)


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("family", ["epanechnikov", "haar", "own basis"])
@pytest.mark.parametrize("n", [0, 1, 2, 7])
def test_tiny_windows_are_finite_and_marked(family, paper, n):
    protocol = Protocol.laplace(alpha=1, range=(-5, 5), paper=paper, **options(family))
    summary = summarise(protocol, np.zeros(n))
    record = laplace.estimate(summary, Query(explain=True))
    assert json.loads(json.dumps(record, allow_nan=False)) == record
    assert [point["t"] for point in record["points"]] == list(range(-5, 6))
    assert all(0 <= p["lower"] <= p["density"] <= p["upper"] for p in record["points"])
    assert "small_window" in codes(summary)
    assert 0 <= laplace.change_p_value(summary, summarise(protocol, [1])) <= 1


def test_small_window_starts_where_the_papers_condition_fails():
    protocol = Protocol.laplace(alpha=99, range=(0, 1), at=[0.5], tunings=[0.5, 0.01], paper=True)
    # 647 / 100 < log 647, and 648 / 100 > log 648.
    assert codes(summarise(protocol, np.zeros(647))) == ["small_window"]
    assert codes(summarise(protocol, np.zeros(648))) == []


def test_noise_that_drowns_the_estimate_is_marked():
    protocol = Protocol.laplace(alpha=0.01, range=(0, 1), at=[0.5])
    assert codes(summarise(protocol, np.zeros(5000))) == ["little_information"]


def test_a_query_picks_among_the_protocols_points():
    summary = summarise(Protocol.laplace(alpha=1, range=(0, 720), at=[130, 60, 0.1]), range(720))
    assert points(summary, at=(0.1, 130)) == [points(summary)[2], points(summary)[0]]


@pytest.mark.parametrize(
    "query",
    [Query(at=(131,)), Query(quantiles=(0.5,)), Query(shares=((0, 1),)), Query(estimator="smooth")],
)
def test_what_needs_the_whole_curve_is_refused(query):
    with pytest.raises(StreamLDPError, match="--mechanism cells"):
        laplace.check(Protocol.laplace(alpha=1, range=(0, 720), at=[130]), query)


@pytest.mark.parametrize(("paper", "alpha"), [(False, 1), (True, 8), (True, 1000)])
def test_a_change_is_found_and_false_alarms_are_rare(paper, alpha):
    protocol = Protocol.laplace(
        alpha=alpha, range=(0, 1), at=[0.3, 0.32], tunings=[0.3, 0.25, 0.2], paper=paper
    )
    rng, pairs = np.random.default_rng(7), 400
    windows = [summarise(protocol, rng.beta(2, 5, 300)) for _ in range(2 * pairs)]
    alarms = sum(laplace.change_p_value(*windows[i : i + 2]) < 0.05 for i in range(0, 2 * pairs, 2))
    assert alarms <= stats.binom.isf(1e-8, pairs, 0.05)
    before, after = (summarise(protocol, rng.beta(a, 7 - a, 20_000)) for a in (2, 5))
    assert laplace.change_p_value(before, after) < 1e-6


def test_no_points_are_given_when_none_are_wanted_and_a_grid_is_refused():
    summary = summarise(Protocol.laplace(alpha=1, range=(0, 1), at=[0.2, 0.5]), np.zeros(100))
    assert points(summary, points=0) == []
    assert [point["t"] for point in points(summary, points=0, at=(0.5,))] == [0.5]
    with pytest.raises(StreamLDPError, match="--points"):
        points(summary, points=20)
