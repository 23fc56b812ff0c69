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
