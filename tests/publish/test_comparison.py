import io
import re

import pytest

from streamldp._core.errors import StreamLDPError
from streamldp._publish.page.comparison import write_comparison_page
from streamldp._publish.terminal.comparison import print_comparison
from tests.publish.samples import (
    DAY,
    HOSTILE_KEYS,
    LITTLE,
    PRIVACY,
    comparison,
    interval,
    rating_record,
    record,
    with_p99,
    words,
)


def printed(made):
    stream = io.StringIO()
    print_comparison(made, stream)
    return stream.getvalue()


def page(made, tmp_path):
    write_comparison_page(made, tmp_path / "new" / "page.html")
    return (tmp_path / "new" / "page.html").read_text("utf-8")


def test_each_figure_stands_beside_its_difference(tmp_path):
    a, b = (
        record(centre=centre, shares=[{"from": 0, "to": 30, **interval(share, 0.01)}])
        for centre, share in ((40, 0.16), (50, 0.15))
    )
    made = comparison(a, b)
    text = " ".join(printed(made).split())
    assert "median 40.0 50.0 +10.0 * 38.0–42.0 48.0–52.0 +6.0 to +14.0" in text
    assert "share 0 to 30 16.0% 15.0% -1.0 15.0–17.0% 14.0–16.0% -3.0 to +1.0" in text
    html = page(made, tmp_path)
    assert "mean 40.0 38.5–41.5 50.0 48.5–51.5 +10.0 +7.0 to +13.0" in words(html)
    assert html.count('<td class="clear') == 6
    for shown in (text, words(html)):
        assert "The distributions differ (p < 0.001)" in shown and PRIVACY in shown


def test_the_curves_share_their_axes(tmp_path):
    html = page(comparison(record(centre=25), record(centre=75)), tmp_path)
    for style, peak in (("estimate", 500), ("second", 1500)):
        path = re.search(f'<path class="{style}" d="M([^"]*)"', html)[1]
        points = [tuple(map(int, pair.split(","))) for pair in path.split()]
        assert min(points, key=lambda point: point[1])[0] == peak


def test_ratings_are_bars_and_no_curve_is_no_chart(tmp_path):
    html = page(comparison(rating_record(), rating_record()), tmp_path)
    assert '<path class="bars step estimate"' in html and '<path class="bars step second"' in html
    bare = comparison(record(points=0), record(points=0))
    assert "<svg" not in page(bare, tmp_path) and "median" in printed(bare)


def test_periods_are_named_once_by_their_first_and_last_days():
    text = printed(comparison(record(0, length=7 * DAY), record(1, length=7 * DAY)))
    assert "a: 2026-03-01 to 2026-03-07, 12,345 reports" in text


def test_no_difference_is_not_called_equality():
    text = printed(comparison(record(), record(), p_value=0.4, different=False))
    assert "finds no difference" in text and "(p = 0.400)" in text and " *\n" not in text


def test_a_difference_from_a_figure_beyond_the_range_is_vague():
    made = comparison(
        with_p99(record(), None, 60, 59, 61), with_p99(record(), "at_least", 100, 100)
    )
    assert "p99 60.0 at least 100 +40.0? 59.0–61.0" in " ".join(printed(made).split())


@pytest.mark.parametrize("label", [HOSTILE_KEYS[0], HOSTILE_KEYS[-1]])
def test_labels_stay_text_and_name_their_warnings(label, tmp_path):
    made = comparison(record(), record(warnings=[LITTLE]))
    made["b"]["label"] = label
    assert printed(made).replace("\n", "").isprintable()
    assert f"little information ({ascii(label)[1:-1]})" in printed(made)
    assert "<script" not in page(made, tmp_path)


def test_an_unwritable_page_is_explained(tmp_path):
    with pytest.raises(StreamLDPError, match="Cannot write"):
        write_comparison_page(comparison(record(), record()), tmp_path)
