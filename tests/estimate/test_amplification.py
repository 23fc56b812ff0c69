"""The readers' bound, against published figures and against enumeration of every outcome."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

from streamldp import Protocol, StreamLDPError, theory
from streamldp._device.cells import Cells
from streamldp._device.domain import Domain
from streamldp._device.laplace.noise import GridLaplace
from streamldp._device.thresholds import ThresholdResponse
from streamldp._estimate import amplification
from streamldp._estimate.amplification import Blanket
from streamldp._estimate.guarantee import reader_guarantee
from tests.device.cells_law import words_by_code

PLAIN = dict.fromkeys(
    ["provisional", "slides", "cumulative", "open_to_senders", "forged", "on_devices"], False
)


def with_report(tables, law):
    """The law of the table of counts after one more report."""
    after = defaultdict(float)
    for table, chance in tables.items():
        for code, p in enumerate(law):
            after[(*table[:code], table[code] + 1, *table[code + 1 :])] += chance * p
    return after


def exact_delta(laws, n, epsilon):
    """The worst over the others' values and every pair of values for the one."""
    worst = 0
    for others in itertools.combinations_with_replacement(laws, n - 1):
        tables = {(0,) * len(laws[0]): 1.0}
        for law in others:
            tables = with_report(tables, law)
        outcomes = [np.array(list(with_report(tables, law).values())) for law in laws]
        for first, second in itertools.permutations(outcomes, 2):
            worst = max(worst, np.maximum(first - math.exp(epsilon) * second, 0).sum())
    return worst


# The variation-ratio bound of Wang et al. (VLDB 2024) at δ = 1e-6, for any α-randomiser and for
# the total variation of the cells protocols of those sizes.
@pytest.mark.parametrize(
    ("alpha", "n", "general", "truthful", "of_cells"),
    [
        (1, 10**4, 0.0432, 0.349366, 0.0372),
        (4, 10**4, 0.4108, 0.807224, 0.3713),
        (4, 10**5, 0.1182, 0.770109, 0.1047),
    ],
)
def test_published_figures(alpha, n, general, truthful, of_cells):
    assert theory.reader_epsilon(n=n, alpha=alpha) == pytest.approx(general, rel=0.002)
    assert amplification.epsilon(Blanket(alpha, truthful), n) == pytest.approx(of_cells, rel=0.002)


@pytest.mark.parametrize("delta", [0.1, 0.01, 1e-4])
@pytest.mark.parametrize(
    ("arc", "threshold", "weights", "n"),
    [(1, 1 << 30, (2**16,), 8), (2, 1 << 31, (2**16,), 8), (1, 3 << 29, (49152, 16384), 3)],
)
def test_cells_reveal_no_more_than_the_bound(arc, threshold, weights, n, delta):
    cells = Cells(positions=4, arc=arc, span=3 << 30, threshold=threshold, weights=weights)
    units = [-1, 2, *np.linspace(0, 1, 25)]
    laws = np.unique([words_by_code(cells.parameters(), unit) for unit in units], axis=0) / 2**48
    epsilon = amplification.epsilon(Blanket(math.log(cells.odds), threshold / 2**32), n, delta)
    assert exact_delta(laws.tolist(), n, epsilon) <= delta


@pytest.mark.parametrize("delta", [0.1, 1e-3])
def test_reports_of_two_kinds_reveal_no_more_than_the_bound(delta):
    response = ThresholdResponse((0.3,), weight=2**15, cutoff=5 << 29)
    cells = Cells(4, 1, 3 << 30, 1 << 30, (2**16,), response)
    laws = [
        [words / 2**49 for words in words_by_code(cells.parameters(), unit)]
        + [(3 / 16 + 5 / 8 * (answer == (unit > 0.3))) / 2 for answer in (0, 1)]
        for unit in (-1, 0.1, 0.32, 0.5, 0.9)
    ]
    protocol = Protocol(1.5, Domain(0, 1), cells, 60)
    epsilon = theory.reader_epsilon(n=5, protocol=protocol, delta=delta)
    assert exact_delta(laws, 5, epsilon) <= delta


@pytest.mark.parametrize("bins", [4, 32, 256])
@pytest.mark.parametrize(("alpha", "n"), [(0.5, 30), (1, 400), (3, 1500)])
def test_the_general_bound_is_just_above_that_of_a_yes_or_no_answer(alpha, n, bins):
    lie = 1 / (1 + math.exp(alpha))
    epsilon = amplification.epsilon(Blanket.weakest(alpha), n, 1e-6, bins)

    def worst(epsilon):
        deltas = []
        for yes in {*range(10), *range(0, n, n // 20)}:
            others = np.convolve(
                stats.binom.pmf(range(yes + 1), yes, 1 - lie),
                stats.binom.pmf(range(n - yes), n - 1 - yes, lie),
            )
            pair = np.convolve(others, [lie, 1 - lie]), np.convolve(others, [1 - lie, lie])
            deltas += [(a - math.exp(epsilon) * b).clip(0).sum() for a, b in (pair, pair[::-1])]
        return max(deltas)

    assert worst(epsilon) <= 1e-6
    assert bins == 4 or worst(0.6 * epsilon) > 1e-6


@pytest.mark.parametrize(("alpha", "truthful", "n"), [(1, 0.3, 200), (3, 0.5, 300), (2, 0.75, 150)])
def test_the_shortcuts_only_raise_the_formula(alpha, truthful, n):
    p, one = math.exp(alpha), truthful / math.expm1(alpha)
    a, b, r = np.ogrid[:80, :80, : n + 1]
    chances = stats.binom.pmf(a, n, one) * stats.binom.pmf(b, n - a, one / (1 - one))
    rest = (1 - truthful - 2 * one) / (1 - 2 * one)
    chances = chances * stats.binom.pmf(r, np.maximum(n - a - b, 0), rest)

    def formula(epsilon):
        e = math.exp(epsilon)
        return (chances * ((p - e) * a + (1 - p * e) * b + (1 - e) * r).clip(0)).sum() / n

    epsilon = amplification.epsilon(Blanket(alpha, truthful), n)
    assert formula(epsilon) <= 1e-6 < formula(0.99 * epsilon)


@pytest.mark.parametrize("alpha", [0.05, 1, 4.3])
def test_laplace_noise_ignores_the_value_as_often_as_the_bound_assumes(alpha):
    noise = GridLaplace(alpha)
    beyond = 1 - np.append(0, noise.thresholds) / 2**63  # P(G ≥ k)
    # An outcome is rarest under the signal at the far end.
    ignoring = (beyond[noise.steps // 2] + beyond[(noise.steps + 1) // 2]) / 2
    protocol = Protocol.laplace(alpha=alpha, range=(0, 1))
    assert 1 - ignoring <= Blanket.of(protocol).truthful < Blanket.weakest(alpha).truthful


def test_extremes_stay_between_zero_and_alpha():
    for alpha, n, delta in itertools.product(
        [1e-9, 0.01, 1.23456, 19, 900], [1, 500], [1e-12, 0.9]
    ):
        assert 0 < theory.reader_epsilon(n=n, alpha=alpha, delta=delta) <= alpha
    assert theory.reader_epsilon(n=10**15, alpha=8) < 0.01


@pytest.mark.parametrize(
    "given",
    [
        {"n": 10},
        {"n": 0, "alpha": 1},
        {"n": 10, "alpha": 1, "delta": 0},
        {"n": 10, "protocol": "protocol.json"},
        {"n": 10, "alpha": 1, "protocol": Protocol.cells(alpha=1, range=(0, 1))},
    ],
)
def test_bad_arguments_are_refused(given):
    with pytest.raises(StreamLDPError):
        theory.reader_epsilon(**given)


@pytest.mark.parametrize("n", [999, 1000, 14_999, 100_000])
def test_a_record_states_a_bound_that_holds_for_its_n(n):
    protocol = Protocol.cells(alpha=4, range=(0, 1))
    stated, words = reader_guarantee(protocol, n, **PLAIN)
    bound = theory.reader_epsilon(n=n, protocol=protocol)
    assert stated["n"] <= n and bound <= stated["epsilon"] < 1.3 * bound
    assert f"ε = {stated['epsilon']}" in words and "does not bind the collector" in words
    assert "honest" not in words
    assert "honest" in reader_guarantee(protocol, n, **PLAIN | {"on_devices": None})[1]


@pytest.mark.parametrize("fact", sorted(set(PLAIN) - {"on_devices"}))
def test_nothing_is_stated_where_reports_can_be_told_apart(fact):
    protocol = Protocol.cells(alpha=4, range=(0, 1))
    assert reader_guarantee(protocol, 10**5, **PLAIN | {fact: True}) == (None, "")


@pytest.mark.parametrize("n", [0, 1, 50])
def test_nothing_is_stated_where_nothing_is_gained(n):
    assert reader_guarantee(Protocol.cells(alpha=4, range=(0, 1)), n, **PLAIN) == (None, "")
