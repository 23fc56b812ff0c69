"""Where one key's windows stand on a time axis, and what is flagged along it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamldp._core.arrays import Floats
from streamldp._publish import notes, wording
from streamldp._publish.compact import CompactRecord
from streamldp._publish.objectives import worst_status
from streamldp._publish.page.axes import time_axis
from streamldp._publish.page.drawing import SIDE, Chart, Shape
from streamldp._sums.record_lines import moment_of

# About a pixel each on a desktop.
COLUMNS = 1_000
# More windows than this get thinner lines and no dots.
MOST_DOTS = 40

# Months and local days differ in length by less than this, and a missing window adds more.
_UNEVEN_STEPS = 1.25
_HOUR, _DAY = 3_600, 86_400
_RANGES = {
    "1 minute": 60,
    "10 minutes": 600,
    "1 hour": _HOUR,
    "24 hours": _DAY,
    "7 days": 7 * _DAY,
    "30 days": 30 * _DAY,
    "6 months": 184 * _DAY,
    "1 year": 365 * _DAY,
}
# Each range adds its charts to the page. So there are few, and none that is nearly the whole.
_MOST_RANGES, _FEWEST_WINDOWS, _MOST_OF_WHOLE = 3, 6, 0.6
# More bars than this are joined, since gaps between them would blur in a narrow strip.
_MOST_APART = 24
# The heights of a verdict's bar, so that it can be read without colour.
_VERDICT_HEIGHTS = {"missed": 1, "unsure": 0.6, "met": 0.3}


class TimeRange(NamedTuple):
    """In seconds since 1970."""

    name: str
    start: float
    end: float

    def select(self, windows: Sequence[CompactRecord]) -> list[CompactRecord]:
        return [each for each in windows if each.end > self.start]


def time_ranges(series: Sequence[Sequence[CompactRecord]]) -> list[TimeRange]:
    """The ranges to choose from, of which the last is the whole. One window has none."""
    timed = [each for windows in series for each in windows if each.is_timed]
    if len(ends := sorted({each.end for each in timed})) < 2:
        return []
    # Overlapping windows are drawn over their last step.
    first = min(timed, key=lambda each: each.end)
    start, end = max(first.start, ends[0] - (ends[1] - ends[0]) * _UNEVEN_STEPS), ends[-1]
    shorter = [
        TimeRange(name, end - length, end)
        for name, length in _RANGES.items()
        if length <= (end - start) * _MOST_OF_WHOLE
        and sum(each > end - length for each in ends[-_FEWEST_WINDOWS:]) == _FEWEST_WINDOWS
    ]
    return [*shorter[:_MOST_RANGES], TimeRange("all", start, end)]


def verdict_bars(windows: Sequence[CompactRecord], span: TimeRange) -> list[Shape]:
    """Each window's worst verdict along `span`. There are thousands of these, so no arrays."""
    chosen, scale = span.select(windows), SIDE / (span.end - span.start)
    gap = SIDE // 200 * (len(chosen) <= _MOST_APART)
    runs: dict[str, list[list[int]]] = {status: [] for status in reversed(_VERDICT_HEIGHTS)}
    covered = span.start
    for each in chosen:
        left, right = (
            round((t - span.start) * scale) for t in (max(each.start, covered), each.end)
        )
        covered = each.end
        if status := worst_status(each.record):
            if not gap and runs[status] and runs[status][-1][1] >= left:
                left = runs[status].pop()[0]
            runs[status].append([left, max(right - gap, left + SIDE // 400)])
    return [
        Shape(f"bars {status}", "".join(f"M{a} {SIDE}V{top}H{b}V{SIDE}Z" for a, b in own))
        for status, own in runs.items()
        if own
        for top in [round(SIDE * (1 - _VERDICT_HEIGHTS[status]))]
    ]


class Runs(NamedTuple):
    """A line's times, the column at each, and where it breaks."""

    x: Floats
    columns: list[int]
    breaks: list[int]


class Timeline:
    """Windows that share a column are averaged. `left` and `right` are the columns' times."""

    def __init__(self, windows: Sequence[CompactRecord], span: TimeRange | None = None):
        self.windows = windows
        self.latest = windows[-1]
        left, right = np.array([(e.start, e.end) if e.is_timed else (0, 1) for e in windows]).T
        self.overlapping = bool((left[1:] < right[:-1]).any())
        if self.overlapping:
            # Such a window is drawn over its last step only.
            gaps = np.diff(right)
            step = gaps[gaps > 0].min(initial=(right - left).min())
            joined = np.append(False, gaps <= step * _UNEVEN_STEPS)
            left = np.where(joined, np.roll(right, 1), right - step)
        zone = self.latest.record["timezone"]
        name = f"{'end of window' if self.overlapping else 'time'} ({wording.printable(zone)})"
        start, end = (span.start, span.end) if span else (left[0], right[-1])
        self.axis = time_axis(
            name, start, max(end, math.nextafter(start, math.inf)), ZoneInfo(zone)
        )
        self._starts = left
        self.is_mostly_noisy = sum(each.is_noisy for each in windows) > len(windows) / 2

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
        noisy = [
            e.is_noisy and e.record["final"] and not self.is_mostly_noisy for e in self.windows
        ]
        forged = ["forged" in notes.alarms(record) for record in records]
        kinds = {
            ("noisy", "little data"): noisy,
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
        drifted = [each.record for each in self.windows if "drift" in each.record]
        for kind in ("drift", "recovery"):
            times = [each["drift"]["since"] for each in drifted if notes.drift_name(each) == kind]
            starts = np.array([moment_of(each).timestamp() for each in times])
            self._flag(chart, starts[starts >= self.axis.low], kind, f"start of a {kind}")

    def _flag(self, chart: Chart, times: Floats, style: str, name: str) -> None:
        if len(times):
            low, width = self.axis.low, (self.axis.high - self.axis.low) / COLUMNS
            x = low + np.unique(np.rint((times - low) / width)) * width
            bottom, top = np.full_like(x, chart.y.low), np.full_like(x, chart.y.high)
            if len(x) <= MOST_DOTS:
                chart.whiskers(f"rule {style}", x, bottom, top)
            chart.dots(style if len(x) <= MOST_DOTS else f"{style} small", x, top)
            chart.legend[f"dots {style}"] = name
