"""One key's distribution over time, as shades."""

from __future__ import annotations

import math

import numpy as np

from streamldp._publish import wording
from streamldp._publish.page.curve_charts import CROPPED_NOTE, cropped_axis, range_axis
from streamldp._publish.page.drawing import Chart, png_address
from streamldp._publish.page.timeline import COLUMNS, Timeline

_ROWS = 160


def heat_map(timeline: Timeline) -> Chart:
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
    unit, levels = y.place(grid.t), (np.arange(_ROWS)[::-1] + 0.5) / _ROWS
    if grid.kind == "steps":
        rows = heights[:, np.abs(levels[:, None] - unit).argmin(axis=1)]
    else:
        rows = np.array([np.interp(levels, unit, each, math.nan, math.nan) for each in heights])
    picture = np.full((COLUMNS, _ROWS), math.nan)
    left, right = np.rint(timeline.axis.place([timeline.left, timeline.right]) * COLUMNS).astype(
        int
    )
    left = left.clip(0, COLUMNS - 1)
    for start, end, column in zip(left, np.maximum(right, left + 1), rows / top, strict=True):
        picture[start:end] = column
    chart.image = png_address(picture.T)
    chart.ramp_end = f"{wording.significant(top)}+ {grid.height_name}"
    timeline.shade_doubtful(chart)
    if (timeline.left[1:] > timeline.right[:-1]).any():
        chart.legend["gap"] = "no estimate"
    return chart
