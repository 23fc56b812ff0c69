"""Charts of one key's windows over time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from streamldp._core.arrays import Floats
from streamldp._publish import wording
from streamldp._publish.history import Window
from streamldp._publish.page.axes import Axis, time_axis, value_axis
from streamldp._publish.page.curve_charts import TUNING_NOTE, range_axis, tuning_axis
from streamldp._publish.page.drawing import Chart, png_address

_COLUMNS, _ROWS = 1_000, 160
_MOST_SERIES = 7
_MOST_DOTS = 40
# Months and local days differ in length by less than this, and a missing window adds more.
_UNEVEN_STEPS = 1.25


class Timeline:
    """Where each window stands on a time axis. Windows that share a column are averaged."""

    def __init__(self, windows: Sequence[Window]):
        self._windows = windows
        self._latest = latest = windows[-1]
        left, right = np.array([(window.start, window.end) for window in windows]).T
        self.overlapping = bool((left[1:] < right[:-1]).any())
        if self.overlapping:
            # Such a window is drawn over its last step only.
            gaps = np.diff(right)
            step = gaps[gaps > 0].min(initial=(right - left).min())
            joined = np.append(False, gaps <= step * _UNEVEN_STEPS)
            left = np.where(joined, np.roll(right, 1), right - step)
        zone = latest.shared["timezone"]
        name = f"{'end of window' if self.overlapping else 'time'} ({wording.printable(zone)})"
        end = max(right[-1], math.nextafter(left[0], math.inf))
        self._x = time_axis(name, left[0], end, ZoneInfo(zone))
        self._starts = left
        self.is_mostly_thin = sum(window.is_thin for window in windows) > len(windows) / 2

        column = (self._x.place((left + right) / 2) * _COLUMNS).astype(np.int64)
        self._firsts = np.flatnonzero(np.append(True, np.diff(column) > 0))
        self._sizes = np.diff(np.append(self._firsts, len(windows)))
        self.is_averaged = len(self._firsts) < len(windows)
        self._left, self._right = left[self._firsts], right[self._firsts + self._sizes - 1]

    def charts(self) -> Iterator[Chart]:
        latest = self._latest
        rows = 0 if latest.grid.is_curve else slice(None)
        heights = self._averaged([window.heights[rows] for window in self._windows])
        draw = self._heat_map if latest.grid.is_curve else self._density_trend
        yield draw(heights * latest.grid.unit_height)
        if latest.levels:
            yield self._quantile_trend()
        if latest.tuning is not None:
            yield self._tuning_trend()
        yield self._report_counts()

    def _averaged(self, values: Sequence[ArrayLike]) -> Floats:
        sums = np.add.reduceat(np.array(values, np.float64), self._firsts)
        return (sums.T / self._sizes).T

    def _heat_map(self, density: Floats) -> Chart:
        grid = self._latest.grid
        y = range_axis(self._latest)
        chart = Chart("Density over time", self._x, y, "tall heat")
        unit, heights = y.place(grid.t), (np.arange(_ROWS)[::-1] + 0.5) / _ROWS
        rows = np.array([np.interp(heights, unit, each, math.nan, math.nan) for each in density])
        # A few spikes must not wash out the rest, so the darkest shade can stand for more.
        top = float(max(np.percentile(density, 99), np.median(density.max(axis=1)) / 2)) or 1
        picture = np.full((_COLUMNS, _ROWS), math.nan)
        starts = np.rint(self._x.place(self._left) * _COLUMNS).clip(0, _COLUMNS - 1).astype(int)
        ends = np.maximum(np.rint(self._x.place(self._right) * _COLUMNS).astype(int), starts + 1)
        for start, end, column in zip(starts, ends, rows / top, strict=True):
            picture[start:end] = column
        chart.image = png_address(picture.T)
        chart.ramp_end = f"{wording.significant(top)}+ {grid.height_name}"
        self._shade_doubtful(chart)
        if (self._left[1:] > self._right[:-1]).any():
            chart.legend["gap"] = "no rows"
        if not self._latest.levels:
            self._flag_changes(chart)
        return chart

    def _density_trend(self, heights: Floats) -> Chart:
        series = heights.transpose(0, 2, 1)
        y = value_axis("density", 0, self._extent(series)[1] * 1.15, most=6)
        names = [f"at {wording.exact(t)}" for t in self._latest.grid.t]
        chart = self._trend("Density over time", y, series, names)
        if not self._latest.levels:
            self._flag_changes(chart)
        return chart

    def _quantile_trend(self) -> Chart:
        levels = np.array(self._latest.levels)
        chosen = np.argsort(-levels)[_spread(len(levels))]
        series = self._averaged([window.quantiles for window in self._windows])[:, chosen]
        whole = range_axis(self._latest)
        low, high = self._extent(series)
        low, high = whole.place([low, high]) + np.diff(whole.place([low, high])) * [-0.1, 0.1]
        low, high = self._latest.grid.domain.from_unit(np.clip([low, high], 0, 1)).tolist()
        y = value_axis(whole.name, low, high, log=whole.log)
        names = [wording.quantile_name(q) for q in levels[chosen]]
        chart = self._trend("Quantiles over time", y, series, names)
        if len(chosen) < len(levels):
            chart.note += f" {len(chosen)} of the {len(levels)} quantiles are drawn."
        self._flag_changes(chart)
        return chart

    def _extent(self, series: Floats) -> tuple[float, float]:
        """What holds every estimate and truth, and each series' usual interval."""
        usual = np.median(series[:, :, 1:3], axis=0)
        drawn = np.append(np.delete(series, [1, 2], axis=2), usual)
        return float(np.nanmin(drawn)), float(np.nanmax(drawn))

    def _trend(self, title: str, y: Axis, series: Floats, names: Sequence[str]) -> Chart:
        """`series` holds, by column and name: the value, its two bounds, and maybe the truth."""
        is_cut = series[:, :, 1].min() < y.low or series[:, :, 2].max() > y.high
        note = f"Bands are 95% intervals{', and some run past the edge' if is_cut else ''}."
        chart = Chart(title, self._x, y, "tall", note)
        chart.style += " dense" * (len(series) > _MOST_DOTS)
        self._shade_doubtful(chart)
        x, columns, breaks = self._runs()
        middles = (self._left + self._right) / 2
        for index, name in enumerate(names):
            value, lower, upper, *truth = series[:, index].T
            colour = f"series{index}"
            chart.band(colour, x, lower[columns], upper[columns], breaks)
            chart.line(colour, x, value[columns], breaks)
            if len(series) <= _MOST_DOTS:
                chart.dots(f"{colour} small", middles, value)
            chart.legend[colour] = name
            if truth and not np.isnan(truth[0]).any():
                chart.line("truth", x, truth[0][columns], breaks)
        if any(mark.style == "truth" for mark in chart.marks):
            chart.legend["truth"] = "truth (not private)"
        return chart

    def _runs(self) -> tuple[Floats, list[int], list[int]]:
        """A line's times, the column at each, and its breaks. A run is drawn to its edges."""
        slack = (self._x.high - self._x.low) / _COLUMNS / 2
        gaps = (self._left[1:] - self._right[:-1] > slack).tolist()
        edges = zip(self._left, self._right, [True, *gaps], [*gaps, True], strict=True)
        x: list[float] = []
        columns: list[int] = []
        breaks = []
        for column, (left, right, opens, closes) in enumerate(edges):
            if opens and x:
                breaks.append(len(x))
            times = [left] * opens + [(left + right) / 2] + [right] * closes
            x += times
            columns += [column] * len(times)
        return np.array(x), columns, breaks

    def _tuning_trend(self) -> Chart:
        tunings = np.array([window.tuning for window in self._windows])[self._firsts]
        note = TUNING_NOTE
        if is_curve := self._latest.grid.is_curve:
            tunings = np.percentile(tunings, 50, axis=1, method="lower", keepdims=True)
            note = "The median over the curve's points."
        chart = Chart("Chosen tuning over time", self._x, tuning_axis(tunings), "short", note)
        for index, chosen in enumerate(tunings.T):
            # Nested sizes keep equal choices all in view.
            style = "estimate small" if is_curve else f"series{index} nest{len(tunings.T) - index}"
            chart.dots(style, (self._left + self._right) / 2, chosen)
            if not is_curve:
                chart.legend[f"dots series{index}"] = (
                    f"at {wording.exact(self._latest.grid.t[index])}"
                )
        return chart

    def _report_counts(self) -> Chart:
        n = self._averaged([window.n for window in self._windows])
        y = value_axis("reports", 0, max(float(n.max()), 3) * 1.05, most=4)
        title = "Reports so far" if self._latest.shared["cumulative"] else "Reports per window"
        chart = Chart(title, self._x, y, "short")
        inset = (self._right - self._left) * 0.04 * (len(n) <= _MOST_DOTS)
        chart.bars("count", self._left + inset, self._right - inset, n)
        return chart

    def _shade_doubtful(self, chart: Chart) -> None:
        # Shading singles windows out. If most were shaded, it would only hide the chart.
        thin = [each.is_thin and each.final and not self.is_mostly_thin for each in self._windows]
        kinds = {
            ("thin", "little data"): thin,
            ("provisional", "provisional"): [not window.final for window in self._windows],
        }
        for (style, name), flags in kinds.items():
            if (chosen := self._averaged(flags) >= 0.5).any():
                top = chart.y.high
                chart.bars(style, self._left[chosen], self._right[chosen], top)
                chart.legend[f"bars {style}"] = name

    def _flag_changes(self, chart: Chart) -> None:
        changed = self._starts[[window.changed for window in self._windows]]
        if len(changed):
            width = (self._x.high - self._x.low) / _COLUMNS
            x = self._x.low + np.unique(np.rint((changed - self._x.low) / width)) * width
            bottom, top = np.full_like(x, chart.y.low), np.full_like(x, chart.y.high)
            if len(x) <= _MOST_DOTS:
                chart.whiskers("change", x, bottom, top)
            chart.dots("flag" if len(x) <= _MOST_DOTS else "flag small", x, top)
            chart.legend["dots flag"] = "change flagged"


def _spread(size: int) -> list[int]:
    return np.linspace(0, size - 1, min(size, _MOST_SERIES)).round().astype(int).tolist()
