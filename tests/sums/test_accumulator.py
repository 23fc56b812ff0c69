from collections import defaultdict

import numpy as np
import pytest

from streamldp import Protocol, StreamLDPError
from streamldp._core.batch import Labels
from streamldp._device.protocol import randomise
from streamldp._sums import accumulator
from streamldp._sums.accumulator import Accumulator, Limits
from streamldp._sums.reports import Reports
from streamldp._sums.summary import summary_of_reports
from streamldp._sums.windows import Window, Windowing

CELLS = Protocol.cells(alpha=1, range=(0, 1))


@pytest.mark.parametrize("protocol", [CELLS, Protocol.laplace(alpha=1, range=(0, 1), at=[0.5])])
@pytest.mark.parametrize("span", [5, 200, 10**13], ids=["one pane", "dense", "scattered"])
@pytest.mark.parametrize("names", [None, ["a", None, "b"], [str(i) for i in range(3000)]])
def test_sums_match_a_row_by_row_grouping(protocol, span, names, monkeypatch):
    monkeypatch.setattr(accumulator, "_MOST_WAITING", 250)
    monkeypatch.setattr(accumulator, "_MOST_PARTS", 2)
    rng = np.random.default_rng(1)
    tally, truth = Accumulator(protocol, Windowing(20, 10), Limits()), defaultdict(list)
    for size in (300, 0, 1, 300, 100):
        reports, times = randomise(protocol, rng.random(size)), rng.integers(0, span, size)
        keys = names and Labels(rng.integers(0, len(names), size), list(rng.permutation(names)))
        tally.add(Reports(reports, times, keys))
        for row, time in enumerate(times.tolist()):
            for start in (time // 10 * 10, time // 10 * 10 - 10):
                key = keys and keys.names[keys.codes[row]]
                truth[Window(start + 20, start), key].append(reports[row])
    expected = {g: summary_of_reports(protocol, np.array(rows)) for g, rows in truth.items()}
    assert tally.by_window() == expected


@pytest.mark.parametrize(
    ("limits", "remedy"), [(Limits(keys=2), "--max-keys"), (Limits(windows=2), "--max-windows")]
)
def test_limits_are_refused_with_the_remedy(limits, remedy):
    batch = Reports(randomise(CELLS, np.zeros(3)), keys=Labels(np.arange(3), ["a", "b", "c"]))
    tally = Accumulator(CELLS, None, limits)
    with pytest.raises(StreamLDPError, match=remedy):
        # Early, and not only when the sums are asked for.
        for _ in range(10_000):
            tally.add(batch)
