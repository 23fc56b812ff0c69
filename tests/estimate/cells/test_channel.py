import numpy as np
import pytest
from scipy import stats

from streamldp import Protocol, StreamLDPError
from streamldp._device.cells import Cells
from streamldp._device.protocol import domain_of
from streamldp._estimate.cells.channel import LATTICE, Channel, channel_for, node_weights
from tests.device import cells_law
from tests.estimate.cells.windows import summarise


@pytest.mark.parametrize("alpha", [2, 4])
def test_laws_are_the_samplers_own_averaged_over_each_spline(alpha):
    cells = Cells.design(alpha, 100_000)
    nodes = np.array([0, 40, 41, 150, 256])
    # The law is a step function of the value, so the midpoints between its steps integrate exactly.
    speeds = np.arange(1, len(cells.weights) + 1) * cells.span * cells.positions / 2**32
    steps = [np.arange(0, 1, 1 / speed) for speed in speeds]
    edges = np.unique(np.concatenate([LATTICE[nodes], *steps]).round(12))
    middles = (edges[1:] + edges[:-1]) / 2
    splines = np.array([np.interp(middles, LATTICE[nodes], row) for row in np.eye(len(nodes))])
    exact = np.array([cells_law.words_by_code(cells.parameters(), u) for u in (*middles, -1, 2)])
    inside = splines * np.diff(edges) @ exact[:-2] / node_weights(LATTICE[nodes])[:, None]
    np.testing.assert_allclose(
        Channel(cells).laws(nodes), np.vstack([inside, exact[-2:]]) / 2**48, rtol=1e-4
    )


@pytest.mark.parametrize(("code", "count"), [(0, -1), (20, 1)])
def test_counts_that_no_reports_give_are_refused(code, count):
    channel = Channel(Cells(16, 4, 2**31, 2**20, (2**15, 0, 2**15)))
    sums = np.zeros(48, np.int64)
    assert len(channel.counts(sums)) == 32
    sums[code] = count
    with pytest.raises(StreamLDPError, match="summary"):
        channel.counts(sums)


@pytest.mark.parametrize(("scale", "resolution"), [("linear", None), ("log", None), ("log", 1)])
def test_both_kinds_of_report_come_as_their_law_says(scale, resolution):
    protocol = Protocol.cells(
        alpha=2, range=(1, 40), scale=scale, resolution=resolution, thresholds=[1, 7, 40]
    )
    channel, domain = channel_for(protocol), domain_of(protocol)
    values = np.repeat([0.0, 1, 7, 8, 40, 41], [10_000, 20_000, 40_000, 5_000, 15_000, 10_000])
    words = np.random.default_rng(0).integers(2**16, size=len(values))
    law = channel.law_of(domain.to_unit(domain.dither(values, lambda *_: words)))
    counts = channel.counts(summarise(protocol, values).sums)
    assert stats.chisquare(counts, law * len(values)).pvalue > 1e-6
    floor, gain = channel.threshold_chances
    at_or_below, answered = channel.threshold_counts(law)
    assert at_or_below / answered == pytest.approx(floor + gain * np.array([0.3, 0.7, 0.9]))


def test_the_threshold_laws_of_splines_are_averages_of_those_of_points():
    channel = channel_for(Protocol.cells(alpha=1, range=(0, 1), thresholds=[0.16, 0.3]))
    nodes, unit = np.array([0, 40, 41, 150, 256]), (np.arange(6400) + 0.5) / 6400
    splines = np.array([np.interp(unit, LATTICE[nodes], row) for row in np.eye(len(nodes))])
    exact = splines @ channel.point_laws(unit)[:, -3:] / splines.sum(axis=1, keepdims=True)
    assert channel.laws(nodes)[:-2, -3:] == pytest.approx(exact, abs=1e-5)
    assert channel.laws_up_to(np.array([0.25]))[0, -3:] == pytest.approx(
        channel.point_laws(unit[:1600])[:, -3:].sum(axis=0) / 6400
    )
