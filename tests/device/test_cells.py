import decimal
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamldp import StreamLDPError
from streamldp._device.cells import Cells
from streamldp._device.domain import Domain
from streamldp._device.entropy import secure_words
from tests.device import cells_law
from tests.device.noise_law import scripted

ALPHAS = [0.001, 0.1, 0.5, 1, 2, 4, 10, 25, 1e6]
OUTSIDE = [-math.inf, -1e300, -5e-324, math.nextafter(1, 2), 7.0, math.inf]
UNITS = [*OUTSIDE, -0.0, *np.linspace(0, 1, 41).tolist()]


def loss(ratio):
    with decimal.localcontext() as context:
        context.prec = 50
        return (decimal.Decimal(ratio.numerator) / ratio.denominator).ln()


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("expected_n", [1, 100_000, 10**15])
def test_the_enumerated_channel_loses_at_most_alpha(alpha, expected_n):
    cells = Cells.design(alpha, expected_n)
    ratio = cells_law.largest_ratio(cells.parameters(), UNITS)
    # Every value's law is a rotation of the noise's, so no value left out of UNITS does worse.
    noise = cells_law.words_by_noise(cells.parameters())
    assert ratio * min(noise) == max(noise)
    assert ratio == cells.odds
    assert 0.999 * min(alpha, 18) < loss(ratio) <= alpha
    assert Cells.from_parameters(alpha, cells.parameters()) == cells


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1, 2, 4, 10])
@pytest.mark.parametrize("steps", [2, 3, 4, 5, 7, 9, 11, 12])
def test_a_channel_for_few_steps_is_private_and_within_the_released_bounds(alpha, steps):
    cells = Cells.design(alpha, 10_000, Domain(1, steps, resolution=1))
    assert loss(cells_law.largest_ratio(cells.parameters(), UNITS)) <= alpha
    # What the clients of release 22f493a accept.
    assert 1_073_741_824 <= cells.span <= 4_278_190_080
    assert Cells.from_parameters(alpha, cells.parameters()) == cells


@pytest.mark.parametrize("alpha", [0.1, 1, 4, 10])
def test_the_sampler_is_the_enumerated_channel_on_both_sides_of_every_threshold(alpha):
    cells = Cells.design(alpha, 100_000)
    step = cells.threshold // cells.arc
    level_words = {
        (edge + d) % 2**16 for edge in np.cumsum(cells.weights).tolist() for d in (-1, 0)
    }
    noise_words = {(step * i + d) % 2**32 for i in range(cells.arc + 1) for d in (-1, 0, 1)}
    cases = list(itertools.product(UNITS[:8] + UNITS[10::9], level_words, noise_words))
    rng = np.random.default_rng(0)
    cases += zip(
        *(
            a.tolist()
            for a in (rng.random(5000), *rng.integers([[2**16], [2**32]], size=(2, 5000)))
        ),
        strict=True,
    )

    units, first, second = zip(*cases, strict=True)
    codes = cells.randomise(np.array(units), scripted(first, second))
    assert codes.dtype == np.uint16
    assert codes.tolist() == [[cells_law.report(cells.parameters(), *case)] for case in cases]


@pytest.mark.parametrize("unit", [-1.0, 0.0, 0.37, 1.0, 2.0])
def test_real_reports_follow_the_enumerated_law(unit):
    cells, n = Cells.design(1, 100_000), 1_000_000
    counts = np.bincount(
        cells.randomise(np.full(n, unit), secure_words)[:, 0], minlength=cells.size
    )
    expected = np.array(cells_law.words_by_code(cells.parameters(), unit)) / 2**48 * n
    # Bernstein's bound, for a false failure in any cell of any case less than once in 10⁶ runs.
    exponent = math.log(2 * cells.size * 5 * 1e6)
    assert (np.abs(counts - expected) < np.sqrt(2 * expected * exponent) + exponent).all()


def test_randomising_leaves_the_values_alone_and_takes_none():
    cells, units = Cells.design(1, 1000), np.array([-2.0, 0.5, 3.0])
    cells.randomise(units, secure_words)
    assert units.tolist() == [-2, 0.5, 3]
    assert cells.randomise(np.zeros(0), secure_words).shape == (0, 1)


def test_an_alpha_too_small_for_the_words_is_refused():
    with pytest.raises(StreamLDPError, match="--alpha"):
        Cells.design(1e-12, 1000)


def test_the_next_larger_threshold_is_refused():
    cells = Cells.design(1, 100_000)
    weaker = cells.parameters() | {"threshold": cells.threshold + cells.arc * cells.positions}
    assert loss(cells_law.largest_ratio(weaker, UNITS)) > 1
    with pytest.raises(StreamLDPError, match="more than its alpha"):
        Cells.from_parameters(1, weaker)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"positions": 24}, "power of two"),
        ({"threshold": 1001}, "multiple"),
        ({"weights": [1, 2]}, "add up"),
        ({"weights": [2**16 + 1, -1]}, "weight"),
        ({"weights": [16] * 4096}, "list"),
        ({"arc": 0}, "arc"),
        ({"span": 2**32}, "span"),
        ({"span": True}, "span"),
    ],
)
def test_broken_parameters_are_refused(change, reason):
    with pytest.raises(StreamLDPError, match=reason):
        Cells.from_parameters(1, Cells.design(1, 1000).parameters() | change)


JUNK = st.none() | st.floats() | st.text(max_size=2) | st.integers() | st.lists(st.integers())
PLAUSIBLE = st.sampled_from([1, 2, 4, 8, 32, 2**20, 2**30, 3 * 2**30, [2**16], [0, 2**16]])


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.dictionaries(
        st.sampled_from(["positions", "arc", "span", "threshold", "weights"]),
        PLAUSIBLE | JUNK,
        max_size=2,
    )
)
def test_any_parameters_are_refused_or_private(change):
    parameters = Cells.design(1, 1000).parameters() | change
    try:
        Cells.from_parameters(1, parameters)
    except StreamLDPError:
        return
    noise = cells_law.words_by_noise(parameters)
    assert max(noise) / min(noise) <= math.e


def test_faults_name_what_no_device_sends():
    cells = Cells(16, 4, 2**31, 2**20, (2**15, 0, 2**15))
    codes = np.array([0, 15, 16, 31, 32, 47, 48, 65_535, 65_536, -1, -(2**63), 2**63 - 1])
    faults = {why: codes[mask].tolist() for why, mask in cells.faults(codes[:, None]).items()}
    assert faults == {
        "impossible level": [16, 31, 48, 65_535],
        "out of bounds": [65_536, -1, -(2**63), 2**63 - 1],
    }
