"""--keep and --keep-sums: what goes from the folder, and what never does."""

import json
import os
import shutil
from copy import deepcopy

import pytest

from streamldp import StreamLDPError
from streamldp._publish.folder.resume import OutputHistory
from streamldp._publish.folder.retention import Retention
from streamldp._publish.page import writer as page
from tests.publish.samples import counts
from tests.publish.test_folder import assert_holds, csv_table, resumed, run, syncs, window

__all__ = ["syncs"]


def ends(path):
    return [json.loads(line)["window_end"] for line in path.read_text().splitlines()]


def days(*span):
    return [window(day).record["window_end"] for day in range(*span)]


def daily(count, **over):
    return [[window(day, **over), window(day + 1, False, **over)] for day in range(count)]


def test_nothing_goes_unless_asked_for(tmp_path):
    run(tmp_path, [window(-9_000)], [window(0)], live=True, retention=Retention.parse(None, None))
    assert_holds(tmp_path, [window(-9_000), window(0)])


def test_only_the_period_stays_with_the_open_windows(tmp_path):
    run(tmp_path, *daily(9), live=True, retention=Retention.parse("3d", None))
    assert_holds(tmp_path, [window(6), window(7), window(8), window(9, final=False)])
    html = (tmp_path / "report.html").read_text("utf-8")
    assert "2026-03-08" in html and "2026-03-05" not in html


@pytest.mark.parametrize(("period", "first"), [("5d", 4), ("all", 0)])
def test_sums_may_outlast_records(tmp_path, period, first):
    run(tmp_path, *daily(9), live=True, retention=Retention.parse("2d", period))
    assert ends(tmp_path / "estimates.jsonl") == days(7, 10)
    assert ends(tmp_path / "summaries.jsonl") == days(first, 9)


def test_the_totals_are_trimmed_like_the_records(tmp_path):
    writes = [[window(day, key="a"), window(day, total=True)] for day in range(5)]
    run(tmp_path, *writes, live=True, retention=Retention.parse("2d", None))
    assert ends(tmp_path / "all-keys.jsonl") == days(3, 5)


def test_a_key_cannot_pass_for_a_time(tmp_path):
    key = '\n3,2001-01-01T00:00:00Z,2001-01-02T00:00:00Z,"window_end":"2001-01-02T00:00:00Z"'
    run(tmp_path, *daily(4, key=key), live=True, retention=Retention.parse("2d", None))
    assert_holds(tmp_path, [window(2, key=key), window(3, key=key), window(4, False, key=key)])


def test_a_window_dated_in_the_future_does_not_age_the_others(tmp_path):
    writes = [window(0)], [window(300_000)]
    run(tmp_path, *writes, live=True, retention=Retention.parse("36500d", None))
    assert_holds(tmp_path, [window(0), window(300_000)])


def test_a_restart_with_a_period_trims_what_is_there(tmp_path):
    run(tmp_path, *daily(6), resume=(history := OutputHistory()), live=True)
    with resumed(tmp_path, history, retention=Retention.parse("2d", None)):
        assert_holds(tmp_path, [window(4), window(5)])


def test_a_kill_at_any_step_of_trimming_loses_nothing_that_should_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_FIRST_PAUSE", 3_600)
    retention, history, killed = Retention.parse("2d", "3d"), OutputHistory(), []
    run(tmp_path / "out", *daily(4), resume=history, live=True, retention=retention)
    rename = os.replace

    def copy_then_rename(*paths):
        killed.append(shutil.copytree(tmp_path / "out", tmp_path / f"{len(killed)}"))
        rename(*paths)

    with resumed(tmp_path / "out", history, retention=retention) as folder:
        checkpoint = deepcopy(history)
        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", copy_then_rename)
            folder.write([window(4)], counts())
    assert len(killed) >= 9
    for path in killed:
        with resumed(path, deepcopy(checkpoint), window(4), retention=retention):
            assert ends(path / "summaries.jsonl") == days(2, 5)
            assert ends(path / "estimates.jsonl") == days(3, 5)
            assert sorted({row["window_end"] for row in csv_table(path)}) == days(3, 5)


@pytest.mark.parametrize(
    ("keep", "keep_sums", "message"),
    [
        ("0s", None, "would keep nothing"),
        ("soon", None, "--keep"),
        ("9d", "2d", "no longer than --keep-sums"),
        (None, "2d", "no longer than --keep-sums"),
    ],
)
def test_a_period_that_makes_no_sense_is_refused(keep, keep_sums, message):
    with pytest.raises(StreamLDPError, match=message):
        Retention.parse(keep, keep_sums)
