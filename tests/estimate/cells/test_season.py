import numpy as np
import pytest
from scipy import stats

from streamldp import Protocol
from streamldp._core.times import DAY, HOUR, MINUTE, parse_time
from streamldp._sums.windows import Window
from tests.estimate.cells.simulated import SPEND, alarms, days, grown, story, watched

PROTOCOL = Protocol.cells(alpha=3, range=(0, 500), expected_n=6_000)
WEEK = [1, 1.05, 1.1, 1, 0.95, 1.6, 1.4]


def weeks(*runs):
    """The weekly cycle, times each (factor, days) in turn."""
    factors = np.repeat(*zip(*runs, strict=True))
    return factors * np.resize(WEEK, len(factors))


@pytest.mark.parametrize("n", [50, 6_000])
def test_a_weekly_cycle_raises_at_most_one_alarm_in_500_windows(n):
    raised = alarms(PROTOCOL, WEEK * 11, n, 20, season="1w")
    assert raised.sum() <= stats.binom.isf(1e-6 / 2, raised[7:].size, 1 / 500)


def test_a_step_of_a_quarter_is_flagged_within_three_days():
    assert alarms(PROTOCOL, weeks((1, 16), (1.25, 3)), 6_000, 20, season="1w")[16:].any(0).all()


def test_the_least_shift_parts_a_step_of_a_twentieth_from_one_of_a_quarter():
    options = {"n": 6_000, "season": "1w", "min_shift": "10%"}
    assert story(PROTOCOL, weeks((1, 16), (1.05, 10)), **options) == []
    assert story(PROTOCOL, weeks((1, 16), (1.25, 3)), **options)[0][1] == "up"


def test_a_movement_is_measured_against_the_same_day():
    laws = [grown(PROTOCOL, factor) for factor in weeks((1, 19), (0.7, 1))]
    (last,) = watched(PROTOCOL, laws, 100_000, season="1w")[-1]
    median, saturday = last.alarm.movements[0], 1.6 * SPEND.median()
    assert median["before"] == pytest.approx(saturday, rel=0.05)
    assert median["value"] == pytest.approx(-0.3 * saturday, rel=0.15)


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ([(1, 16), (1.3, 25)], [(16, "up", False)]),
        ([(1, 16), (1.5, 2), (1, 20)], [(16, "up", False), (18, "down", True)]),
        ([(1, 16), (0.7, 17), (1, 15)], [(16, "down", False), (33, "up", True)]),
        (
            [(1, 16), (1.2, 2), (3, 2), (1, 9)],
            [(16, "up", False), (18, "up", False), (20, "down", True)],
        ),
        ([(1, 16), (1.3, 2), (0.75, 2)], [(16, "up", False), (18, "down", False)]),
        ([(1, 2), (2, 1), (1, 35)], [(9, "down", False), (10, "up", True)]),
    ],
    ids=["lasting", "passing", "long", "worsening", "turning", "in the first week"],
)
def test_each_change_is_told_once(runs, expected):
    assert story(PROTOCOL, weeks(*runs), season="1w") == expected


def test_a_day_follows_the_local_clock_when_it_is_put_forward():
    first = parse_time("2026-03-26T23:00:00Z")
    windows = [Window(first + (hour + 1) * HOUR, first + hour * HOUR) for hour in range(96)]
    local_hours = [(hour + (hour >= 50)) % 24 for hour in range(96)]
    factors = [2 if 9 <= hour < 17 else 1 for hour in local_hours]
    options = {"windows": windows, "season": "1d"}
    assert story(PROTOCOL, factors, timezone="Europe/Berlin", **options) == []
    assert story(PROTOCOL, factors, timezone="UTC", **options) != []


def test_short_windows_share_slots_so_that_the_state_is_bounded():
    windows = days(600, 5 * MINUTE)
    (last,) = watched(PROTOCOL, [grown(PROTOCOL, 1)] * 600, 10, windows=windows, season="1d")[-1]
    seasonal = last.state.seasonal
    assert windows[-1].end > 2 * DAY and len(seasonal.profile) == 144
    assert len(seasonal.residuals) <= 7


def test_a_jump_is_dated_to_its_own_window_however_few_its_reports():
    laws = [grown(PROTOCOL, factor) for factor in weeks((1, 24), (2, 1))]
    for n in (1_000, 2_000, 4_000):
        (last,) = watched(PROTOCOL, laws, n, exact=True, season="1w")[-1]
        assert last.alarm.since == 24 * DAY
