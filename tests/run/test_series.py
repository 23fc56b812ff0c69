import numpy as np
import pytest

from streamldp import Protocol
from streamldp._collect.summary import summary_of_reports
from streamldp._collect.windows import Window
from streamldp._device.protocol import randomise
from streamldp._estimate.query import Query
from streamldp._estimate.series import Reporter, in_order
from streamldp._run import sharing as series

PROTOCOL = Protocol.cells(alpha=1, range=(0, 1))


@pytest.mark.parametrize("count", [0, 3, 90])
def test_shared_work_gives_the_records_of_one_process(count, monkeypatch):
    monkeypatch.setattr(series, "_WORTH_SHARING_SECONDS", 0)
    reports = randomise(PROTOCOL, np.linspace(0, 1, 9_000)).reshape(90, 100, 1)
    windows = [
        ((Window(i // 2 + 1, i // 2), "ab"[i % 2]), summary_of_reports(PROTOCOL, reports[i]))
        for i in reversed(range(count))
    ]
    reporter = Reporter(Query(at=(0.5,)), "private", cumulative=True)
    expected = [(entry[0], reporter.release(*entry)) for entry in in_order(windows)]
    assert list(series.release_series(reporter, windows, share=True)) == expected
