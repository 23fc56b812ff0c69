"""The example programs run as their docstrings say. tests/test_cluster.py has the cluster one."""

import subprocess
import sys

from tests.command import PATIENCE, ROOT


def rows_of(program):
    command = [sys.executable, ROOT / "pipelines" / program]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 0, result.stderr
    return [line.split("\t") for line in result.stdout.splitlines()]


def test_flights():
    rows = rows_of("flights.py")
    assert {row[1] for row in rows} == {"EWR", "JFK", "LGA"}
    assert (len(rows), sum(int(row[2]) for row in rows)) == (39, 327_346)


def test_panes():
    assert [row[1:3] for row in rows_of("panes.py")] == [
        ["early", "600"],
        ["on_time", "900"],
        ["late", "1000"],
    ]


def test_monthly():
    rows = rows_of("monthly.py")
    assert (len(rows), rows[-1][:2]) == (12, ["2014-01-01T05:00:00Z", "327346"])


def test_alerts():
    assert any(row[0].startswith("east|phone since") for row in rows_of("alerts.py"))
