import re

import pandas as pd
import pytest

from streamldp import StreamLDPError
from tests.command import FLIGHTS, invoke

NUMBER = r"(\d+\.\d+)"
INTERVAL = rf"\S+ \({NUMBER} to {NUMBER}\)"


def test_each_interval_stands_beside_the_quantity_that_it_covers(demo):
    row = rf"2013-\d\d +\d+ to \d+ +{NUMBER} +{INTERVAL} +{INTERVAL}"
    months = [list(map(float, found)) for found in re.findall(row, demo.stdout)]
    assert len(months) == 12
    # Intervals that cover 95% miss in 7 months of 12 less than once in 10⁶ runs.
    assert sum(low <= truth <= high for truth, low, high, _, _ in months) > 5
    # The default method's coverage is calibrated, not proved: this needs only 85%.
    assert sum(low <= truth <= high for truth, _, _, low, high in months) > 2


def test_each_months_verdict_stands_beside_the_truth(demo):
    found = re.findall(r"objective p95 <= 340: (\w+) \(.*\); truth: (\w+)", demo.stdout)
    flights = pd.read_csv(FLIGHTS).dropna(subset="air_time")
    months = pd.to_datetime(flights.time_hour).dt.tz_convert("America/New_York").dt.month
    missed = (flights.air_time > 340).groupby(months).mean() > 0.05
    assert [truth for _, truth in found] == ["missed" if each else "met" for each in missed]
    assert {verdict for verdict, _ in found} <= {"met", "missed", "unsure"}
    assert "truth: missed" in (demo.out / "report.html").read_text("utf-8")


def test_listeners_without_live_are_refused():
    with pytest.raises(StreamLDPError, match="Add --live"):
        invoke("demo", "--listen", "127.0.0.1:0")
