"""Charts of one window."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._publish import wording
from streamldp._publish.compact import CompactRecord
from streamldp._publish.page.axes import Axis, value_axis
from streamldp._publish.page.drawing import Chart

TUNING_NOTE = (
    "What the Goldenshluger-Lepski rule chose: a kernel's bandwidth (smaller shows more detail) "
    "or a projection's dimension (larger shows more detail)."
)
CROPPED_NOTE = "The rest of the range is left out, since the density there is too low to see."

# Below this share of the peak, a height or a shade can hardly be told from none.
_FAINTEST = 0.03
_CROP_MARGIN = 0.25
_HEADROOM = 1.06
# A wide band at one end must not flatten the curve.
_TALLEST_BAND = 2.5
_MOST_DOTS = 33
_MOST_TUNING_TICKS = 6
_MOST_STEP_LABELS = 13
_SPARK_POINTS = 48


def range_name(window: CompactRecord) -> tuple[str, bool]:
    """The name of an axis of values, and whether it is logarithmic."""
    log = window.grid.domain.scale == "log" and window.grid.kind != "steps"
    return wording.value_text(window.record) + ", log scale" * log, log


def range_axis(window: CompactRecord) -> Axis:
    grid, (name, log) = window.grid, range_name(window)
    if grid.kind == "steps":
        labelled = grid.t[:: math.ceil(len(grid.t) / _MOST_STEP_LABELS)].tolist()
        labels = tuple((t, wording.exact(t)) for t in labelled)
        return Axis(name, grid.t[0] - grid.spacing / 2, grid.t[-1] + grid.spacing / 2, labels)
    return value_axis(name, grid.domain.low, grid.domain.high, log=log)


def cropped_axis(window: CompactRecord, relative_heights: Floats) -> Axis | None:
    """The part of the range where a curve can be seen, if that is under half of it."""
    grid, whole = window.grid, range_axis(window)
    visible = relative_heights > _FAINTEST
    if grid.kind != "curve" or visible.sum() < 2:
        return None
    ends = whole.place(grid.t[visible][[0, -1]])
    ends = (ends + np.diff(ends) * [-_CROP_MARGIN, _CROP_MARGIN]).clip(0, 1)
    if ends[1] - ends[0] > 0.5:
        return None
    low, high = grid.domain.from_unit(ends).tolist()
    return value_axis(whole.name, low, high, log=whole.log)


def window_chart(
    window: CompactRecord, other: CompactRecord | None, other_name: str
) -> Chart | None:
    """A window's distribution with its intervals, and that of `other` for comparison."""
    grid = window.grid
    if grid.kind == "none":
        return None
    chart = empty_chart([window], other)
    is_curve = grid.kind == "curve"
    draw, kind = (chart.line, "") if is_curve else (chart.dots, "dots ")
    chart.legend = {legend_style(window, "estimate"): "private estimate"}
    chart.legend |= {"band estimate": "95% band"} if is_curve else {"whisker": "95% interval"}
    if other is not None:
        draw("other", grid.t, other.heights().value)
        chart.legend[f"{kind}other"] = other_name
    draw_estimate(chart, window, "estimate")
    if (truth := window.heights().truth) is not None:
        draw("truth", grid.t, truth)
        chart.legend[f"{kind}truth"] = "truth (not private)"
    for limit in window.record.get("thresholds", ()):
        chart.line("limit", [limit, limit], [0, chart.y.high])
        chart.legend["limit"] = "threshold"
    return chart


def empty_chart(shown: Sequence[CompactRecord], other: CompactRecord | None = None) -> Chart:
    """Axes that hold the `shown` records with their intervals, and most of `other`."""
    top = max(map(_top, shown))
    if other is not None:
        top = max(top, min(other.heights().value.max(), top * 1.5))
    grid = shown[0].grid
    y = value_axis(grid.height_name, 0, top * _HEADROOM, most=6)
    return Chart("Shares" if grid.kind == "steps" else "Density", range_axis(shown[0]), y, "tall")


def draw_estimate(
    chart: Chart, window: CompactRecord, style: str, index: int = 0, of: int = 1
) -> None:
    """As the `index`-th `of` the records on this chart."""
    grid, heights = window.grid, window.heights()
    if grid.kind == "curve":
        chart.band(style, grid.t, heights.lower, heights.upper)
        chart.line(style, grid.t, heights.value)
        if len(grid.t) <= _MOST_DOTS:
            chart.dots(f"{style} small", grid.t, heights.value)
    elif grid.kind == "steps":
        left, right = grid.bar_edges(index, of)
        chart.bars(f"step {style}", left, right, heights.value)
        chart.whiskers("whisker", (left + right) / 2, heights.lower, heights.upper)
    else:
        chart.whiskers("whisker", grid.t, heights.lower, heights.upper)
        chart.dots(style, grid.t, heights.value)


def legend_style(window: CompactRecord, style: str) -> str:
    return {"steps": "bars step ", "points": "dots "}.get(window.grid.kind, "") + style


def _top(window: CompactRecord) -> float:
    heights = window.heights()
    peak = max(heights.value.max(), 0 if heights.truth is None else heights.truth.max())
    top = max(peak, heights.upper.max())
    if window.grid.kind == "curve" and peak and not window.is_noisy:
        top = min(top, peak * _TALLEST_BAND)
    return float(top)


def tuning_chart(window: CompactRecord) -> Chart | None:
    if window.tuning is None or window.grid.kind != "curve":
        return None
    y = tuning_axis(window.tuning)
    chart = Chart("Chosen tuning", range_axis(window), y, "short", TUNING_NOTE)
    chart.dots("estimate small", window.grid.t, window.tuning)
    return chart


def tuning_axis(chosen: Floats) -> Axis:
    """Ticks at the candidates that won, which lie on a geometric grid."""
    values = np.unique(chosen[chosen > 0]) if (chosen > 0).any() else np.ones(1)
    low, high = float(values[0]) / 1.3, float(values[-1]) * 1.3
    if len(values) > _MOST_TUNING_TICKS:
        return value_axis("tuning", low, high, log=True, most=_MOST_TUNING_TICKS)
    labels = tuple((value, wording.significant(value)) for value in values.tolist())
    return Axis("tuning", low, high, labels, log=True)


def spark_chart(window: CompactRecord) -> Chart | None:
    """A thumbnail of the distribution."""
    grid, heights = window.grid, window.heights().value
    if grid.kind not in ("curve", "steps") or window.is_noisy:
        return None
    if grid.kind == "steps":
        chart = Chart("", range_axis(window), Axis("", 0, float(heights.max()) or 1, ()))
        chart.bars("step estimate", *grid.bar_edges(), heights)
        return chart
    unit = grid.domain.to_unit(grid.t)
    x = np.linspace(unit[0], unit[-1], _SPARK_POINTS)
    heights = np.interp(x, unit, heights)
    chart = Chart("", Axis("", 0, 1, ()), Axis("", 0, float(heights.max()) or 1, ()))
    chart.band("estimate", x, np.zeros_like(x), heights)
    chart.line("estimate", x, heights)
    return chart


def reference_window(
    drawn: Sequence[CompactRecord], shown: CompactRecord
) -> tuple[CompactRecord | None, str]:
    """The latest window if it was passed over, or else the one before unless there is a truth."""
    if len(drawn) < 2:
        return None, ""
    if shown is not drawn[-1]:
        return drawn[-1], "latest window"
    return (drawn[-2], "window before") if shown.heights().truth is None else (None, "")
