"""Fits the parts of a window's row into the width of a terminal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from rich.cells import cell_len

from streamldp._collect.record import Record
from streamldp._publish import wording
from streamldp._publish.history import Window
from streamldp._publish.wording import FEW_POINTS, Figure

_KEY_WIDTHS = 6, 16
_SPARK_WIDTHS = 10, 32
_NARROWEST_N = len("999,999")
_NARROWEST_MARKS = len("provisional")
# The longest that significant digits get, as in 0.000123, and an interval of two of them.
_NUMBER, _INTERVAL = 8, 20
_GAP = "  "


def when_text(record: Record) -> str:
    """A window's start, or the end of a running total."""
    if (ends := wording.local_ends(record)) is None:
        return ""
    return wording.time_text(*(reversed(ends) if record["cumulative"] else ends))


class Columns:
    """What has no room in the row goes on a line above it, or on lines beneath it."""

    def __init__(self, records: Sequence[Record], width: int):
        first = records[0]
        window = Window(first)
        self._grid = window.grid
        self._room = width
        self._when_name = "up to" if first["cumulative"] else "window"
        self._when = max(len(when_text(record)) for record in records)
        self._key = 0
        self._is_keyed = any(record["key"] is not None for record in records)
        if self._is_keyed:
            longest = max(cell_len(wording.key_text(record["key"])) for record in records)
            self._key = min(max(longest, _KEY_WIDTHS[0]), _KEY_WIDTHS[1])
        self._n = max(_NARROWEST_N, *(len(f"{record['n']:,}") for record in records))
        self.spark = _SPARK_WIDTHS[0] if self._grid.is_curve else 0
        # A lone window has room to give every estimate with its interval.
        self._is_lone = not self._when and not self._is_keyed
        self.levels = [] if self._is_lone else window.levels
        self._has_point = len(first["points"]) == 1 and not (self.levels or self._is_lone)
        self._headers = self._point_headers(first) if self._has_point else self._quantile_headers()

        if self.width > width:
            one_line = self._when, self._key
            self._when = self._key = 0
            if self.width > width:
                self.levels, self._headers = [], []
                self._when, self._key = one_line
        if self.spark:
            marks = max(_NARROWEST_MARKS, *(len(", ".join(wording.marks(r))) for r in records))
            spare = max(width - self.width - len(_GAP) - marks, 0)
            self.spark = min(self.spark + spare, _SPARK_WIDTHS[1])

    @property
    def width(self) -> int:
        return len(self.row("", "", "", " " * self.spark, self._headers))

    def header(self) -> str:
        low, high = (wording.significant(end) for end in self._grid.t[[0, -1]])
        dots = self.spark - len(low) - len(high) - 2
        axis = f"{low} {'.' * dots} {high}" if dots > 0 else "density".ljust(self.spark)
        return self.row(self._when_name, "key", "n", axis if self.spark else "", self._headers)

    def heading(self, when: str, key: str) -> str:
        """The window and the key as a line of their own, if their columns cannot hold them."""
        if not self._is_keyed:
            return "" if self._when else when
        if cell_len(key) <= self._key:
            return ""
        room = self._room - len(when) - len(_GAP)
        if cell_len(key) > room:
            key = wording.shortened(key, room if cell_len(key) == len(key) else room // 2)
        return f"{when}{_GAP}{key}" if when else key

    def row(self, when: str, key: str, n: str, spark: str, numbers: Sequence[str]) -> str:
        parts = [when.ljust(self._when)] if self._when else []
        parts += [key + " " * (self._key - cell_len(key))] if self._key else []
        parts += [n.rjust(self._n), *([spark] if spark else [])]
        return _GAP.join([*parts, *map(str.rjust, numbers, map(len, self._headers))])

    def numbers(self, record: Record, *, truth: bool) -> list[str]:
        if self._has_point:
            figure = next(wording.point_figures(record))
            return list(filter(None, (figure.value, figure.interval, figure.tuning, figure.truth)))
        figures = list(wording.location_figures(record))[: len(self.levels)]
        return [figure.truth if truth else figure.value for figure in figures]

    def other_figures(self, record: Record) -> Iterator[Figure]:
        if self._lists_points():
            yield from wording.point_figures(record)
        if not self.levels:
            yield from wording.location_figures(record)
        yield from wording.share_figures(record, outside=self._is_lone)

    def _lists_points(self) -> bool:
        """Chosen points are listed. An even grid over the range is left to the sparkline."""
        t = self._grid.t
        if self._has_point or len(t) > FEW_POINTS:
            return False
        is_even = np.allclose(self._grid.domain.to_unit(t), np.linspace(0, 1, len(t)), atol=1e-4)
        return self._is_lone or not (self.spark and is_even)

    def _point_headers(self, record: Record) -> list[str]:
        figure = next(wording.point_figures(record))
        headers = [figure.name, "95% interval".rjust(_INTERVAL)]
        headers += ["tuning"] if figure.tuning else []
        return headers + (["truth".rjust(_NUMBER)] if figure.truth else [])

    def _quantile_headers(self) -> list[str]:
        domain = self._grid.domain
        ends = [
            wording.stepped(x, wording.shown_step(x, domain)) for x in (domain.low, domain.high)
        ]
        return [wording.quantile_name(q).rjust(max(map(len, ends))) for q in self.levels]
