import numpy as np
import pytest
from scipy import stats

from streamldp import Protocol
from streamldp._device.cells import Cells
from streamldp._estimate.cells import change
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.monitor import change_p_values
from tests.estimate.cells.windows import summarise


def change_p_value(first, second):
    return change_p_values([(first, second)])[0]


@pytest.mark.parametrize("alpha", [0.5, 10])
@pytest.mark.parametrize("sizes", [(1, 1), (20, 10**6), (300, 300), (10**6, 10**6)])
@pytest.mark.parametrize("masses", [(0.1, 0.3, 0.3, 0.1, 0.1, 0.1), (0.995, 0, 0, 0, 0, 0.005)])
def test_false_alarms_stay_within_the_level(alpha, sizes, masses):
    channel = Channel(Cells.design(alpha, 100_000))
    law = np.array(masses) @ channel.laws(np.array([0, 2, 100, 256]))
    rng, pairs = np.random.default_rng(0), 400
    tables = (1.0 * rng.multinomial(n, law / law.sum(), pairs) for n in sizes)
    p_values = change.p_values(channel, *tables)
    assert np.sum(np.less(p_values, 0.05)) <= stats.binom.isf(1e-6 / 16, pairs, 0.05)


@pytest.mark.parametrize(
    "changed",
    [
        lambda values: values + 0.04,
        lambda values: 0.5 + 1.3 * (values - 0.5),
        lambda values: np.where(np.arange(len(values)) % 10, values, 2),
        lambda values: np.where(np.arange(len(values)) % 5, values, 0.5),
    ],
    ids=["shift", "spread", "outside", "spike"],
)
def test_changes_are_found(changed):
    protocol = Protocol.cells(alpha=1, range=(0, 1))
    before, after = np.random.default_rng(0).beta(4, 4, (2, 50_000))
    assert (
        change_p_value(summarise(protocol, before), summarise(protocol, changed(after), 1)) < 1e-4
    )


def test_an_empty_window_is_no_evidence():
    protocol = Protocol.cells(alpha=1, range=(0, 1))
    assert change_p_value(summarise(protocol, np.zeros(0)), summarise(protocol, np.ones(99))) == 1
