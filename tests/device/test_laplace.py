import multiprocessing
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import eval_sh_legendre

from streamldp import Basis, Kernel, Protocol, StreamLDPError, Summary
from streamldp._device.laplace.bases import BASES
from streamldp._device.protocol import mechanism_of, randomise
from streamldp._sums.summary import summary_of_reports
from tests.device import paper_formulas as naive
from tests.device.paper_formulas import FAMILIES, options

POINTS = [0, 0.37, 0.5, 1]


def make(family="epanechnikov", **changes):
    tunings = [0.3, 0.11] if family in naive.KERNELS else [1, 2, 7]
    settings = {"alpha": 1, "range": (0, 1), "at": POINTS, "tunings": tunings}
    return Protocol.laplace(**settings | options(family) | changes)


def signals(protocol, values):
    """g before any noise: (values, points, tunings)."""
    mechanism = mechanism_of(protocol)
    low, high = mechanism.signals.bounds
    fractions = mechanism.signals.evaluate(np.c_[values], np.arange(mechanism.channels))
    return low + fractions.reshape(-1, *low.shape) * (high - low)


@pytest.mark.parametrize("family", FAMILIES)
def test_paper_has_the_papers_signal_and_noise(family):
    protocol = make(family, alpha=0.8, paper=True)
    tunings = mechanism_of(protocol).parameters()["tunings"]
    values = np.append(np.random.default_rng(0).uniform(-0.3, 1.3, 60), [0, 0.5, 1, 50])
    expected = [[[naive.g(family, h, t, x) for h in tunings] for t in POINTS] for x in values]
    assert signals(protocol, values) == pytest.approx(np.array(expected), abs=3e-4)
    share = 0.8 / (len(tunings) * len(POINTS))
    scales = [[naive.noise_scale(family, h, share) for h in tunings]] * len(POINTS)
    assert mechanism_of(protocol).noise_scale == pytest.approx(np.array(scales), rel=2e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_default_noise_is_the_true_sensitivity_over_alpha(family):
    protocol = make(family, alpha=2)
    spread = np.ptp(signals(protocol, np.linspace(-0.1, 1.1, 24_001)), axis=0)
    scale = mechanism_of(protocol).noise_scale
    assert (spread / 2 <= scale * (1 + 1e-6)).all()
    assert scale[1:3] == pytest.approx(spread[1:3] / 2, rel=1e-3)


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "own basis"])
def test_a_flat_density_is_unbiased_up_to_the_ends(family):
    flat = (np.arange(2**15) + 0.5) / 2**15
    assert signals(make(family), flat).mean(axis=0) == pytest.approx(1, abs=5e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_values_outside_the_range_add_nothing(family):
    outside = [-np.inf, -1e308, -1e-9, 1 + 1e-9, 1e308, np.inf]
    assert signals(make(family), outside) == pytest.approx(0, abs=1e-5)
    assert signals(make(family, paper=True), [-np.inf, np.inf]) == pytest.approx(0, abs=1e-5)


def test_the_order4_kernel_has_no_second_moment():
    protocol = make("order4", at=[0.5], tunings=[0.5], paper=True)
    moments = [
        quad(lambda x, p=p: (x - 0.5) ** p * signals(protocol, [x]).item(), 0, 1)[0]
        for p in range(4)
    ]
    assert moments == pytest.approx([1, 0, 0, 0], abs=1e-9)


@pytest.mark.parametrize("name", BASES)
def test_the_named_bases_pass_the_checks_on_a_users(name):
    own = make(basis=BASES[name], kernel=None, tunings=[64])
    values = np.linspace(0, 1, 50)
    assert signals(own, values) == pytest.approx(
        signals(make(name, tunings=[64]), values), abs=1e-3
    )


def legendre(j, x):
    return np.sqrt(2 * j - 1) * eval_sh_legendre(j - 1, x)


def with_basis(basis, tunings=(4,)):
    return {"kernel": None, "basis": basis, "tunings": tunings}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (with_basis(Basis(legendre, 2)), "assumption.* At d = 4 that takes a phi0 of 4"),
        (with_basis(Basis(lambda j, x: x ** (j - 1), 2)), "not orthonormal"),
        (with_basis(Basis(lambda j, x: np.cos(np.pi * j * x), 2)), "not orthonormal"),
        (with_basis(Basis(lambda j, x: np.nan, 2)), "finite"),
        (with_basis(naive.SINE, [65]), "from 1 to 64"),
        (with_basis("cosine", [2.5]), "whole numbers"),
        (with_basis("cosine", [0]), "whole numbers"),
        (with_basis("legendre"), "one of trigonometric"),
        ({"kernel": "tophat"}, "one of epanechnikov"),
        ({"kernel": Kernel(lambda u: 1 - abs(u), (0, 0.5))}, "outside its bounds"),
        ({"kernel": Kernel(lambda u: 1 - u**2, (0, 1))}, "integrates to 1.333"),
        ({"kernel": Kernel(lambda u: max(1 - abs(u), 0), (0, 1))}, "numpy.vectorize"),
        ({"kernel": Kernel(lambda u: 0.5, (0, 1), support=0)}, "support"),
        ({"kernel": Kernel(lambda u: 2 * np.maximum(u, 0), (0, 2))}, "almost none of the kernel"),
        ({"basis": "haar"}, "not both"),
        ({"at": [1.5]}, "outside the range"),
        ({"at": []}, "list of 1 to"),
        ({"at": [np.nan]}, "finite"),
        ({"tunings": [0]}, "bandwidth must be"),
        ({"tunings": [2]}, "bandwidth must be"),
        ({"at": np.linspace(0, 1, 999), "tunings": np.linspace(0.1, 1, 9)}, "at most 4,096"),
        ({"alpha": 1e-5, "paper": True}, "Raise alpha=, or give fewer"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(StreamLDPError, match=message):
        make(**changes)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("n", [1, 10**4, 10**15])
def test_default_grids_survive_json(family, n):
    protocol = make(family, tunings=None, at=None, expected_n=n, alpha=50 if n > 10**4 else 0.01)
    assert Protocol.from_json(protocol.to_json()) == protocol
    assert 2 <= len(mechanism_of(protocol).signals.tunings) <= 8


@pytest.mark.parametrize("paper", [False, True])
def test_any_split_or_order_gives_the_same_sums(paper):
    rng = np.random.default_rng(1)
    protocol = make(paper=paper)
    reports = randomise(protocol, rng.random(5000))
    parts = np.split(rng.permutation(reports), [0, 1, 17, 17, 3000])
    total = sum((summary_of_reports(protocol, part) for part in parts), Summary(protocol))
    assert total == summary_of_reports(protocol, reports)
    assert total.n == 5000


@pytest.mark.parametrize("alpha", [1e-5, 0.003, 1, 75, 1e6])
def test_the_largest_reports_add_up_exactly_to_a_hundred_billion(alpha):
    protocol = make(alpha=alpha, at=[0.5], tunings=[0.25])
    mechanism, n = mechanism_of(protocol), 10**11
    for step in mechanism.noise.ends:
        sums = summary_of_reports(protocol, np.array([[0, step]])).sums
        assert all(abs(int(entry)) * n < 2**62 for entry in sums)
        z = 3 * (step + 0.5) / mechanism.noise.steps
        assert np.ravel(mechanism.moments(sums * n)) == pytest.approx([n, n * z, n * z * z])


def test_impossible_reports_are_faults():
    mechanism = make()._mechanism
    low, high = mechanism.noise.ends
    rows = np.array([[0, low], [7, high], [0, low - 1], [0, high + 1], [8, 0], [-1, 2**62]])
    faults = {
        reason: np.flatnonzero(rows).tolist() for reason, rows in mechanism.faults(rows).items()
    }
    assert faults == {"out of bounds": [2, 3], "impossible channel": [4, 5]}
    rows = np.array([[0] * 8, [0] * 7 + [10**6]])
    assert make(paper=True)._mechanism.faults(rows)["out of bounds"].tolist() == [False, True]


def test_many_channels_need_little_memory_beyond_the_reports():
    protocol = make(paper=True, at=np.linspace(0, 1, 200))
    randomise(protocol, np.zeros(1))
    tracemalloc.start()
    reports = randomise(protocol, np.zeros(5000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < reports.nbytes + 3 * 2**20


def noise_of(protocol):
    return [randomise(protocol, np.zeros(n)).tobytes() for n in (20, 5000)]


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork")
def test_forks_and_copies_never_repeat_noise():
    protocol = make(paper=True)
    draws = [noise_of(protocol), noise_of(protocol), noise_of(pickle.loads(pickle.dumps(protocol)))]
    for _ in range(2):
        with multiprocessing.get_context("fork").Pool(1) as pool:
            draws.append(pool.apply(noise_of, [protocol]))
    assert len({noise for draw in draws for noise in draw}) == 10
