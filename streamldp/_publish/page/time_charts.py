"""Charts of one key's windows over time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamldp._core.arrays import Floats
from streamldp._publish import figures, wording
from streamldp._publish.page.axes import Axis, value_axis
from streamldp._publish.page.curve_charts import TUNING_NOTE, range_axis, tuning_axis
from streamldp._publish.page.drawing import Chart
from streamldp._publish.page.heat_map import heat_map
from streamldp._publish.page.timeline import MOST_DOTS, Timeline
from streamldp._sums.record import Record

# The style sheet has this many colours.
_MOST_SERIES = 7
_MARGIN = 0.1
# An axis holds this share of the bands. The widest few may run past its edge.
_USUAL = 0.8


class _Series(NamedTuple):
    """One figure in each column of a timeline. The truth is NaN where there is none."""

    name: str
    value: Floats
    lower: Floats
    upper: Floats
    truth: Floats
    vagueness: Floats
    """The share of a column's windows in which the figure is marked vague."""

    @property
    def is_firm(self) -> NDArray[np.bool_]:
        return self.vagueness < 0.5


def time_charts(timeline: Timeline) -> Iterator[Chart]:
    latest = timeline.latest
    kind, record = latest.grid.kind, latest.record
    charts = []
    has_few_steps = kind == "steps" and len(latest.grid.t) <= _MOST_SERIES
    if kind in ("curve", "steps") and not has_few_steps:
        charts.append(heat_map(timeline))
    elif kind != "none":
        charts.append(_height_trend(timeline))
    # On a few steps, the lines of quantiles would lie on one another.
    if record.get("quantiles") and not has_few_steps:
        charts.append(_quantile_trend(timeline))
    if charts:
        timeline.flag_changes(charts[-1])
    yield from charts
    if "mean" in record:
        mean = [_series(timeline, "mean", lambda each: each["mean"])]
        yield _trend(timeline, "Mean over time", _value_axis(timeline, mean, 4), mean, "short")
    if record.get("shares"):
        yield _share_trend(timeline)
    if latest.tuning is not None:
        yield _tuning_trend(timeline)
    yield _report_counts(timeline)


def _height_trend(timeline: Timeline) -> Chart:
    grid = timeline.latest.grid
    unknown = np.full(len(grid.t), math.nan)
    rows = [each.heights() for each in timeline.windows]
    table = timeline.averaged(
        [np.array([*row[:3], unknown if row.truth is None else row.truth]) for row in rows]
    )
    is_steps, never = grid.kind == "steps", np.zeros(len(table))
    series = [
        _Series(("" if is_steps else "at ") + wording.exact(t), a, b, c, d, never)
        for t, (a, b, c, d) in zip(grid.t, table.T, strict=True)
    ]
    y = value_axis(grid.height_name, 0, _extent(series)[1] * (1 + _MARGIN), most=6)
    return _trend(timeline, "Shares over time" if is_steps else "Density over time", y, series)


def _quantile_trend(timeline: Timeline) -> Chart:
    levels = np.array([entry["q"] for entry in timeline.latest.record["quantiles"]])
    spread = np.linspace(0, len(levels) - 1, min(len(levels), _MOST_SERIES)).round().astype(int)
    series = [
        _series(timeline, figures.quantile_name(levels[at]), _entry("quantiles", at))
        for at in np.argsort(-levels)[spread]
    ]
    chart = _trend(timeline, "Quantiles over time", _value_axis(timeline, series, 8), series)
    if len(series) < len(levels):
        chart.note += f" {len(series)} of the {len(levels)} quantiles are drawn."
    return chart


def _share_trend(timeline: Timeline) -> Chart:
    shares = timeline.latest.record["shares"]
    series = [
        _series(timeline, figures.share_name(each["from"], each["to"]), _entry("shares", at), 100)
        for at, each in enumerate(shares[:_MOST_SERIES])
    ]
    low, high = _extent(series)
    margin = (high - low) * _MARGIN
    y = value_axis("share (%)", max(low - margin, 0), min(high + margin, 100), most=6)
    chart = _trend(timeline, "Chosen shares over time", y, series)
    if len(series) < len(shares):
        chart.note += f" {len(series)} of the {len(shares)} shares are drawn."
    return chart


def _entry(field: str, at: int) -> Callable[[Any], Mapping[str, Any]]:
    return lambda record: record[field][at]


def _series(
    timeline: Timeline, name: str, pick: Callable[[Record], Mapping[str, Any]], factor: float = 1
) -> _Series:
    entries = [pick(each.record) for each in timeline.windows]
    *numbers, vagueness = timeline.averaged(
        [
            (e["value"], e["lower"], e["upper"], e.get("truth", math.nan), e.get("mark") == "vague")
            for e in entries
        ]
    ).T
    value, lower, upper, truth = np.array(numbers) * factor
    return _Series(name, value, lower, upper, truth, vagueness)


def _extent(series: Sequence[_Series]) -> tuple[float, float]:
    """What holds each firm estimate and usual interval. One vague figure would flatten the rest."""
    is_any_firm = any(each.is_firm.any() for each in series)
    drawn = []
    for each in series:
        if (chosen := each.is_firm | (not is_any_firm)).any():
            usual = np.array(
                [
                    np.quantile(each.lower[chosen], 1 - _USUAL, method="higher"),
                    np.quantile(each.upper[chosen], _USUAL, method="lower"),
                ]
            )
            drawn += [each.value[chosen], each.truth[chosen], usual]
    return float(np.nanmin(np.concatenate(drawn))), float(np.nanmax(np.concatenate(drawn)))


def _value_axis(timeline: Timeline, series: Sequence[_Series], ticks: int) -> Axis:
    domain = timeline.latest.grid.domain
    ends = domain.to_unit(np.clip(_extent(series), domain.low, domain.high))
    ends += np.diff(ends) * [-_MARGIN, _MARGIN]
    low, high = domain.from_unit(ends.clip(0, 1)).tolist()
    whole = range_axis(timeline.latest)
    return value_axis(whole.name, low, high, log=whole.log, most=ticks)


def _trend(
    timeline: Timeline, title: str, y: Axis, series: Sequence[_Series], size: str = "tall"
) -> Chart:
    is_dense = len(timeline.middles) > MOST_DOTS
    chart = Chart(title, timeline.axis, y, size + " dense" * is_dense)
    timeline.shade_doubtful(chart)
    for index, each in enumerate(series):
        colour, firm = f"series{index}", each.is_firm
        if firm.any():
            x, columns, breaks = timeline.runs(firm)
            chart.band(colour, x, each.lower[columns], each.upper[columns], breaks)
            chart.line(colour, x, each.value[columns], breaks)
        if not is_dense:
            chart.dots(f"{colour} small", timeline.middles[firm], each.value[firm])
        faint = ~firm & (each.value >= y.low) & (each.value <= y.high)
        chart.dots(f"{colour} small faint", timeline.middles[faint], each.value[faint])
        chart.legend[colour] = each.name if firm.any() else f"{each.name} (vague)"
    for each in series:
        if not np.isnan(each.truth).any() and each.is_firm.any():
            x, columns, breaks = timeline.runs(each.is_firm)
            chart.line("truth", x, each.truth[columns], breaks)
            chart.legend["truth"] = "truth (not private)"
    chart.note = " ".join(_trend_notes(series, y))
    return chart


def _trend_notes(series: Sequence[_Series], y: Axis) -> Iterator[str]:
    is_cut = any(((e.lower < y.low) | (e.upper > y.high))[e.is_firm].any() for e in series)
    yield f"Bands are 95% intervals{', and some run past the edge' if is_cut else ''}."
    if vague := [each.name for each in series if not each.is_firm.all()]:
        yield (
            f"Where a figure is vague ({', '.join(vague)}), it is only a faint dot, "
            "or left out if it lies off the chart."
        )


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
