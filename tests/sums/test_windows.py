from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streamldp import StreamLDPError
from streamldp._core.times import HOUR, SECOND, format_time, from_micros, parse_time
from streamldp._sums.windows import Windowing


def windows_at(windowing, micros):
    return windowing.windows(int(windowing.panes(np.array([micros]))[0]))


@pytest.mark.parametrize(("size", "slide"), [(10, 10), (10, 5), (10, 4), (7, 3)])
def test_windows_are_those_that_contain_the_time(size, slide):
    windowing = Windowing.parse(f"{size}s", f"{slide}s")
    for second in range(-25, 25):
        starts = [s for s in range(-60, 60) if s % slide == 0 and s <= second < s + size]
        found = [(w.start, w.end) for w in windows_at(windowing, second * SECOND)]
        assert found == [(s * SECOND, (s + size) * SECOND) for s in starts]


@pytest.mark.parametrize(
    "zone", ["UTC", "Europe/Berlin", "America/Sao_Paulo", "Asia/Kathmandu", "Pacific/Kiritimati"]
)
@pytest.mark.parametrize(
    ("window", "first_day"),
    [
        ("1d", lambda day: day),
        ("1w", lambda day: day - timedelta(day.weekday())),
        ("1mo", lambda day: day.replace(day=1)),
        ("3mo", lambda day: day.replace(day=1, month=(day.month - 1) // 3 * 3 + 1)),
        ("1y", lambda day: day.replace(day=1, month=1)),
    ],
)
def test_calendar_windows_agree_with_the_local_date(zone, window, first_day):
    windowing = Windowing.parse(window, zone=zone)
    times = parse_time("2017-01-01T00:00:00Z") + np.arange(0, 400 * 24, 5) * HOUR
    for time, pane in zip(times.tolist(), windowing.panes(times).tolist(), strict=True):
        (found,) = windowing.windows(pane)
        assert found.start <= time < found.end
        local = [from_micros(t).astimezone(ZoneInfo(zone)).date() for t in (time, found.start)]
        assert local[1] == first_day(local[0])


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_days_when_the_clocks_change(day, hours):
    windowing = Windowing.parse("1d", zone="Europe/Berlin")
    (window,) = windows_at(windowing, parse_time(f"{day}T12:00:00Z"))
    assert window.end - window.start == hours * HOUR


def test_sliding_calendar_windows():
    windowing = Windowing.parse("2mo", "1mo", "Asia/Tokyo")
    found = windows_at(
        windowing, int(datetime.fromisoformat("2026-03-15T00:00+00:00").timestamp()) * SECOND
    )
    assert [format_time(w.start) for w in found] == ["2026-01-31T15:00:00Z", "2026-02-28T15:00:00Z"]


@pytest.mark.parametrize(
    ("window", "zone", "step", "whole"),
    [
        ("10s", "UTC", 60, False),
        ("5m", "UTC", 60, True),
        ("1d", "Asia/Kolkata", 1800, True),
        ("1d", "Asia/Kolkata", 3600, False),
    ],
)
def test_whether_rounded_times_fit(window, zone, step, whole):
    assert Windowing.parse(window, zone=zone).keeps_whole(step * SECOND) is whole


@pytest.mark.parametrize(
    "arguments", [("0s",), ("101y",), ("1h", "2h"), ("1d", "1s"), ("1mo", "1d"), ("soon",)]
)
def test_refusals(arguments):
    with pytest.raises(StreamLDPError):
        Windowing.parse(*arguments)


@pytest.mark.parametrize(
    "zone", ["Asia/Kathmandu", "Europe/Berlin", "Pacific/Chatham", "America/St_Johns"]
)
@pytest.mark.parametrize("hours", [1, 2, 6])
def test_local_windows_start_on_the_zones_clock_all_year(zone, hours):
    windowing = Windowing.parse(f"{hours}h", None, zone, "local")
    times = 1_767_225_600 * 10**6 + np.arange(0, 365 * 86_400, 3_011) * 10**6
    for time, pane in zip(times.tolist(), windowing.panes(times).tolist(), strict=True):
        (window,) = windowing.windows(pane)
        assert window.start <= time < window.end
        start = datetime.fromtimestamp(window.start / 10**6, ZoneInfo(zone))
        before = datetime.fromtimestamp(window.start / 10**6 - 3_600, ZoneInfo(zone))
        skipped = start.utcoffset() > before.utcoffset()
        assert start.minute == 0 and (start.hour % hours == 0 or skipped)
