import math

import numpy as np
import pytest

from streamldp import StreamLDPError
from streamldp._device.domain import Domain
from streamldp._device.entropy import secure_words


@pytest.mark.parametrize("domain", [Domain(-3, 0.7), Domain(0.3, 7000, "log")])
def test_the_ends_map_exactly_and_the_slope_is_the_derivative(domain):
    assert domain.to_unit([domain.low, domain.high]).tolist() == [0, 1]
    values = domain.from_unit(np.linspace(0.1, 0.9, 9))
    assert domain.to_unit(values) == pytest.approx(np.linspace(0.1, 0.9, 9))
    derivative = (domain.to_unit(values + 1e-5) - domain.to_unit(values - 1e-5)) / 2e-5
    assert domain.slope(values) == pytest.approx(derivative, rel=1e-5)


def test_on_a_log_scale_zero_and_less_are_below_the_range():
    assert Domain(1, 10, "log").to_unit([0, -5]).tolist() == [-math.inf, -math.inf]


def test_dither_spreads_a_value_evenly_over_its_step():
    def every_word(count, dtype):
        return np.arange(count, dtype=dtype)

    spread = Domain(0, 100, resolution=2).dither(np.full(2**16, 50.0), every_word)
    assert spread == pytest.approx(49 + 2 * (np.arange(2**16) + 0.5) / 2**16)


def test_dither_moves_no_value_across_an_end():
    values = np.repeat([-0.1, 0, 10, 10.1, 1e308], 1000)
    spread = Domain(0, 10, resolution=5).dither(values, secure_words)
    assert np.array_equal((spread >= 0) & (spread <= 10), (values >= 0) & (values <= 10))


@pytest.mark.parametrize(
    "arguments",
    [(1, 1), (2, 1), (0, math.inf), (0, math.nan), (0, 1, "log"), (0, 1, "cube"), (0, 1e200)]
    + [(0, 1, "linear", resolution) for resolution in (0, -1, 2)],
)
def test_refusals(arguments):
    with pytest.raises(StreamLDPError):
        Domain(*arguments)
