"""The top of the page: what it says is wrong, and where."""

import re
from datetime import timedelta
from statistics import NormalDist

import pytest

from streamldp._publish import objectives, recent
from streamldp._publish.page.drawing import SIDE
from streamldp._publish.page.key_charts import key_charts
from streamldp._publish.page.live import Dashboard, LivePage
from streamldp._publish.page.status import MOST_VIEWS, Measurement
from streamldp._publish.page.timeline import time_ranges, verdict_bars
from streamldp._publish.page.writer import PageKeeper, rebuild_page
from streamldp._sums.record_lines import record_line
from tests.publish.samples import (
    DRIFT,
    HOSTILE_KEYS,
    judged,
    page_of,
    record,
    withheld_record,
    words,
)

HOUR = timedelta(hours=1)


def live(records):
    page = LivePage()
    page.add(records, None)
    return page


def part(html, pattern):
    return words(re.search(f"(?s)<{pattern}.*?</{pattern.split()[0]}>", html)[0])


def headline(html):
    return part(html, 'section class="headline')


def rows(html):
    found = re.findall(r'(?s)<th scope="row" data-order="(.*?)">(.*?)</tr>', html)
    return {key: words(cells) for key, cells in found}


def test_keys_stand_worst_first_beneath_their_total():
    html = page_of(
        [
            judged(key="large", n=10**6),
            judged(0, "unsure", key="small", n=50),
            judged(0, "missed", key="bad", centre=50, n=900),
            judged(0, "missed", key="worse", centre=70, n=100),
            judged(key="moved", drift=DRIFT, n=200),
            judged(total=True, n=2 * 10**6),
        ]
    )
    assert list(rows(html)) == ["(all keys)", "worse", "bad", "moved", "small", "large"]
    # p95 = 70 + 1.645 × 10
    assert "missed 86.4 84.4–88.4" in rows(html)["worse"]
    assert "2 of 5 keys miss an objective Missed: worse , bad Drift: moved" in headline(html)
    assert "missed 2 unsure 1 met 2" in headline(html)


@pytest.mark.parametrize(
    ("statuses", "tone", "text"),
    [
        (["met", "met"], "met", "Every objective is met"),
        (["met", "met", "unsure"], "met", "No objective is missed"),
        (["met", "unsure", "unsure"], "unsure", "No objective is missed"),
        (["unsure", "unsure"], "unsure", "cannot tell"),
        (["met", "missed"], "missed", "1 of 2 keys misses"),
    ],
)
def test_the_headline_claims_no_more_than_the_verdicts(statuses, tone, text):
    html = page_of([judged(0, status, key=str(i)) for i, status in enumerate(statuses)])
    assert text in headline(html) and f'class="headline {tone}"' in html


def test_a_miss_that_rests_on_earlier_windows_says_so_beside_the_latest_figure():
    html = page_of([judged(5, "missed", key="a", windows=4)])
    assert "missed 56.4 54.4–58.4 over 4 windows" in rows(html)["a"]
    assert "The objective p95 <= 60 is missed" in headline(html)


def test_a_withheld_key_is_not_counted_as_met():
    html = page_of([judged(key="a"), withheld_record(key="b")])
    assert "No objective is missed" in headline(html) and "withheld" in rows(html)["b"]


def test_a_miss_of_the_total_alone_is_not_called_well():
    keys = [judged(0, "unsure", key=key) for key in "ab"]
    html = page_of([*keys, judged(0, "missed", total=True)])
    assert "An objective is missed Missed: (all keys)" in headline(html)


def test_an_old_alarm_is_not_the_latest_windows():
    html = page_of(
        [
            judged(0, "missed", key="mended", drift=DRIFT),
            judged(0, "missed", key="gone"),
            *(judged(index, key="mended") for index in (1, 2)),
        ]
    )
    assert "No objective is missed" in headline(html) and "Drift" not in headline(html)
    assert rows(html)["mended"].startswith("mended drift earlier missed earlier met ")
    assert rows(html)["gone"].startswith("gone last heard 2026-03-01 missed earlier silent ")
    latest, history = words(html[html.index("<article") :]).split("Over time")[:2]
    assert "Drift" not in latest and "Drift flagged in 2026-03-01, since" in history


@pytest.mark.parametrize("last", [{"final": False}, {"n": 40}])
def test_a_key_that_has_not_reached_a_partial_window_is_not_silent(last):
    both = [judged(index, "missed", key=key) for index in (0, 1) for key in "ab"]
    html = page_of([*both, judged(2, "missed", key="a", **last)])
    assert "2 of 2 keys miss" in headline(html) and "silent" not in words(html)


@pytest.mark.parametrize(("before", "now"), [("met", "missed"), ("missed", "met")])
def test_a_small_last_window_leads_if_its_verdict_is_new(before, now):
    html = page_of([judged(0, before), judged(1, before), judged(2, now, n=1_234)])
    assert ("is missed" in headline(html)) == (now == "missed")
    assert "Latest window 2026-03-03 · 1,234 reports partly filled" in words(html)
    assert "holds 10% of the usual reports" in words(html)


def test_an_open_window_says_so_and_chance_is_not_called_partly_filled():
    assert "still open, so it is only partly filled" in words(page_of([record(final=False)]))
    assert "partly" not in words(page_of([record(0, n=7), record(1, n=7), record(2, n=3)]))


@pytest.mark.parametrize(
    ("goals", "ratings"),
    [
        (["p75 <= 40"], ["good", "needs improvement", "poor"]),
        (["p25 >= 50"], ["poor", "needs improvement", "good"]),
        (["p5 >= 40"], [""] * 3),
        (["p5 >= 40", "p95 <= 50"], [""] * 3),
        (["from a later release"], [""] * 3),
        ([], [""] * 3),
    ],
)
def test_bands_are_rated_only_where_an_objective_says_which_end_is_good(goals, ratings):
    made = judged(limits=(40.0, 50.0))
    made["objectives"] = [{**made["objectives"][0], "objective": goal} for goal in goals]
    within = NormalDist().cdf(1) - 0.5
    found, extents, shares = zip(*objectives.bands(made), strict=True)
    assert (list(found), extents) == (ratings, ("up to 40", "40 to 50", "above 50"))
    assert shares == pytest.approx([0.5, within, 0.5 - within])
    good = objectives.good_share(made)
    assert (good and good.interval) == {"good": "49.0% to 51.0%", "poor": "14.9% to 16.9%"}.get(
        ratings[0]
    )
    assert re.findall(r"width: ([\d.]+)%[^>]*></i>", page_of([made])) == ["50.00", "34.13", "15.87"]


def test_keys_are_compared_by_the_objectives_figure_against_its_limit():
    centres = {"a": 30, "b": 60, "c": 45}
    page = live([judged(i, key=key, centre=at) for i in range(3) for key, at in centres.items()])
    measurement = Measurement(*page.contents())
    charts = key_charts(measurement, time_ranges([each.windows for each in measurement.keys]))
    chart = charts["latest"]

    def values(style):
        paths = "".join(shape.path for shape in chart.shapes if shape.style == style)
        places = [int(x) / SIDE for x in re.findall(r"(\d+)[, ]\d+", paths)]
        return pytest.approx([chart.x.low + x * (chart.x.high - chart.x.low) for x in places], 1e-3)

    assert [label for _, label in chart.y.labels] == ["a", "c", "b"]
    assert values("dots met") == [46.45, 61.45, 76.45] and values("limit") == [60, 60]
    assert values("interval met") == [44.45, 48.45, 59.45, 63.45, 74.45, 78.45]
    assert list(charts["trends"][0].legend.values()) == ["a", "b", "c", "p95 <= 60"]


def test_time_ranges_fit_the_windows_and_verdicts_stand_at_their_times():
    made = [
        judged(i, "missed" if 288 <= i < 294 else "met", length=HOUR, points=0) for i in range(300)
    ]
    (windows,) = live(made).contents()[0].keys.values()
    day, week, whole = time_ranges([windows])
    assert [(each.name, len(each.select(windows))) for each in (day, week, whole)] == [
        ("24 hours", 24),
        ("7 days", 168),
        ("all", 300),
    ]
    for span, size in ((day, 24), (whole, 300)):
        edges = [
            int(x) / SIDE for x in re.findall(r"[MH](\d+)", verdict_bars(windows, span)[-1].path)
        ]
        assert (edges[0], edges[-1]) == pytest.approx((1 - 12 / size, 1 - 6 / size), abs=0.006)
    assert time_ranges([windows[:1]]) == [] and len(time_ranges([windows[:8]])) == 1


def test_a_tiny_key_that_misses_outlasts_the_cut_and_has_a_view(monkeypatch):
    monkeypatch.setattr(recent, "MOST_RECORDS", 100)
    monkeypatch.setattr(recent, "_KEYS_KEPT", 40)
    unsure = [judged(0, "unsure", key=f"k{i}", n=100 + i, points=0) for i in range(120)]
    html = page_of([judged(0, "missed", key="tiny", n=5), judged(key="large"), *unsure])
    views = re.findall(r'<header class="key"><h2>(.*?)<', html)
    assert views[:3] == ["tiny", "large", "k119"] and len(views) == MOST_VIEWS
    assert "1 of 122 keys misses" in headline(html)


def vitals():
    sampled = {"sampling": {"per": "1d", "one_in": 8}, "alpha": 2.0}
    return {
        "lcp": [judged(5, key="home", **sampled), judged(5, key="cart", **sampled)],
        "inp": [judged(5, key="home", **sampled), judged(5, "missed", key="cart", **sampled)],
        "cls": [judged(5, key="home", **sampled)],
    }


def test_the_overview_has_keys_by_measurements_and_leads_to_their_views():
    dashboard = Dashboard({name: live(records) for name, records in vitals().items()})
    html = dashboard.html()
    verdicts = [re.findall("met|missed|no reports", cells) for cells in rows(html).values()]
    assert list(rows(html)) == ["cart", "home"]
    assert verdicts == [["met", "missed", "no reports"], ["met"] * 3]
    anchor = re.search(r'href="\?measurement=inp#(key-\w+)">cart · inp<', html)[1]
    assert re.search(f'id="{anchor}"[^>]*>\\s*<header class="key"><h2>cart<', dashboard.html("inp"))
    assert "loses at most α = 6 per day" in words(html) and "sampled reports" in words(html)
    assert "α = 2 per person per day" in words(dashboard.html("lcp"))


def test_a_measurement_that_has_fallen_behind_is_silent():
    pages = {"now": live([judged(5)]), "behind": live([judged(0, "missed")]), "new": LivePage()}
    text = headline(Dashboard(pages).html())
    assert text.startswith("A measurement has gone silent No recent window: behind")


def test_a_dashboard_follows_its_records_and_its_names_stay_text():
    pages = {"latency": LivePage(), HOSTILE_KEYS[1]: LivePage()}
    dashboard = Dashboard(pages)
    assert "No window has closed yet" in dashboard.html()
    pages["latency"].add([record(final=False, n=111)], None)
    assert "111 reports provisional" in words(dashboard.html("latency"))
    pages["latency"].add([record(n=222)], None)
    html = dashboard.html("latency")
    assert "222 reports" in words(html) and "111 reports" not in words(html)
    assert '<a href="?measurement=latency" aria-current="page">spend</a>' in html
    assert 'http-equiv="refresh"' in html and "<img src=x" not in html + dashboard.html()
    assert "Distribution of spend" in Dashboard({"only": pages["latency"]}).html()


def test_the_overview_is_saved_and_can_be_rebuilt_from_the_folders(tmp_path):
    pages = {name: live(records) for name, records in sorted(vitals().items())}
    keeper = PageKeeper(tmp_path / "kept.html", live=True, page=Dashboard(pages, "{}/report.html"))
    keeper.refresh()
    keeper.close()
    for name, records in vitals().items():
        (tmp_path / name).mkdir()
        lines = "".join(record_line(each) + "\n" for each in records)
        (tmp_path / name / "estimates.jsonl").write_text(lines)
    html = rebuild_page(tmp_path).read_text("utf-8")
    assert html == (tmp_path / "kept.html").read_text("utf-8")
    assert 'href="inp/report.html#key-' in html and "refresh" not in html
