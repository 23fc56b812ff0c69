"""Fits the parts of a window's row into the width of a terminal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from rich.cells import cell_len

from streamldp._publish import figures, objectives, wording
from streamldp._publish.compact import CompactRecord
from streamldp._publish.figures import Figure
from streamldp._sums.record import Record
from streamldp._sums.record_lines import series_key

GAP = "  "

# Least and most. Below 10 characters a sparkline shows no shape.
_KEY_WIDTHS = 6, 16
_SPARK_WIDTHS = 10, 32
_NARROWEST_N = len("999,999")


class Row:
    """The texts of one record."""

    def __init__(self, record: Record, key: str):
        self.record = record
        self.kept = CompactRecord(record)
        self.key = key
        self.when = ""
        if ends := wording.local_ends(record):
            self.when = wording.time_text(*(reversed(ends) if record["cumulative"] else ends))
        self.is_lone = not self.when and series_key(record) is None
        self.figures = list(self._figures())

    def _figures(self) -> Iterator[Figure]:
        yield from figures.location_figures(self.record)
        yield from figures.share_figures(self.record)
        if self.is_lone:
            yield from figures.outside_figures(self.record)
        grid = self.kept.grid
        # Chosen points are listed. An even grid over the range is left to the sparkline.
        even = np.linspace(0, 1, len(grid.t))
        is_even = grid.kind == "curve" and np.allclose(grid.domain.to_unit(grid.t), even, atol=1e-4)
        if self.is_lone or not is_even:
            yield from figures.point_figures(self.kept.record)


def value_cell(figure: Figure) -> str:
    return figure.value + "?" * figure.is_vague


@dataclass(frozen=True)
class Columns:
    """Widths, with 0 for what has no column. That goes on a line above the row, or beneath it."""

    when: int
    key: int
    n: int
    spark: int
    numbers: dict[str, int]
    """By the name of the figure."""
    tuning: int

    @property
    def width(self) -> int:
        return len(self.lead("", "", "", "") + self.cells({}, ""))

    def holds(self, row: Row) -> bool:
        needed = _needed([row], None)
        return (
            needed.n <= self.n
            and (not self.when or needed.when <= self.when)
            and all(needed.numbers.get(name, 0) <= width for name, width in self.numbers.items())
        )

    def lead(self, when: str, key: str, n: str, spark: str) -> str:
        parts = [when.ljust(self.when)] if self.when else []
        parts += [key + " " * (self.key - cell_len(key))] if self.key else []
        parts += [n.rjust(self.n)]
        parts += [spark or " " * self.spark] if self.spark else []
        return GAP.join(parts)

    def cells(self, texts: dict[str, str], tuning: str = "") -> str:
        cells = [texts.get(name, "").rjust(width) for name, width in self.numbers.items()]
        cells += [tuning.rjust(self.tuning)] if self.tuning else []
        return "".join(GAP + cell for cell in cells)


def fitted(rows: Sequence[Row], room: int, before: Columns | None) -> Columns:
    """The fullest columns that fit in `room`. None is narrower than it was `before`."""
    options = list(_options(_needed(rows, before), rows))
    chosen = next((each for each in options if each.width <= room), options[-1])
    if not chosen.spark:
        return chosen
    return replace(chosen, spark=min(chosen.spark + max(room - chosen.width, 0), _SPARK_WIDTHS[1]))


def _needed(rows: Sequence[Row], before: Columns | None) -> Columns:
    numbers: dict[str, int] = {}
    for figure in (figure for row in rows if not row.is_lone for figure in row.figures):
        texts = figure.name, value_cell(figure), figure.short_interval, figure.truth
        least = numbers.get(figure.name) or (before.numbers.get(figure.name, 0) if before else 0)
        numbers[figure.name] = max(least, *map(len, texts))
    key = max((cell_len(row.key) for row in rows if series_key(row.record) is not None), default=0)
    # One column of tunings serves one point. With more, each is listed beside its own.
    tunings = [[each.tuning for each in row.figures if each.tuning] for row in rows]
    if any(len(own) > 1 for own in tunings):
        numbers = {name: width for name, width in numbers.items() if "density" not in name}
    has_shape = any(row.kept.grid.kind in ("curve", "steps") for row in rows)
    return Columns(
        when=max(len(row.when) for row in rows),
        key=key and min(max(key, _KEY_WIDTHS[0], before.key if before else 0), _KEY_WIDTHS[1]),
        n=max(_NARROWEST_N, *(len(f"{row.record['n']:,}") for row in rows)),
        spark=_SPARK_WIDTHS[0] * has_shape,
        numbers=numbers,
        tuning=len("tuning") * (bool(numbers) and any(len(own) == 1 for own in tunings)),
    )


def _options(full: Columns, rows: Sequence[Row]) -> Iterator[Columns]:
    """From the fullest to the narrowest. Numbers matter more than the sparkline."""
    # The keys of one window share a line that names it.
    usual = replace(full, when=0) if full.key else full
    yield full
    yield usual
    yield replace(usual, spark=0)
    yield replace(usual, when=0, key=0, spark=0)
    listed = max((row.figures for row in rows), key=len)
    listed = [figure for figure in listed if figure.name in full.numbers]
    judged = [name for row in rows[:1] for name in objectives.figure_names(row.record)]
    # A column takes at least five characters, so no terminal holds more than this many.
    for most in range(min(len(listed) - 1, 24), -1, -1):
        names = [listed[at].name for at in figures.headlines(listed, most, judged)]
        yield replace(usual, numbers={name: full.numbers[name] for name in names}, tuning=0)
