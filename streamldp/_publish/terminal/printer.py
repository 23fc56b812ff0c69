"""A row for each window and key, with its intervals beneath it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

from rich.cells import cell_len
from rich.style import Style

from streamldp._publish import notes, objectives, wording
from streamldp._publish.figures import Figure, step_figures
from streamldp._publish.terminal.columns import GAP, Columns, Row, fitted, value_cell
from streamldp._publish.terminal.footer import Footer
from streamldp._publish.terminal.screen import BOLD, DIM, FLAG, SHAPE, STATUS_STYLES, Screen
from streamldp._sums.record import Record
from streamldp._sums.record_lines import series_key

# A window with more keys than fill two screens shows only some: alarms first, then the largest.
MOST_KEYS, SHOWN_KEYS = 40, 15

# Columns are fitted to this many rows at a time, so that they seldom change.
_ROWS_AT_ONCE = 200
_INDENT = "    "
_LONGEST_BAR = 30
_CANDIDATE_FIELDS = ("tuning", "n", "sum_z", "sum_z2", "A", "V")


class _WindowKeys:
    """The records of one window, of which only those to be shown are held."""

    def __init__(self, first: Record):
        self.name = first["window_end"], first["final"]
        self.records: list[Record] = []
        self.hidden = 0
        self.hidden_flags: Counter[str] = Counter()

    def add(self, record: Record) -> None:
        self.records.append(record)
        if len(self.records) > MOST_KEYS:
            self.keep_shown()

    def keep_shown(self) -> None:
        self.records.sort(key=_precedence)
        for record in self.records[SHOWN_KEYS:]:
            self.hidden += 1
            self.hidden_flags.update(notes.alarms(record) + ["withheld"] * ("withheld" in record))
        del self.records[SHOWN_KEYS:]

    def hidden_text(self) -> str:
        flags = ", ".join(f"{count:,} flagged {name}" for name, count in self.hidden_flags.items())
        text = f"... and {wording.plural(self.hidden, 'other key')}"
        return f"{text} ({flags})" if flags else text


def _precedence(record: Record) -> tuple[bool, bool, bool, int]:
    alarms = notes.alarms(record)
    return "total" not in record, "missed" not in alarms, not alarms, -record["n"]


class TablePrinter:
    """Prints records as they come. `whole` names the file that holds them all, if there is one."""

    def __init__(self, stream: TextIO, whole: str | None = None):
        self._screen = Screen(stream)
        self._whole = whole
        self._footer = Footer()
        self._columns: Columns | None = None
        self._waiting: list[_WindowKeys] = []
        self._heading = ""
        self._has_estimates = self._has_hidden = False

    def add(self, records: Iterable[Record]) -> None:
        """Take in records, with the keys of a window together. Some wait for `flush`."""
        for record in records:
            self._footer.count(record)
            waiting = self._waiting
            if not waiting or waiting[-1].name != (record["window_end"], record["final"]):
                if sum(len(window.records) for window in waiting) >= _ROWS_AT_ONCE:
                    self.flush()
                self._waiting.append(_WindowKeys(record))
            self._waiting[-1].add(record)

    def flush(self) -> None:
        windows, self._waiting = self._waiting, []
        for window in windows:
            if window.hidden:
                window.keep_shown()
                self._has_hidden = True
        groups = [[self._row(record) for record in window.records] for window in windows]
        if groups:
            columns = self._fit([row for rows in groups for row in rows])
            for window, rows in zip(windows, groups, strict=True):
                self._screen.write(line for row in rows for line in self._lines(row, columns))
                if window.hidden:
                    self._screen.write([self._screen.styled(window.hidden_text(), DIM)])
        self._screen.flush()

    def close(self, caution: str = "") -> None:
        """Say once what the flags mean, and what is guaranteed."""
        self.flush()
        rest = (
            f"All are in {self._whole}."
            if self._whole
            else "For all, add --out DIR or --format jsonl."
        )
        hidden = (
            f"Only {SHOWN_KEYS} keys of a window are shown: those with alarms, then the largest. "
            f"{wording.printable(rest)}"
        )
        if paragraphs := list(self._footer.paragraphs([hidden * self._has_hidden, caution])):
            lines = (line for text in paragraphs for line in self._screen.wrapped(text, later=GAP))
            self._screen.write(["", *lines])
        self._footer = Footer()
        self._screen.flush()

    def _row(self, record: Record) -> Row:
        return Row(record, self._screen.encodable(wording.key_text(series_key(record))))

    def _fit(self, rows: Sequence[Row]) -> Columns:
        """Columns that hold `rows`, under a new header if those so far do not."""
        screen, before = self._screen, self._columns
        estimated = [row for row in rows if not row.kept.is_withheld]
        if before is None:
            screen.write(screen.wrapped(_title(rows[0])))
        elif all(map(before.holds, rows)) and (self._has_estimates or not estimated):
            return before
        self._has_estimates = bool(estimated)
        self._columns = columns = fitted(rows, screen.width, before)
        self._heading = ""
        screen.write(["", screen.styled(_header((estimated or rows)[0], columns), BOLD)])
        return columns

    def _lines(self, row: Row, columns: Columns) -> Iterator[str]:
        screen, record = self._screen, row.record
        self._footer.explain(record, row.figures)
        when, key = row.when, row.key
        if heading := self._heading_of(row, columns):
            if heading != self._heading:
                yield heading
            key = key if cell_len(key) <= columns.key else ""
        self._heading = heading
        heights = row.kept.heights()
        shapes = [heights.value] if heights.truth is None else [heights.value, heights.truth]
        spark, *true_spark = screen.sparks(row.kept.grid, shapes, columns.spark)
        shown = [figure for figure in row.figures if figure.name in columns.numbers]
        tuning = next((figure.tuning for figure in shown if figure.tuning), "")
        values = columns.cells({figure.name: value_cell(figure) for figure in shown}, tuning)
        n = f"{record['n']:,}"
        yield (columns.lead(when, key, n, screen.styled(spark, SHAPE)) + values).rstrip()
        yield from self._interval_lines(record, columns, shown)
        truths = {figure.name: figure.truth for figure in shown if figure.truth}
        if truths or any(true_spark):
            lead = columns.lead("", "", "truth", "".join(true_spark))
            yield screen.styled((lead + columns.cells(truths)).rstrip(), DIM)
        yield from _figure_lines([each for each in row.figures if each.name not in columns.numbers])
        if row.is_lone and (steps := record.get("steps")):
            scale = _LONGEST_BAR / (max(step["value"] for step in steps) or 1)
            bars = [screen.styled(screen.bar(step["value"] * scale), SHAPE) for step in steps]
            yield from ["", *_figure_lines(list(step_figures(record)), bars)]
        if "drift" in record:
            yield from self._remark(f"{notes.drift_name(record)} {notes.drift_text(record)}", FLAG)
        for each in objectives.outcomes(record):
            text = f"objective {each.name}: {each.status} ({each.evidence})"
            truth = f"; truth: {each.truth}" if each.truth else ""
            yield from self._remark(text + truth, STATUS_STYLES[each.status])
        for advice in self._footer.urgent(record):
            yield from self._remark(advice, FLAG)
        yield from _candidate_lines(record)

    def _remark(self, text: str, style: Style) -> list[str]:
        lines = self._screen.wrapped(text, _INDENT, _INDENT + GAP)
        return [self._screen.styled(line, style) for line in lines]

    def _heading_of(self, row: Row, columns: Columns) -> str:
        """The window and the key as a line of their own, as far as no column holds them."""
        if series_key(row.record) is None or cell_len(row.key) <= columns.key:
            return "" if columns.when else row.when
        key, room = row.key, self._screen.width - len(row.when) - len(GAP)
        if cell_len(key) > room:
            key = wording.shortened(key, room if cell_len(key) == len(key) else room // 2)
        return f"{row.when}{GAP}{key}" if row.when else key

    def _interval_lines(self, record: Record, columns: Columns, shown: list[Figure]) -> list[str]:
        """The intervals beneath the values, and the flags in the room to their left."""
        screen = self._screen
        flags = ", ".join(filter(None, [*notes.flags(record), notes.borrowed_text(record)]))
        style = FLAG if notes.flags(record) else DIM
        intervals = columns.cells({each.name: each.short_interval for each in shown}).rstrip()
        line = columns.lead("", "", "", "") + intervals
        if flags and shown and line.startswith(" " * len(GAP + flags + GAP)):
            return [
                GAP + screen.styled(flags, style) + screen.styled(line[len(GAP + flags) :], DIM)
            ]
        lines = [screen.styled(line, DIM)] if shown else []
        return lines + [screen.styled(each, style) for each in screen.wrapped(flags, GAP, GAP)]


def _title(row: Row) -> str:
    record = row.record
    title = f"{wording.value_text(record)} {wording.method_text(record)}"
    zone = wording.printable(record["timezone"])
    if (ends := wording.local_ends(record)) and record["cumulative"]:
        title += f"; running totals since {wording.time_text(*ends)}, {zone}"
    elif ends:
        title += f"; windows by their start, {zone}"
    return title if row.is_lone else f"{title}. Beneath each estimate is its 95% interval."


def _header(row: Row, columns: Columns) -> str:
    axis, grid = "", row.kept.grid
    if columns.spark and len(grid.t):
        width = columns.spark
        if grid.kind == "steps" and (repeats := width // len(grid.t)):
            width = repeats * len(grid.t) - (repeats > 1)
        low, high = (wording.significant(end) for end in grid.t[[0, -1]])
        dots = width - len(low) - len(high) - 2
        axis = (f"{low} {'.' * dots} {high}" if dots > 0 else "shape").ljust(columns.spark)
    lead = columns.lead("up to" if row.record["cumulative"] else "window", "key", "n", axis)
    return (lead + columns.cells({name: name for name in columns.numbers}, "tuning")).rstrip()


def _figure_lines(figures: Sequence[Figure], bars: Sequence[str] = ()) -> Iterator[str]:
    cells = [(each.name, value_cell(each), f"(95%: {each.interval})") for each in figures]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for at, (figure, (name, value, interval)) in enumerate(zip(figures, cells, strict=True)):
        line = f"{_INDENT}{name:<{widths[0]}}  {value:>{widths[1]}}  {interval:<{widths[2]}}"
        line += f"  tuning {figure.tuning}" if figure.tuning else ""
        line += f"  truth {figure.truth}" if figure.truth else ""
        yield (f"{line}  {bars[at]}" if bars else line).rstrip()


def _candidate_lines(record: Record) -> Iterator[str]:
    def line(cells: Iterable[str]) -> str:
        return _INDENT + "".join(cell.rjust(12) for cell in cells)

    def cells(candidate: dict[str, Any]) -> Iterator[str]:
        for name in _CANDIDATE_FIELDS:
            value = candidate[name]
            yield "-" if value is None else f"{round(value):,}" if name == "n" else f"{value:.4g}"

    for point in record["points"]:
        if candidates := point.get("candidates"):
            yield f"    candidates at {wording.exact(point['t'])}, with the range mapped to [0, 1]:"
            yield line(_CANDIDATE_FIELDS)
            yield from (line(cells(candidate)) for candidate in candidates)
