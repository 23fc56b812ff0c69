"""Charts that compare keys by one figure: that of the first objective, or else a headline."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamldp._publish import figures, objectives, wording
from streamldp._publish.page.axes import Axis
from streamldp._publish.page.drawing import Chart
from streamldp._publish.page.status import KeyStatus, Measurement
from streamldp._publish.page.time_charts import draw_limits, series_axis, trend_chart, trend_of
from streamldp._publish.page.timeline import Timeline, TimeRange
from streamldp._sums.record import Record

# Rows that fit beside a trend, and lines whose bands can still be told apart.
_MOST_ROWS, _MOST_LINES = 12, 4
_LONGEST_LABEL = 22


def key_charts(measurement: Measurement, ranges: Sequence[TimeRange]) -> dict[str, Any] | None:
    if measurement.lead is None or len(measurement.keys) < 2:
        return None
    record = measurement.lead.record
    if "mean" not in record:
        return None
    q = _level(record)
    keys = [each for each in measurement.viewed if figures.location(each.shown.record, q)]
    if not (current := [each for each in keys if not each.is_silent][:_MOST_ROWS]):
        return None
    lines = keys[: _MOST_LINES + bool(measurement.total)]
    return {
        "name": measurement.name,
        "link": measurement.address,
        "figure": figures.quantile_name(q),
        "latest": _latest(current, q),
        "is_cut": len(current) < len(measurement.listed),
        "trends": [_trend(lines, q, each) for each in ranges],
    }


def _level(record: Record) -> float | None:
    for each in objectives.of(record):
        if figures.location(record, each.q):
            return each.q
    # Quantiles of a few steps, such as ratings, are the same for most keys.
    levels = [] if "steps" in record else [each["q"] for each in record.get("quantiles", ())]
    return min(levels, key=lambda q: abs(q - 0.95), default=None)


def _latest(keys: Sequence[KeyStatus], q: float | None) -> Chart:
    """A dot and its interval for each key, from the highest down."""
    series = [trend_of(Timeline([each.shown]), _label(each), q) for each in keys]
    order = np.argsort([each.value[0] for each in series])
    labels = tuple((float(row), series[at].name) for row, at in enumerate(order))
    x = series_axis(series, [q], 6, is_whole=True)
    chart = Chart("Latest window", x, Axis("", -0.6, len(keys) - 0.4, labels), "ranked")
    for row, at in enumerate(order):
        each, style = series[at], keys[at].verdict or "estimate"
        faint = " faint" * (not each.is_firm[0])
        chart.line(f"interval {style}{faint}", [each.lower[0], each.upper[0]], [row, row])
        chart.dots(style + faint, each.value, [row])
        if keys[at].verdict:
            chart.legend[f"dots {style}"] = style
    draw_limits(chart, keys[0].shown.record, [q], is_upright=True)
    return chart


def _trend(keys: Sequence[KeyStatus], q: float | None, span: TimeRange) -> Chart | None:
    series = []
    for each in keys:
        windows = [w for w in span.select(each.windows) if figures.location(w.record, q)]
        if windows:
            series.append(trend_of(Timeline(windows, span), _label(each), q))
    if not series:
        return None
    chart = trend_chart(
        "Over time", series_axis(series, [q], 6, is_whole=True), series, "tall crowded"
    )
    draw_limits(chart, keys[0].shown.record, [q])
    return chart


def _label(status: KeyStatus) -> str:
    return wording.shortened(status.name, _LONGEST_LABEL)
