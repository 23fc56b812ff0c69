"""A compact row per window, and the totals of a run."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

import numpy as np
from rich.console import Console
from rich.style import Style

from streamldp._collect.record import Record
from streamldp._core.counts import Counts
from streamldp._publish import wording
from streamldp._publish.history import Window
from streamldp._publish.terminal.columns import Columns, when_text
from streamldp._publish.wording import Figure, printable

__all__ = ["TablePrinter", "printable", "totals_text"]

_NARROWEST, _WIDEST = 80, 100
_BLOCKS, _ASCII_BLOCKS = "▁▂▃▄▅▆▇█", "_.:-=+*#"
_SAMPLES_PER_BLOCK = 16
_ASCII_SPELLINGS = {"α": "alpha", "≤": "<=", "≥": ">=", "×": "x", "–": "-", "’": "'"}
_CANDIDATE_FIELDS = ("tuning", "n", "sum_z", "sum_z2", "A", "V")
_BOLD, _DIM = Style(bold=True), Style(dim=True)
_CURVE, _MARK = Style(color="cyan"), Style(color="yellow")


def totals_text(counts: Counts) -> str:
    """The account of every row, without a final line end."""
    lines = [f"{counts.used:,} used, {counts.rejected:,} rejected, {counts.late:,} late"]
    for reason, count, places in wording.rejections(counts):
        lines.append(f"  {count} {reason}" + (f" ({places})" if places else ""))
    return "\n".join(lines)


class TablePrinter:
    """Prints windows as they come. The first ones fix the columns."""

    def __init__(self, stream: TextIO):
        self._stream = stream
        self._encoding = getattr(stream, "encoding", None) or "utf-8"
        self._blocks = _BLOCKS if self._can_encode(_BLOCKS) else _ASCII_BLOCKS
        self._width = _WIDEST
        self._coloured = False
        if stream.isatty():
            console = Console(file=stream)
            self._width = min(max(console.width, _NARROWEST), _WIDEST)
            self._coloured = not (
                console.no_color or console.legacy_windows or console.color_system is None
            )
        self._columns: Columns | None = None
        self._notes: dict[str, str] = {}
        self._privacy = ""

    def print(self, records: Iterable[Record]) -> None:
        records = list(records)
        if records and self._columns is None:
            self._columns = Columns(records, self._width)
            self._write(self._wrapped(_title(records[0])))
            self._write(["", self._styled(self._columns.header(), _BOLD)])
        for record in records:
            self._write(self._rows(record))
        self._stream.flush()

    def close(self) -> None:
        """Say once what the marks mean, and what is guaranteed."""
        notes = [f"{name}: {meaning}" for name, meaning in self._notes.items()]
        if self._privacy:
            self._write([""])
            for note in [*notes, f"Privacy: {printable(self._privacy)}"]:
                self._write(self._wrapped(note, indent="  "))
        self._notes, self._privacy = {}, ""
        self._stream.flush()

    def _rows(self, record: Record) -> Iterator[str]:
        columns = self._columns
        assert columns is not None
        self._privacy = record["privacy"]
        spark, *true_spark = self._sparks(Window(record), columns.spark)
        when, key = when_text(record), self._encodable(wording.key_text(record["key"]))
        if heading := columns.heading(when, key):
            yield heading
            when = key = ""
        row = columns.row(
            when,
            key,
            f"{record['n']:,}",
            self._styled(spark, _CURVE),
            columns.numbers(record, truth=False),
        )
        self._notes.update(wording.marks(record))
        marks = ", ".join(wording.marks(record))
        if marks and columns.width + 2 + len(marks) <= self._width:
            yield f"{row}  {self._styled(marks, _MARK)}"
        else:
            yield row.rstrip()
            if marks:
                yield self._styled(marks.rjust(min(columns.width, self._width)), _MARK)
        if true_spark:
            self._notes["truth"] = "computed from the raw values, so not private."
        if true_spark and (columns.spark or columns.levels):
            numbers = columns.numbers(record, truth=True)
            yield self._styled(columns.row("", "", "truth", true_spark[0], numbers).rstrip(), _DIM)
        yield from _figure_lines(columns.other_figures(record))
        yield from _candidate_lines(record)

    def _sparks(self, window: Window, width: int) -> list[str]:
        """The density and, if there is one, the truth, on one scale."""
        curve = window.curve()
        rows = [curve.density] if curve.truth is None else [curve.density, curve.truth]
        if not width:
            return [""] * len(rows)
        unit = window.grid.domain.to_unit(window.grid.t)
        places = np.linspace(unit[0], unit[-1], width * _SAMPLES_PER_BLOCK).reshape(width, -1)
        heights = np.array([np.interp(places, unit, row).mean(axis=1) for row in rows])
        levels = np.rint(heights / (heights.max() or 1) * (len(self._blocks) - 1)).astype(int)
        return ["".join(self._blocks[level] for level in row) for row in levels.tolist()]

    def _styled(self, text: str, style: Style) -> str:
        return style.render(text) if self._coloured else text

    def _wrapped(self, text: str, indent: str = "") -> list[str]:
        return textwrap.wrap(
            self._encodable(text), self._width, subsequent_indent=indent, break_on_hyphens=False
        )

    def _write(self, lines: Iterable[str]) -> None:
        self._stream.write(self._encodable("".join(line + "\n" for line in lines)))

    def _can_encode(self, text: str) -> bool:
        try:
            text.encode(self._encoding)
        except UnicodeError:
            return False
        return True

    def _encodable(self, text: str) -> str:
        if self._can_encode(text):
            return text
        text = "".join(c if self._can_encode(c) else _ASCII_SPELLINGS.get(c, c) for c in text)
        return text.encode(self._encoding, "backslashreplace").decode(self._encoding)


def _title(record: Record) -> str:
    title = f"{wording.value_text(record)} {wording.method_text(record)}"
    if (ends := wording.local_ends(record)) is None:
        return title
    zone = printable(record["timezone"])
    if record["cumulative"]:
        return f"{title}; running totals since {wording.time_text(*ends)}, {zone}"
    return f"{title}; windows by their start, {zone}"


def _figure_lines(figures: Iterable[Figure]) -> Iterator[str]:
    figures = list(figures)
    for figure in figures:
        name, value, interval = (max(len(each[at]) for each in figures) for at in range(3))
        line = f"    {figure.name:<{name}}  {figure.value:>{value}}  "
        line += f"(95%: {figure.interval})".ljust(interval + len("(95%: )"))
        line += f"  tuning {figure.tuning}" if figure.tuning else ""
        line += f"  truth {figure.truth}" if figure.truth else ""
        yield line.rstrip()


def _candidate_lines(record: Record) -> Iterator[str]:
    def line(cells: Iterable[str]) -> str:
        return "    " + "".join(cell.rjust(12) for cell in cells)

    def cells(candidate: dict[str, Any]) -> Iterator[str]:
        for name in _CANDIDATE_FIELDS:
            value = candidate[name]
            yield "-" if value is None else f"{round(value):,}" if name == "n" else f"{value:.4g}"

    for point in record["points"]:
        if candidates := point.get("candidates"):
            yield f"    candidates at {wording.exact(point['t'])}, with the range mapped to [0, 1]:"
            yield line(_CANDIDATE_FIELDS)
            yield from (line(cells(candidate)) for candidate in candidates)
