"""Where one key's windows stand on a time axis, and what is flagged along it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamldp._core.arrays import Floats
from streamldp._publish import wording
from streamldp._publish.kept import KeptRecord
from streamldp._publish.page.axes import time_axis
from streamldp._publish.page.drawing import Chart
from streamldp._sums.record_lines import moment_of

# About a pixel each on a desktop.
COLUMNS = 1_000
# More windows than this get thinner lines and no dots.
MOST_DOTS = 40

# Months and local days differ in length by less than this, and a missing window adds more.
_UNEVEN_STEPS = 1.25


class Runs(NamedTuple):
    """A line's times, the column at each, and where it breaks."""

    x: Floats
    columns: list[int]
    breaks: list[int]


class Timeline:
    """Windows that share a column are averaged. `left` and `right` are the columns' times."""

    def __init__(self, windows: Sequence[KeptRecord]):
        self.windows = windows
        self.latest = windows[-1]
        left, right = np.array([(each.start, each.end) for each in windows]).T
        self.overlapping = bool((left[1:] < right[:-1]).any())
        if self.overlapping:
            # Such a window is drawn over its last step only.
            gaps = np.diff(right)
            step = gaps[gaps > 0].min(initial=(right - left).min())
            joined = np.append(False, gaps <= step * _UNEVEN_STEPS)
            left = np.where(joined, np.roll(right, 1), right - step)
        zone = self.latest.record["timezone"]
        name = f"{'end of window' if self.overlapping else 'time'} ({wording.printable(zone)})"
        end = max(right[-1], math.nextafter(left[0], math.inf))
        self.axis = time_axis(name, left[0], end, ZoneInfo(zone))
        self._starts = left
        self.is_mostly_thin = sum(each.is_thin for each in windows) > len(windows) / 2

        column = (self.axis.place((left + right) / 2) * COLUMNS).astype(np.int64)
        self.firsts = np.flatnonzero(np.append(True, np.diff(column) > 0))
        self._sizes = np.diff(np.append(self.firsts, len(windows)))
        self.is_averaged = len(self.firsts) < len(windows)
        self.left, self.right = left[self.firsts], right[self.firsts + self._sizes - 1]
        self.middles = (self.left + self.right) / 2

    def averaged(self, values: Sequence[ArrayLike]) -> Floats:
        """From a value for each window to one for each column."""
        sums = np.add.reduceat(np.array(values, np.float64), self.firsts)
        return (sums.T / self._sizes).T

    def runs(self, drawn: NDArray[np.bool_]) -> Runs:
        """Through the `drawn` columns. A run of neighbours is drawn to its edges."""
        chosen = np.flatnonzero(drawn)
        left, right = self.left[chosen], self.right[chosen]
        slack = (self.axis.high - self.axis.low) / COLUMNS / 2
        gaps = (left[1:] - right[:-1] > slack).tolist()
        x: list[float] = []
        columns: list[int] = []
        breaks = []
        edges = zip(chosen.tolist(), left, right, [True, *gaps], [*gaps, True], strict=False)
        for column, start, end, opens, closes in edges:
            if opens and x:
                breaks.append(len(x))
            times = [start] * opens + [(start + end) / 2] + [end] * closes
            x += times
            columns += [column] * len(times)
        return Runs(np.array(x), columns, breaks)

    def shade_doubtful(self, chart: Chart) -> None:
        records = [each.record for each in self.windows]
        # Shading singles windows out. If most were shaded, it would only hide the chart.
        thin = [e.is_thin and e.record["final"] and not self.is_mostly_thin for e in self.windows]
        forged = [any(each["code"] == "forged" for each in r["warnings"]) for r in records]
        kinds = {
            ("thin", "little data"): thin,
            ("provisional", "provisional"): [not record["final"] for record in records],
            ("forged", "forged reports"): forged,
        }
        for (style, name), flags in kinds.items():
            if (chosen := self.averaged(flags) >= 0.5).any():
                chart.bars(style, self.left[chosen], self.right[chosen], chart.y.high)
                chart.legend[f"bars {style}"] = name

    def flag_changes(self, chart: Chart) -> None:
        changed = self._starts[[each.changed for each in self.windows]]
        self._flag(chart, changed, "change", "change flagged")
        drifts = [each.record["drift"] for each in self.windows if "drift" in each.record]
        starts = np.array([moment_of(drift["since"]).timestamp() for drift in drifts])
        self._flag(chart, starts[starts >= self.axis.low], "drift", "start of a drift")

    def _flag(self, chart: Chart, times: Floats, style: str, name: str) -> None:
        if len(times):
            low, width = self.axis.low, (self.axis.high - self.axis.low) / COLUMNS
            x = low + np.unique(np.rint((times - low) / width)) * width
            bottom, top = np.full_like(x, chart.y.low), np.full_like(x, chart.y.high)
            if len(x) <= MOST_DOTS:
                chart.whiskers(f"rule {style}", x, bottom, top)
            chart.dots(style if len(x) <= MOST_DOTS else f"{style} small", x, top)
            chart.legend[f"dots {style}"] = name
