import math

import pytest

from streamldp import Basis, StreamLDPError, theory
from tests.device.paper_formulas import BIWEIGHT


@pytest.mark.parametrize(
    ("kernel", "squared_norm", "peak"),
    [
        ("epanechnikov", 3 / 5, 3 / 4),
        ("box", 1 / 2, 1 / 2),
        ("triangular", 2 / 3, 1),
        ("gaussian", 1 / (2 * math.sqrt(math.pi)), 1 / math.sqrt(2 * math.pi)),
        ("order4", 5 / 4, 45 / 32),
        (BIWEIGHT, 5 / 7, 15 / 16),
    ],
)
def test_the_kernel_risk_bound(kernel, squared_norm, peak):
    bound = theory.kernel_risk_bound(
        n=50, alpha=0.5, bandwidth=0.2, max_density=30, bias=-0.3, kernel=kernel
    )
    assert bound == pytest.approx(0.09 + 30 * squared_norm / 10 + 8 * peak**2 / 0.5)


def test_the_projection_risk_bound():
    bound = theory.projection_risk_bound(
        n=100, alpha=0.5, dimension=5, max_density=4, bias=1, basis=Basis(max, phi0=3)
    )
    assert bound == pytest.approx(1 + 0.6 + 72)


@pytest.mark.parametrize(("alpha", "bandwidth"), [(0.1, 0.1), (1000, 0.01)])
def test_the_slower_of_the_two_rates_rules(alpha, bandwidth):
    given = {"n": 10**6, "alpha": alpha, "smoothness": 1}
    assert theory.optimal_bandwidth(**given) == pytest.approx(bandwidth)
    assert theory.optimal_dimension(**given) == round(1 / bandwidth)
    assert theory.rate(**given) == pytest.approx(bandwidth**2)


def test_adaptation_costs_a_logarithm_and_the_lower_rate_matches_for_small_alpha():
    given = {"n": 10**12, "alpha": 1e-3, "smoothness": 2}
    assert theory.rate(**given, adaptive=True) == pytest.approx(1e-4 * math.log(1e12) ** (2 / 3))
    assert theory.lower_rate(**given) == pytest.approx(theory.rate(**given), rel=1e-3)


def test_the_oracle_takes_the_worst_bias_among_narrower_bandwidths():
    n = 10**9
    bound = theory.oracle_bound(n=n, bandwidths=[0.1, 0.2], biases=[0.5, 0], sigma2=[40, 10])
    assert bound == pytest.approx(16 * (0.25 + (600 * 10 + 432 / 0.2) * math.log(n) / n))


def test_power_is_at_most_one():
    assert theory.power_bound(level=0.01, alpha=2) == pytest.approx(0.01 * math.e**2)
    assert theory.power_bound(level=0.01, alpha=1e4) == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: theory.rate(n=0, alpha=1, smoothness=1),
        lambda: theory.optimal_bandwidth(n=9, alpha=math.nan, smoothness=1),
        lambda: theory.power_bound(level=5, alpha=1),
        lambda: theory.oracle_bound(n=9, bandwidths=[0.1], biases=[], sigma2=[1]),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(StreamLDPError):
        call()
