"""Nothing in reports can end a live aggregate, or close its windows early."""

import time
from dataclasses import replace

import numpy as np
import pytest

from streamldp import Protocol
from streamldp._core.batch import Labels
from streamldp._core.times import SECOND
from streamldp._estimate.query import Query
from streamldp._live.watermark import Watermark
from streamldp._sums.accumulator import KEY_NOT_ALLOWED, TOO_MANY_KEYS, TOO_MANY_WINDOWS, Limits
from streamldp._sums.reports import Reports, ReportSchema
from streamldp._sums.source import Poll
from tests.command import START
from tests.live.test_session import JOB, Run

PROTOCOL = Protocol.cells(alpha=1, range=(0, 100), granularity=1)
AGGREGATE = replace(
    JOB, protocol=PROTOCOL, schema=ReportSchema(PROTOCOL, True), query=Query(points=0)
)
YEAR = 365 * 86_400


def send(run, seconds, keys="a", caught_up=True):
    """The (seconds from START, key, n) of the windows that then close."""
    seconds = np.atleast_1d(seconds)
    names = [keys] if isinstance(keys, str) else list(keys)
    rows = max(len(seconds), len(names))
    times = np.resize((START + seconds) * SECOND, rows)
    batch = Reports(
        np.zeros((rows, 1), np.int64), times, Labels(np.arange(rows) % len(names), names)
    )
    before = len(run.records)
    run.session.take(Poll({"p": False}, [("p", batch)]))
    if caught_up:
        run.session.take(Poll({"p": True}))
    return [(int(r["window_end"][-3:-1]), r["key"], r["n"]) for r in run.records[before:]]


@pytest.mark.parametrize("cumulative", [False, True])
def test_surplus_keys_are_counted_and_known_keys_go_on(cumulative):
    run = Run(replace(AGGREGATE, limits=Limits(keys=5), cumulative=cumulative))
    send(run, [1, 2, 3])
    assert send(run, 13, "b") == [(10, "a", 3)]
    send(run, 14, [f"flood {i}" for i in range(100)])
    send(run, [15, 16])
    closed = send(run, 23, "b")
    assert (20, "a", 5 if cumulative else 2) in closed
    assert run.counts.reasons == {TOO_MANY_KEYS: 97 if cumulative else 96}
    assert run.counts.rows == 107


def test_only_the_named_keys_are_taken():
    run = Run(replace(AGGREGATE, limits=Limits(allowed=frozenset("ab"))))
    send(run, 1, ["a", "b", "c", None])
    assert send(run, 13) == [(10, "a", 1), (10, "b", 1)]
    assert run.counts.reasons == {KEY_NOT_ALLOWED: 2}


def test_a_flood_of_windows_leaves_room_for_the_honest_ones():
    run = Run(replace(AGGREGATE, limits=Limits(windows=20)))
    send(run, 1)
    assert send(run, 50 * YEAR + 10 * np.arange(2_000)) == []
    assert run.counts.reasons == {TOO_MANY_WINDOWS: 2_000 - 9}
    for second in (13, 23, 33):
        assert send(run, second) == [(second - 3, "a", 1)]
    assert run.counts.late == 0


@pytest.mark.parametrize("ahead", [60, 1_200, 30 * 86_400, 50 * YEAR])
@pytest.mark.parametrize("count", [1, 5_000])
def test_wrong_times_close_no_window(ahead, count):
    run = Run(AGGREGATE)
    send(run, [1, 2])
    assert send(run, [ahead] * count) == []
    send(run, [3, 4])
    assert send(run, 13) == [(10, "a", 4)]


def test_a_staircase_of_times_in_a_backlog_is_outvoted():
    run = Run(AGGREGATE)
    honest = np.repeat(np.arange(8), 100)
    assert send(run, [*honest, *range(10, 1_000, 10)], caught_up=False) == []


def test_no_report_moves_the_watermark_past_the_present():
    now = time.time_ns() // 1_000
    watermark = Watermark(10 * SECOND, 0, 30 * SECOND, trusted=False)
    watermark.observe("p", now + np.repeat(np.arange(0, 3_600, 5), 10) * SECOND, now)
    assert watermark.current({"p": True}, now) == now
    assert watermark.current({"p": True}, now + 100 * SECOND) == now + 100 * SECOND


def test_a_real_gap_is_crossed_once_nothing_comes_from_before_it():
    now = (START + YEAR) * SECOND
    watermark = Watermark(10 * SECOND, 0, 30 * SECOND, trusted=False)
    marks = []
    for wait, second in [(0, 0), (1, 5_000), (20, 5_001), (32, 5_002)]:
        watermark.observe("p", np.array([START + second]) * SECOND, now + wait * SECOND)
        marks.append(watermark.current({"p": True}, now + wait * SECOND) // SECOND - START)
    assert marks == [0, 0, 0, 5_002]
