import numpy as np
import pytest

from streamldp import StreamLDPError
from streamldp._device.cells import Cells
from streamldp._estimate.cells.channel import LATTICE, Channel, node_weights
from tests.device import cells_law


@pytest.mark.parametrize("alpha", [2, 4])
def test_laws_are_the_samplers_own_averaged_over_each_hat(alpha):
    cells = Cells.design(alpha, 100_000)
    nodes = np.array([0, 40, 41, 150, 256])
    # The law is a step function of the value, so the midpoints between its steps integrate exactly.
    speeds = np.arange(1, len(cells.weights) + 1) * cells.span * cells.positions / 2**32
    steps = [np.arange(0, 1, 1 / speed) for speed in speeds]
    edges = np.unique(np.concatenate([LATTICE[nodes], *steps]).round(12))
    middles = (edges[1:] + edges[:-1]) / 2
    hats = np.array([np.interp(middles, LATTICE[nodes], row) for row in np.eye(len(nodes))])
    exact = np.array([cells_law.words_by_code(cells.parameters(), u) for u in (*middles, -1, 2)])
    inside = hats * np.diff(edges) @ exact[:-2] / node_weights(LATTICE[nodes])[:, None]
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
