"""The example programs run as their docstrings say. tests/test_cluster.py has the cluster one."""

import json
import runpy
import sys

import pytest

from tests.command import ROOT


@pytest.fixture
def rows_of(capsys, monkeypatch):
    def run(program, *arguments):
        monkeypatch.setattr(sys, "argv", [program, *map(str, arguments)])
        runpy.run_path(str(ROOT / "pipelines" / program), run_name="__main__")
        return [line.split("\t") for line in capsys.readouterr().out.splitlines()]

    return run


def test_flights(rows_of, tmp_path):
    rows = rows_of("flights.py", tmp_path)
    assert json.loads((tmp_path / "totals.json").read_text())["rejected"] == 9_430
    assert {row[1] for row in rows} == {"EWR", "JFK", "LGA"}
    assert (len(rows), sum(int(row[2]) for row in rows)) == (39, 327_346)


def test_panes(rows_of):
    assert [row[1:3] for row in rows_of("panes.py")] == [
        ["early", "600"],
        ["on_time", "900"],
        ["late", "1000"],
    ]


def test_monthly(rows_of):
    rows = rows_of("monthly.py")
    assert (len(rows), rows[-1][:2]) == (12, ["2014-01-01T05:00:00Z", "327346"])


def test_alerts(rows_of):
    assert any(row[0].startswith("east|phone since") for row in rows_of("alerts.py"))
