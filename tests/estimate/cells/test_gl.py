import math

import numpy as np
import pytest

from streamldp import Protocol
from streamldp._device.cells import Cells
from streamldp._estimate.cells import gl
from streamldp._estimate.cells.channel import LATTICE, Channel, node_weights
from tests.estimate.cells.windows import estimate


@pytest.mark.parametrize("alpha", [0.1, 1, 4, 10])
def test_projections_are_unbiased_whatever_lies_outside(alpha):
    channel = Channel(Cells.design(alpha, 100_000))
    heights = 0.7 + 0.3 * np.cos(np.pi * LATTICE) - 0.2 * np.cos(4 * np.pi * LATTICE)
    law = np.append(heights * node_weights(LATTICE), [0.1, 0.2]) @ channel.laws(np.arange(257))
    found = gl.project(channel, law * 2**40, LATTICE)
    # The taper is flat over the first half of a projection's frequencies.
    assert np.abs(found.estimates[:, gl.DIMENSIONS >= 8] - heights[:, None]).max() < 1e-4


def test_sigma2_is_the_mean_square_of_each_reports_own_estimate():
    channel = Channel(Cells.design(1, 100_000))
    tables = np.eye(len(channel.uniform))[[3, 3, 40, 77]]
    unit = np.array([0, 0.3])
    singly = np.array([gl.project(channel, table, unit).estimates for table in tables])
    together = gl.project(channel, tables.sum(axis=0), unit)
    assert together.estimates == pytest.approx(singly.mean(axis=0))
    assert together.sigma2 == pytest.approx((singly**2).mean(axis=0))


def test_explain_shows_the_papers_rule():
    values = np.random.default_rng(0).normal(5, 0.7, 50_000)
    protocol = Protocol.cells(alpha=1, range=(0, 10))
    points = estimate(protocol, values, estimator="gl", at=(1, 4, 5), explain=True)["points"]
    for point in points:
        candidates = point["candidates"]
        for i, each in enumerate(candidates):
            n = each["n"]
            assert each["V"] == pytest.approx(0.4 * each["sum_z2"] / n * math.log(n) / n)
            excesses = [
                ((each["sum_z"] - other["sum_z"]) / n) ** 2 - each["V"] - other["V"]
                for other in candidates[i:]
            ]
            assert each["A"] == pytest.approx(max(0, *excesses))
        best = min(candidates, key=lambda each: each["A"] + each["V"])
        assert point["tuning"] == best["tuning"]
        assert point["raw"] == pytest.approx(best["sum_z"] / 50_000 / 10, rel=1e-5)
        assert point["sigma2"] == pytest.approx(best["sum_z2"] / 50_000 / 100)
    assert len({point["tuning"] for point in points}) > 1
