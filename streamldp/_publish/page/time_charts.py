"""Charts of figures over time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamldp._core.arrays import Floats
from streamldp._publish import figures, objectives, wording
from streamldp._publish.page.axes import Axis, value_axis
from streamldp._publish.page.curve_charts import (
    CROPPED_NOTE,
    TUNING_NOTE,
    cropped_axis,
    range_axis,
    range_name,
    tuning_axis,
)
from streamldp._publish.page.drawing import Chart, png_address
from streamldp._publish.page.timeline import COLUMNS, MOST_DOTS, Timeline, TimeRange, verdict_bars
from streamldp._sums.record import Measure, Record

# The style sheet has this many colours.
_MOST_SERIES = 7
_MARGIN = 0.1
# An axis holds this share of the bands. The widest few may run past its edge.
_USUAL = 0.8
_HEAT_ROWS = 160


class Trend(NamedTuple):
    """One figure in each column of a timeline. The truth is NaN where there is none."""

    name: str
    timeline: Timeline
    value: Floats
    lower: Floats
    upper: Floats
    truth: Floats
    is_firm: NDArray[np.bool_]
    """Whether under half of a column's windows mark the figure as vague."""


def time_charts(timeline: Timeline) -> Iterator[Chart]:
    latest = timeline.latest
    kind, record = latest.grid.kind, latest.record
    has_few_steps = kind == "steps" and len(latest.grid.t) <= _MOST_SERIES
    if record.get("objectives"):
        yield _verdicts(timeline)
    charts = []
    # On a few steps, the lines of quantiles would lie on one another.
    if record.get("quantiles") and not has_few_steps:
        charts.append(_quantile_trend(timeline))
    if kind in ("curve", "steps") and not has_few_steps:
        charts.append(_heat_map(timeline))
    elif kind != "none":
        charts.append(_height_trend(timeline))
    if charts:
        timeline.flag_changes(charts[0])
    yield from charts
    if "mean" in record:
        mean = [trend_of(timeline, "mean", None)]
        chart = trend_chart("Mean over time", series_axis(mean, [None], 4), mean, "short")
        draw_limits(chart, record, [None])
        yield chart
    if record.get("shares"):
        yield _share_trend(timeline)
    if latest.tuning is not None:
        yield _tuning_trend(timeline)
    yield _report_counts(timeline)


def _verdicts(timeline: Timeline) -> Chart:
    axis = timeline.axis
    chart = Chart("Verdicts over time", axis, Axis("", 0, 1, ()), "flat")
    chart.shapes = verdict_bars(timeline.windows, TimeRange("", axis.low, axis.high))
    chart.legend = {each.style: each.style.removeprefix("bars ") for each in chart.shapes}
    return chart


def _heat_map(timeline: Timeline) -> Chart:
    grid = timeline.latest.grid
    heights = timeline.averaged([each.heights().value for each in timeline.windows])
    # A few spikes must not wash out the rest, so the darkest shade can stand for more.
    top = float(max(np.percentile(heights, 99), np.median(heights.max(axis=1)) / 2)) or 1
    cropped = cropped_axis(timeline.latest, heights.max(axis=0) / top)
    y = cropped or range_axis(timeline.latest)
    title = "Shares over time" if grid.kind == "steps" else "Density over time"
    chart = Chart(title, timeline.axis, y, "tall heat")
    if cropped:
        chart.note = CROPPED_NOTE
    unit, levels = y.place(grid.t), (np.arange(_HEAT_ROWS)[::-1] + 0.5) / _HEAT_ROWS
    if grid.kind == "steps":
        rows = heights[:, np.abs(levels[:, None] - unit).argmin(axis=1)]
    else:
        rows = np.array([np.interp(levels, unit, each, math.nan, math.nan) for each in heights])
    picture = np.full((COLUMNS, _HEAT_ROWS), math.nan)
    edges = timeline.axis.place([timeline.left, timeline.right])
    left, right = np.rint(edges * COLUMNS).astype(int)
    left = left.clip(0, COLUMNS - 1)
    for start, end, column in zip(left, np.maximum(right, left + 1), rows / top, strict=True):
        picture[start:end] = column
    chart.image = png_address(picture.T)
    chart.ramp_end = f"{wording.significant(top)}+ {grid.height_name}"
    timeline.shade_doubtful(chart)
    if (timeline.left[1:] > timeline.right[:-1]).any():
        chart.legend["gap"] = "no estimate"
    return chart


def _height_trend(timeline: Timeline) -> Chart:
    grid = timeline.latest.grid
    unknown = np.full(len(grid.t), math.nan)
    rows = [each.heights() for each in timeline.windows]
    table = timeline.averaged(
        [np.array([*row[:3], unknown if row.truth is None else row.truth]) for row in rows]
    )
    is_steps, firm = grid.kind == "steps", np.full(len(table), True)
    series = [
        Trend(("" if is_steps else "at ") + wording.exact(t), timeline, a, b, c, d, firm)
        for t, (a, b, c, d) in zip(grid.t, table.T, strict=True)
    ]
    y = value_axis(grid.height_name, 0, _extent(series)[1] * (1 + _MARGIN), most=6)
    return trend_chart("Shares over time" if is_steps else "Density over time", y, series)


def _quantile_trend(timeline: Timeline) -> Chart:
    record = timeline.latest.record
    every = sorted((entry["q"] for entry in record["quantiles"]), reverse=True)
    spread = np.linspace(0, len(every) - 1, min(len(every), _MOST_SERIES)).round().astype(int)
    levels = [every[at] for at in spread]
    series = [trend_of(timeline, figures.quantile_name(q), q) for q in levels]
    chart = trend_chart("Quantiles over time", series_axis(series, levels, 8), series)
    draw_limits(chart, record, levels)
    if len(series) < len(every):
        chart.note += f" {len(series)} of the {len(every)} quantiles are drawn."
    return chart


def _share_trend(timeline: Timeline) -> Chart:
    columns = list(zip(*(each.record["shares"] for each in timeline.windows), strict=True))
    series = [
        _trend(timeline, figures.share_name(own[0]["from"], own[0]["to"]), own, 100)
        for own in columns[:_MOST_SERIES]
    ]
    low, high = _extent(series)
    margin = (high - low) * _MARGIN
    y = value_axis("share (%)", max(low - margin, 0), min(high + margin, 100), most=6)
    chart = trend_chart("Chosen shares over time", y, series)
    if len(series) < len(columns):
        chart.note += f" {len(series)} of the {len(columns)} shares are drawn."
    return chart


def trend_of(timeline: Timeline, name: str, q: float | None) -> Trend:
    """A quantile, or the mean, that every window of the timeline has."""
    entries = [figures.location(each.record, q) for each in timeline.windows]
    return _trend(timeline, name, list(filter(None, entries)))


def _trend(timeline: Timeline, name: str, entries: Sequence[Measure], factor: float = 1) -> Trend:
    *numbers, vagueness = timeline.averaged(
        [
            (e["value"], e["lower"], e["upper"], e.get("truth", math.nan), e.get("mark") == "vague")
            for e in entries
        ]
    ).T
    value, lower, upper, truth = np.array(numbers) * factor
    return Trend(name, timeline, value, lower, upper, truth, vagueness < 0.5)


def _extent(series: Sequence[Trend], is_whole: bool = False) -> tuple[float, float]:
    """What holds each firm estimate and usual interval. One vague figure would flatten the rest."""
    is_any_firm = any(each.is_firm.any() for each in series)
    drawn = [each.value for each in series] * is_whole
    for each in series:
        if (chosen := each.is_firm | (not is_any_firm)).any():
            lower, upper = np.sort(each.lower[chosen])[::-1], np.sort(each.upper[chosen])
            usual = int(_USUAL * (len(lower) - 1))
            drawn += [each.value[chosen], each.truth[chosen], lower[[usual]], upper[[usual]]]
    return float(np.nanmin(np.concatenate(drawn))), float(np.nanmax(np.concatenate(drawn)))


def series_axis(
    series: Sequence[Trend], levels: Sequence[float | None], ticks: int, *, is_whole: bool = False
) -> Axis:
    """It holds the limits on `levels` too and, if it `is_whole`, even the vague estimates."""
    latest = series[0].timeline.latest
    held = [*_extent(series, is_whole)]
    held += [each.limit for each in objectives.of(latest.record) if each.q in levels]
    domain = latest.grid.domain
    ends = domain.to_unit(np.clip([min(held), max(held)], domain.low, domain.high))
    ends += np.diff(ends) * [-_MARGIN, _MARGIN]
    low, high = domain.from_unit(ends.clip(0, 1)).tolist()
    name, log = range_name(latest)
    return value_axis(name, low, high, log=log, most=ticks)


def draw_limits(
    chart: Chart, record: Record, levels: Sequence[float | None], *, is_upright: bool = False
) -> None:
    """A line at the limit of each objective on one of `levels`."""
    goals = [each for each in objectives.of(record) if each.q in levels]
    for each in goals:
        if is_upright:
            chart.line("limit", [each.limit] * 2, [chart.y.low, chart.y.high])
        else:
            chart.line("limit", [chart.x.low, chart.x.high], [each.limit] * 2)
        chart.legend["limit"] = ", ".join(each.text for each in goals)


def trend_chart(title: str, y: Axis, series: Sequence[Trend], size: str = "tall") -> Chart:
    first = series[0].timeline
    is_dense = any(len(each.value) > MOST_DOTS for each in series)
    chart = Chart(title, first.axis, y, size + " dense" * is_dense)
    if all(each.timeline is first for each in series):
        first.shade_doubtful(chart)
    for index, each in enumerate(series):
        colour, firm, middles = f"series{index}", each.is_firm, each.timeline.middles
        if firm.any():
            x, columns, breaks = each.timeline.runs(firm)
            chart.band(colour, x, each.lower[columns], each.upper[columns], breaks)
            chart.line(colour, x, each.value[columns], breaks)
        if not is_dense:
            chart.dots(f"{colour} small", middles[firm], each.value[firm])
        if not firm.all():
            chart.whiskers(f"{colour} vague", middles[~firm], each.lower[~firm], each.upper[~firm])
            faint = ~firm & (each.value >= y.low) & (each.value <= y.high)
            chart.dots(f"{colour} small faint", middles[faint], each.value[faint])
        chart.legend[colour] = each.name if firm.any() else f"{each.name} (vague)"
    for each in series:
        if not np.isnan(each.truth).any() and each.is_firm.any():
            x, columns, breaks = each.timeline.runs(each.is_firm)
            chart.line("truth", x, each.truth[columns], breaks)
            chart.legend["truth"] = "truth (not private)"
    is_cut = any(each.lower.min() < y.low or each.upper.max() > y.high for each in series)
    chart.note = f"Bands are 95% intervals{', and some run past the edge' * is_cut}."
    if vague := ", ".join(each.name for each in series if not each.is_firm.all()):
        chart.note += f" Where a figure is vague ({vague}), its interval is a faint upright line."
    return chart


def _tuning_trend(timeline: Timeline) -> Chart:
    grid = timeline.latest.grid
    tunings = np.array([each.tuning for each in timeline.windows])[timeline.firsts]
    note = TUNING_NOTE
    if is_curve := grid.kind == "curve":
        tunings = np.percentile(tunings, 50, axis=1, method="lower", keepdims=True)
        note = "The median over the curve's points."
    chart = Chart("Chosen tuning over time", timeline.axis, tuning_axis(tunings), "short", note)
    for index, chosen in enumerate(tunings.T):
        # Nested sizes keep equal choices all in view.
        style = "estimate small" if is_curve else f"series{index} nest{len(tunings.T) - index}"
        chart.dots(style, timeline.middles, chosen)
        if not is_curve:
            chart.legend[f"dots series{index}"] = f"at {wording.exact(grid.t[index])}"
    return chart


def _report_counts(timeline: Timeline) -> Chart:
    n = timeline.averaged([each.n for each in timeline.windows])
    y = value_axis("reports", 0, max(float(n.max()), 3) * 1.05, most=4)
    title = "Reports so far" if timeline.latest.record["cumulative"] else "Reports per window"
    chart = Chart(title, timeline.axis, y, "short")
    inset = (timeline.right - timeline.left) * 0.04 * (len(n) <= MOST_DOTS)
    chart.bars("count", timeline.left + inset, timeline.right - inset, n)
    return chart
