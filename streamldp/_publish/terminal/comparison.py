"""Two keys or periods side by side."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TextIO

from rich.style import Style

from streamldp._publish import differences, wording
from streamldp._publish.compact import CompactRecord
from streamldp._publish.terminal.columns import GAP, value_cell
from streamldp._publish.terminal.screen import BOLD, DIM, SHAPE, Screen
from streamldp._sums.record import Comparison

_SPARK_WIDTH = 32


def print_comparison(comparison: Comparison, stream: TextIO) -> None:
    screen = Screen(stream)
    record = comparison["a"]["record"]
    screen.write(screen.wrapped(f"{wording.value_text(record)} {wording.method_text(record)}"))
    screen.write(["", *_sides(comparison, screen), "", *_table(comparison, screen), ""])
    paragraphs = [
        differences.verdict(comparison),
        "Beneath each estimate is its 95% interval. A * marks a difference whose interval leaves "
        "out zero, and a ? a vague figure.",
        *(f"{name}: {message}" for name, message in differences.side_warnings(comparison)),
        *differences.comparison_notes(comparison),
        f"Privacy: {differences.privacy_text(comparison)}",
    ]
    screen.write(line for text in paragraphs for line in screen.wrapped(text, later=GAP))
    screen.flush()


def _sides(comparison: Comparison, screen: Screen) -> Iterator[str]:
    a, b = kept = [CompactRecord(record) for record in differences.records(comparison)]
    sparks = ["", ""]
    if a.grid is b.grid:
        sparks = screen.sparks(a.grid, [each.heights().value for each in kept], _SPARK_WIDTH)
    for side, label, each, spark in zip(
        "ab", differences.labels(comparison), kept, sparks, strict=True
    ):
        parts = label, wording.window_text(each.record), wording.plural(each.n, "report")
        yield from screen.wrapped(
            f"{side}: {', '.join(filter(None, dict.fromkeys(parts)))}", later=GAP
        )
        if spark:
            yield f"   {screen.styled(spark.rstrip(), SHAPE)}"


def _table(comparison: Comparison, screen: Screen) -> Iterator[str]:
    rows: list[tuple[list[str], str, Style | None]] = [(["", "a", "b", "b - a"], "", BOLD)]
    for a, b, change, is_clear in differences.rows(comparison):
        rows.append(([a.name, *map(value_cell, (a, b, change))], " *" * is_clear, None))
        rows.append((["", a.short_interval, b.short_interval, change.short_interval], "", DIM))
    widths = [max(len(cells[at]) for cells, _, _ in rows) for at in range(4)]
    for (name, *cells), star, style in rows:
        line = (GAP * 2).join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) + star
        yield screen.styled(line, style) if style else line
