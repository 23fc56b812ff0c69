import base64
import io
import json
import random
import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from PIL import Image

from streamldp._core.errors import StreamLDPError
from streamldp._publish import recent
from streamldp._publish.compact import CompactRecord
from streamldp._publish.page.axes import time_axis, value_axis
from streamldp._publish.page.curve_charts import window_chart
from streamldp._publish.page.drawing import SIDE
from streamldp._publish.page.layout import MOST_VIEWS
from streamldp._publish.page.time_charts import time_charts
from streamldp._publish.page.timeline import Timeline
from streamldp._publish.page.writer import rebuild_page
from streamldp._sums.record_lines import record_line
from tests.publish.samples import (
    CHANGED,
    DAY,
    LITTLE,
    PRIVACY,
    counts,
    laplace_record,
    log_record,
    page_of,
    rating_record,
    record,
    with_p99,
    withheld_record,
    words,
)

CLEAR = 64


def html_of(records):
    return page_of(records, counts())


def chart(records, title):
    charts = time_charts(Timeline([CompactRecord(each) for each in records]))
    return next(each for each in charts if each.title == title)


def heat(records):
    """Shades by value (upwards) and time."""
    content = base64.b64decode(chart(records, "Density over time").image.partition(",")[2])
    return np.array(Image.open(io.BytesIO(content)))[::-1]


def peak(column):
    return (np.flatnonzero(column == column.max()).mean() + 0.5) / len(column)


def coordinates(drawn, style):
    (path,) = [shape.path for shape in drawn.shapes if shape.style == style]
    return np.array(re.findall(r"(\d+)[, ](\d+)", path), float) / SIDE


def save(folder, records):
    (folder / "estimates.jsonl").write_text("".join(record_line(each) + "\n" for each in records))


def test_the_page_has_every_part():
    text = words(html_of([record(0, truth=True), record(1, truth=True, change=CHANGED)]))
    for part in (
        "Distribution of spend",
        "Latest window 2026-03-02",
        "95% band",
        "median 40.0 38.0 to 42.0 41.0",
        "truth (not private)",
        "Density over time",
        "Quantiles over time",
        "flagged in 1 of 1 test",
        "rows used 327,346 rejected 9,430 late 7",
        "9,430 empty value flights.csv lines 473, 479",
        PRIVACY,
    ):
        assert part in text


def test_the_heat_map_puts_each_window_at_its_time_and_value():
    shades = heat([record(0, centre=25), record(1, centre=75), record(3, centre=50)])
    peaks = [peak(shades[:, column]) for column in (0, 249, 250, 499, 750, 999)]
    assert peaks == pytest.approx([0.25, 0.25, 0.75, 0.75, 0.5, 0.5], abs=0.01)
    assert (shades[:, 500:750] == CLEAR).all()


def test_a_heat_map_of_a_range_far_too_wide_is_cropped():
    records = [record(i, points=257, centre=10) for i in range(2)]
    drawn = chart(records, "Density over time")
    # The density falls to 3% of its peak at 10 + 10·√(2·ln(1/0.03)) = 36.5.
    assert (drawn.y.low, drawn.y.high) == (0, pytest.approx(36.5 * 1.25, abs=1))
    assert peak(heat(records)[:, 0]) == pytest.approx(10 / drawn.y.high, abs=0.01) and drawn.note


def test_a_log_heat_map_peaks_at_the_log_normal_median():
    assert peak(heat([log_record(0), log_record(1)])[:, 0]) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    "shape",
    [
        {"length": 4 * DAY, "step": DAY},
        {"cumulative": True, "window_start": "2026-03-01T00:00:00Z"},
    ],
)
def test_overlapping_windows_each_get_their_last_step(shape):
    shades = heat([record(i, centre=25 * min(i + 1, 3), **shape) for i in (0, 1, 3)])
    peaks = [peak(shades[:, column]) for column in (125, 375, 875)]
    assert peaks == pytest.approx([0.25, 0.5, 0.75], abs=0.01)
    assert (shades[:, 625] == CLEAR).all()


def test_trends_follow_the_quantiles_break_at_gaps_and_flag_changes():
    records = [record(0, centre=30), record(1, centre=60, change=CHANGED), record(3, centre=45)]
    drawn = chart(records, "Quantiles over time")
    x, y = coordinates(drawn, "dots series2 small").T
    assert x == pytest.approx([1 / 8, 3 / 8, 7 / 8])
    assert drawn.y.high - y * (drawn.y.high - drawn.y.low) == pytest.approx([30, 60, 45], abs=0.1)
    assert [shape.path.count("M") for shape in drawn.shapes if shape.style == "series2"] == [2]
    assert coordinates(drawn, "dots change")[:, 0] == pytest.approx([1 / 4])


def test_a_vague_p99_keeps_its_interval_and_does_not_flatten_the_trends():
    records = [with_p99(record(i, centre=20), "vague", 95, 40) for i in range(3)]
    records.append(with_p99(record(3, centre=20), None, 45, 43, 47))
    drawn = chart(records, "Quantiles over time")
    assert 47 < drawn.y.high < 55 and "vague (p99)" in drawn.note
    (whiskers,) = [shape.path for shape in drawn.shapes if shape.style == "series0 vague"]
    lower = round((1 - drawn.y.place(40)) * SIDE)
    assert whiskers == "".join(f"M{SIDE * i // 8} {lower}V0" for i in (1, 3, 5))
    assert coordinates(drawn, "band series0")[:, 0].min() == pytest.approx(3 / 4)


def test_steps_are_bars_as_high_as_their_shares():
    drawn = window_chart(CompactRecord(rating_record()), None, "")
    (path,) = [shape.path for shape in drawn.shapes if shape.style.startswith("bars")]
    left, top, right = np.array(re.findall(r"M(\d+) \d+V(\d+)H(\d+)", path), float).T / SIDE
    assert (left + right) / 2 == pytest.approx(drawn.x.place([1, 2, 3, 4, 5]), abs=1e-3)
    assert (1 - top) * drawn.y.high == pytest.approx([3, 4, 8, 23, 62], abs=0.1)
    assert "Shares over time" in html_of([rating_record(0), rating_record(1)])
    assert "<img" in html_of([rating_record(i, shares=[0.1] * 10) for i in range(2)])


def test_a_withheld_window_is_a_gap_and_a_row_without_estimates():
    text = words(html_of([record(0), withheld_record(1), record(2), withheld_record(3)]))
    assert "Latest well-filled window 2026-03-03" in text and "no estimate" in text
    assert "2026-03-04 3 reports withheld 3 2026-03-03" in text and "Left out" not in text


def test_windows_closer_than_a_column_are_averaged():
    records = [record(i, points=7, n=100 + 200 * (i % 2)) for i in range(2_000)]
    drawn = chart(records, "Reports per window")
    assert drawn.y.high == pytest.approx(200 * 1.05)
    assert "are averaged" in words(html_of(records))


@pytest.mark.parametrize("noisy", [{"n": 40}, {"warnings": [LITTLE]}])
def test_a_thin_last_window_does_not_lead(noisy):
    text = words(html_of([record(0), record(1), record(2, final=False, **noisy)]))
    assert "Latest well-filled window 2026-03-02" in text
    assert "The latest window, 2026-03-03, holds too little" in text
    assert "provisional" in text


def test_one_untimed_window_has_no_time_charts():
    text = words(html_of([record(None, warnings=[LITTLE])]))
    assert "All rows" in text and LITTLE["message"] in text and "over time" not in text.lower()


def test_laplace_shows_its_points_and_their_tuning():
    text = words(html_of([laplace_record(0), laplace_record(1, change=CHANGED)]))
    assert "density at 40 0.0399 0.0369 to 0.0429 12.5" in text
    assert "Chosen tuning over time" in text and "change flagged" in text
    assert "Quantiles" not in text
    assert "Chosen tuning" in words(html_of([laplace_record(None, at=range(100, 0, -5))]))


def test_windows_of_other_settings_are_left_out_and_counted():
    html = html_of([record(0, points=9), laplace_record(1), record(2), record(3)])
    assert "Left out: 2 earlier windows" in words(html)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ends", [(0, 1e-90), (-1e99, 1e99), (1e9, 1e9 + 2), (-5, -1)])
@pytest.mark.parametrize("height", [0, 1])
def test_extreme_units_and_flat_curves_are_drawn(ends, height):
    low, high = ends
    density = height / (high - low)
    records = [record(i, range=[low, high], n=0, length=timedelta(microseconds=i)) for i in (5, 9)]
    for made in records:
        for point in made["points"]:
            t = low + point["t"] / 100 * (high - low)
            point.update(t=t, density=density, lower=density, upper=density)
        for quantile in made["quantiles"]:
            quantile.update(value=low, lower=low, upper=low)
    html = re.sub(r"base64,[^\"]*", "", html_of(records))
    assert "Quantiles over time" in html and not re.search(r"\b(nan|inf)\b", html)


@pytest.mark.parametrize("keys", [1, MOST_VIEWS, 1_000])
def test_a_thousand_noisy_windows_stay_under_5_mb(keys):
    noise = random.Random(0)
    base = record(points=257, truth=True)

    def windows():
        for i in range(1_000):
            made = record(i // keys * 2, points=2, key=f"{i % keys}" * 100, change=CHANGED)
            made["points"] = [{**point, "density": noise.random()} for point in base["points"]]
            yield made

    html = html_of(windows())
    assert len(html.encode()) < 5_000_000
    assert html.count("<article") == min(keys, MOST_VIEWS)
    assert ("have a view, out of 1,000" in html) == (keys > MOST_VIEWS)


def test_rebuilding_uses_the_totals_and_the_last_record_of_a_window(tmp_path):
    save(tmp_path, [record(0, final=False, n=111), record(0, n=222), record(0, final=False, n=333)])
    assert rebuild_page(tmp_path) == tmp_path / "report.html"
    text = words((tmp_path / "report.html").read_text("utf-8"))
    assert "222 reports" in text and "provisional" not in text and "no totals.json" in text
    (tmp_path / "totals.json").write_text(json.dumps(counts().to_dict()))
    target = rebuild_page(tmp_path / "estimates.jsonl", tmp_path / "new" / "page.html")
    assert "327,346" in target.read_text("utf-8")


def test_a_long_history_is_cut_and_the_page_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(recent, "MOST_RECORDS", 6)
    save(tmp_path, [record(i) for i in range(9)])
    text = words(rebuild_page(tmp_path).read_text("utf-8"))
    assert "2026-03-04 to 2026-03-09" in text and "This page holds the latest" in text


def test_rebuilding_explains_what_is_wrong(tmp_path):
    def refused(message, target=None):
        with pytest.raises(StreamLDPError, match=message):
            rebuild_page(tmp_path, target)

    refused("Cannot read")
    save(tmp_path, [])
    refused("holds no window")
    save(tmp_path, [record()])
    refused("would replace", tmp_path / "estimates.jsonl")
    refused("Cannot write", tmp_path / "estimates.jsonl" / "page.html")
    (tmp_path / "totals.json").write_text('{"format": 1, "used": "x", "late": 0, "reasons": {}}')
    refused("not a totals file")


@pytest.mark.parametrize(
    ("axis", "labels"),
    [
        (value_axis("", 0, 720), "0 100 200 300 400 500 600 700"),
        (value_axis("", -0.3, 0.3), "-0.3 -0.2 -0.1 0 0.1 0.2 0.3"),
        (value_axis("", 1, 10_000, log=True), "1 10 100 1,000 10,000"),
        (value_axis("", 5, 200, log=True), "5 10 20 50 100 200"),
    ],
)
def test_value_ticks_are_round(axis, labels):
    assert [tick.label for tick in axis.ticks] == labels.split()


@pytest.mark.parametrize(
    ("start", "end", "labels"),
    [
        ("2026-03-27", "2026-03-31", "Mar 27,Mar 28,Mar 29,Mar 30,Mar 31"),
        ("2026-03-29", "2026-03-29 05:00", "Mar 29,01:00,03:00,04:00,05:00"),
        ("2026-10-25", "2026-10-25 04:00", "Oct 25,01:00,02:00,02:00,03:00,04:00"),
        ("2025-10-15", "2026-03-15", "Nov,Dec,2026,Feb,Mar"),
    ],
)
def test_time_ticks_follow_local_clocks(start, end, labels):
    zone = ZoneInfo("Europe/Berlin")
    ends = [datetime.fromisoformat(text).replace(tzinfo=zone).timestamp() for text in (start, end)]
    assert [tick.label for tick in time_axis("", *ends, zone).ticks] == labels.split(",")
