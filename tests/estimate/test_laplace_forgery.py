"""What the sums of laplace reports can prove false. All draws are seeded."""

import numpy as np
import pytest

from streamldp import Protocol
from streamldp._device.protocol import mechanism_of
from streamldp._estimate import laplace
from streamldp._estimate.query import Query
from streamldp._sums.summary import summary_of_reports
from tests.estimate.cells.windows import summarise

VALUES = np.random.default_rng(0).beta(2, 5, 99_000)


def least_share(summary):
    warnings = laplace.estimate(summary, Query())["warnings"]
    return sum(warning["least_share"] for warning in warnings if warning["code"] == "forged")


@pytest.mark.parametrize("family", [{"kernel": "box"}, {"kernel": "order4"}, {"basis": "haar"}])
@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("alpha", [0.2, 2, 50])
def test_honest_windows_are_not_accused(family, paper, alpha):
    protocol = Protocol.laplace(alpha=alpha, range=(0, 1), at=[0, 0.4], paper=paper, **family)
    windows = [VALUES[:n] for n in (0, 1, 20, 5000)] + [np.full(5000, x) for x in (0, 0.4, 7)]
    shares = [least_share(summarise(protocol, w, seed)) for w in windows for seed in range(5)]
    assert np.count_nonzero(shares) <= 1


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("end", [0, 1])
def test_one_percent_at_an_end_of_the_grid_is_found(paper, end):
    protocol = Protocol.laplace(alpha=1, range=(0, 1), at=[0.2, 0.5], paper=paper)
    mechanism = mechanism_of(protocol)
    step = mechanism.noise.ends[end]
    forged = np.tile([step] * mechanism.width if paper else [1, step], (1000, 1))
    share = least_share(summarise(protocol, VALUES) + summary_of_reports(protocol, forged))
    assert 0.008 < share <= 0.01


def test_a_crowded_channel_is_found_though_each_report_looks_ordinary():
    protocol = Protocol.laplace(alpha=1, range=(0, 1))
    forged = summary_of_reports(protocol, np.tile([3, 10], (1000, 1)))
    assert 0.005 < least_share(summarise(protocol, VALUES) + forged) <= 0.01
