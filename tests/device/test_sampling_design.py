import math

import numpy as np
import pytest

from streamldp._device.sampling_design import recommended_one_in, sampling_yield


def test_the_yield_of_a_small_population():
    # With M = 4, the chances of a report are 1/4, 1 and 1, and 6 of the 15 events come too late.
    assert sampling_yield(np.array([1, 4, 10]), 4) == pytest.approx((0.75, 6 / 15, 5 / 15))


@pytest.mark.parametrize("events", [1, 2, 48])
@pytest.mark.parametrize("people", [1, 10**9])
def test_a_schedule_gets_its_own_length_so_that_no_hour_is_empty(events, people):
    assert recommended_one_in(np.array([events]), people, alpha=0.1) == events


@pytest.mark.parametrize("alpha", [0.5, 2, math.inf])
def test_the_smallest_m_whose_worst_bias_is_half_the_noise(alpha):
    events, people = np.random.default_rng(0).geometric(0.1, 20_000), 10**6
    numbers = np.concatenate([np.arange(count) for count in events])

    def bias_over_noise(one_in):
        n = (numbers < one_in).sum() / one_in / len(events) * people
        truthful = 1 / (1 + math.exp(-alpha))
        return (numbers >= one_in).mean() / 2 / (0.5 / (2 * truthful - 1) / math.sqrt(n))

    one_in = recommended_one_in(events, people, alpha)
    assert bias_over_noise(one_in) <= 0.5 < bias_over_noise(one_in - 1)
