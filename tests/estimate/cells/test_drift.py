import numpy as np
import pytest
from scipy import stats

from streamldp import Protocol
from streamldp._core.times import DAY, HOUR, parse_time
from streamldp._estimate.cells import drift
from streamldp._estimate.query import Query
from streamldp._estimate.series import Series
from streamldp._sums.windows import Window
from tests.estimate.cells.simulated import (
    SPEND,
    VALUES,
    alarms,
    days,
    grown,
    law_of,
    story,
    watched,
)
from tests.estimate.cells.windows import summarise

PROTOCOL = Protocol.cells(alpha=4, range=(0, 500), expected_n=3_000)


@pytest.mark.parametrize(
    ("alpha", "n", "thresholds"), [(4, 3_000, [40, 100]), (1, 20, None), (10, 1_000, None)]
)
def test_a_steady_stream_raises_at_most_one_alarm_in_a_thousand_windows(alpha, n, thresholds):
    protocol = Protocol.cells(alpha=alpha, range=(0, 500), expected_n=n, thresholds=thresholds)
    assert alarms(protocol, [1] * 100, n, 100).sum() <= stats.binom.isf(1e-6 / 3, 100 * 100, 1e-3)


def test_a_slow_rise_is_flagged_by_week_20():
    assert alarms(PROTOCOL, 1 + 0.5 * np.arange(20) / 51, 3_000, 100).any(axis=0).sum() >= 90


def test_an_alarm_splits_the_reports_at_its_onset_and_the_monitor_starts_afresh():
    found = [
        w for (w,) in watched(PROTOCOL, [grown(PROTOCOL, f) for f in [1] * 30 + [2] * 3], 3_000)
    ]
    assert [day for day, each in enumerate(found) if each.alarm] == [30]
    alarm = found[30].alarm
    assert (alarm.since, alarm.before.sum(), alarm.after.sum()) == (30 * DAY, 90_000, 3_000)
    assert max(len(each.state.drift.blocks) for each in found) == drift.MOST_BLOCKS


@pytest.mark.parametrize(("factor", "thresholds"), [(0.6, None), (1.5, [50])])
def test_the_record_says_since_when_and_how_far(factor, thresholds):
    protocol = Protocol.cells(alpha=4, range=(0, 500), expected_n=3_000, thresholds=thresholds)
    values = SPEND.rvs((5, 30_000), random_state=1) * [[1], [1], [1], [1], [factor]]
    sums = {(day, None): summarise(protocol, values[i], i) for i, day in enumerate(days(5))}
    *steady, (_, last) = Series(protocol, Query(points=0, borrow=False)).run(sums)
    assert not any("drift" in record for _, record in steady)
    assert parse_time(last["drift"]["since"]) == 4 * DAY
    assert last["drift"]["direction"] == ("up" if factor > 1 else "down")
    assert last["drift"]["recovery"] is False
    for moved, level in zip(last["drift"]["quantiles"], (0.5, 0.95), strict=True):
        truth = SPEND.ppf(level) * (factor - 1)
        assert moved["q"] == level and moved["lower"] * moved["upper"] > 0
        # Five deviations, where the interval spans about four.
        assert abs(moved["value"] - truth) <= 1.25 * (moved["upper"] - moved["lower"])


def test_a_spread_that_moves_the_median_and_p95_apart_is_a_change_of_shape():
    laws = [grown(PROTOCOL, 1), law_of(PROTOCOL, 15 * (VALUES / 25) ** 1.7)]
    assert watched(PROTOCOL, laws, 30_000)[1][0].alarm.direction() == "shape"


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ([1, 2, 1], [("up", False), ("down", True)]),
        ([1, 0.5, 1, 0.5], [("down", False), ("up", True), ("down", False)]),
        ([1, 3, 1.8], [("up", False), ("down", False)]),
        ([1, 2, 0.5], [("up", False), ("down", False)]),
        ([1, 1.5, 3, 1.5, 1], [("up", False), ("up", False), ("down", True), ("down", True)]),
        ([1, 1.5, 3, 1, 1.5], [("up", False), ("up", False), ("down", True), ("up", False)]),
    ],
)
def test_only_a_return_to_an_earlier_level_is_a_recovery(levels, expected):
    told = story(PROTOCOL, np.repeat(levels, 3))
    assert told == [(3 * (place + 1), *each) for place, each in enumerate(expected)]


@pytest.mark.parametrize(
    ("shift", "raised"), [("10%", [8, 10]), ("200%", []), (20, [8, 10]), (500, [])]
)
def test_a_small_step_neither_alarms_nor_masks_a_large_one(shift, raised):
    factors = [1] * 4 + [1.05] * 4 + [1.6] * 2 + [1.05]
    assert [day for day, *_ in story(PROTOCOL, factors, 200_000, min_shift=shift)] == raised


def test_small_steps_add_up_to_the_least_shift():
    assert story(PROTOCOL, 1.04 ** np.arange(12), 200_000, min_shift="15%")[0][1] == "up"


def test_sliding_windows_are_watched_back_to_back():
    windows = [Window((start + 3) * DAY, start * DAY) for start in range(10)]
    (last,) = watched(PROTOCOL, [grown(PROTOCOL, 1)] * 10, 100, windows=windows)[-1]
    assert last.state.drift.blocks.starts == (0, 3 * DAY, 6 * DAY, 9 * DAY)


@pytest.mark.parametrize(
    ("factors", "length", "suggested"),
    [
        ([1, 1, 1, 1, 1, 1.5, 1.5] * 8, DAY, ["1w"]),
        (list(1 + 0.3 * np.sin(np.arange(24) * np.pi / 12)) * 7, HOUR, ["1d"]),
        (1.1 ** np.arange(-25, 25), DAY, []),
        (np.random.default_rng(0).choice([0.7, 1, 1.5], 100), DAY, []),
    ],
    ids=["weekly", "daily", "rising", "restless"],
)
def test_a_cycle_earns_one_remark(factors, length, suggested):
    laws = [grown(PROTOCOL, factor) for factor in factors]
    found = watched(PROTOCOL, laws, 10_000, windows=days(len(laws), length))
    remarks = [each.remark["message"] for (each,) in found if each.remark]
    assert [message.split("--season ")[1][:2] for message in remarks] == suggested
