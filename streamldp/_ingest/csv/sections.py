"""Cuts a table into sections of whole records that have the same columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Ints, Mask
from streamldp._formats import buffers
from streamldp._formats.blocks import LONGEST_LINE, Block
from streamldp._ingest.conventions import Conventions, LazyRows
from streamldp._ingest.csv.aligned import parse_aligned
from streamldp._ingest.csv.later_headers import (
    PossibleHeader,
    is_row,
    may_hold_header,
    possible_headers,
)
from streamldp._ingest.csv.layout import W3C, CsvLayout
from streamldp._ingest.csv.records import STRAY_QUOTE, Lines, plain_line, read_record
from streamldp._ingest.csv.rows import WIDEST_PATTERN, parse_csv
from streamldp._ingest.schema import EventSchema, ReadOptions

RUNS_INTO_HEADER = "row has no line end before the next header"

# Room for rows of units and blank lines between a header and its first row.
_LINES_TO_FIRST_ROW = 10


class TableScanner:
    """Follows the columns through a table. What it decides does not depend on where blocks end."""

    def __init__(
        self,
        schema: EventSchema,
        options: ReadOptions,
        layout: CsvLayout,
        suspect_line: int = 0,
        at_header: bool = True,
    ):
        given = Conventions.given(options)
        self._words = given.below + given.above + given.missing
        self._schema, self._at_header = schema, at_header
        self.layout = layout
        # The number of the line above that may be a header with other names, or 0.
        self.suspect_line = suspect_line

    def cut(self, block: Block, final: bool) -> tuple[list[LazyRows], bytes, int]:
        """The sections, then the lines that must wait for more input, and their number."""
        at_header, self._at_header = self._at_header, False
        if _is_regular(block, self.layout) and not may_hold_header(
            block, self.layout, self._schema
        ):
            return self._section(block), b"", 0

        block = block.indexed()
        marks = _marks(block, self._schema, self._words)
        if marks(self.layout, bool(self.suspect_line)).numbers[0] == len(block):
            return self._section(block), b"", 0
        lines = Lines(block)
        sections: list[LazyRows] = []
        at, first_row = 0, _first_row(lines, 0)[0] if at_header else -1
        while True:
            special, irregular, possible = marks(self.layout, bool(self.suspect_line))
            if (at := int(special[special.searchsorted(at)])) == len(lines):
                break
            quoted = read_record(lines, at, self.layout, final) if irregular[at] else (b"", at + 1)
            if quoted is None:
                break
            record, stop = quoted
            layout, suspect = None, self.suspect_line
            if possible[at:stop].any():
                source = f"{block.origin.source}:{block.lines[at]}"
                text = lines.between(at, stop)
                line = PossibleHeader(text, self.layout, self._schema, self._words, source)
                row_at, row = _first_row(lines, stop)
                if row_at == len(lines) and not final and line.needs_row():
                    break
                if layout := line.layout(row):
                    suspect = 0
                elif line.casts_doubt(row, at <= first_row):
                    suspect = suspect or int(block.lines[at])
            if (layout or self.layout, suspect) != (self.layout, self.suspect_line):
                sections += self._section(lines.take(at))
                self.layout, self.suspect_line = layout or self.layout, suspect
            if layout:
                first_row = row_at
                if is_row(lines.between(at, stop)):
                    lines.reject(at, stop, RUNS_INTO_HEADER)
                else:
                    lines.rewrite(at, stop, b"")
            elif record:
                lines.rewrite(at, stop, record)
            elif irregular[at]:
                lines.reject(at, stop, STRAY_QUOTE)
            at = stop
        sections += self._section(lines.take(at))
        return sections, lines.between(at, len(lines)), len(lines) - at

    def _section(self, block: Block) -> list[LazyRows]:
        layout = self.layout
        origin = replace(
            block.origin,
            decimal_point_usual=layout.decimal_point_usual,
            timezone="UTC" if layout.style == W3C else None,  # As the format prescribes.
            suspect_line=self.suspect_line,
        )
        block = replace(block, origin=origin).without_long_lines(LONGEST_LINE)
        if layout.style == W3C:
            block = _without_directives(block, layout)
        parse = parse_aligned if layout.is_aligned else parse_csv
        return [partial(parse, block, layout)] if len(block) or block.dropped.rejected else []


def _is_regular(block: Block, layout: CsvLayout) -> bool:
    """Whether each line is one record of the right width, as far as a quick test can tell."""
    if layout.is_aligned or (layout.style == W3C and b"#" in block.data):
        return False
    if b'"' not in block.data:
        return block.count(ord(layout.delimiter)) == (layout.width - 1) * len(block)
    line = plain_line(layout, layout.width if layout.width <= WIDEST_PATTERN else None)
    return block.has_match(f"^(?:{line})*$")


class _Marks(NamedTuple):
    """The lines that are no plain rows."""

    # The numbers of all of them, and last the number of lines.
    numbers: Ints
    odd_quotes: Mask
    possible_header: Mask


def _marks(
    block: Block, schema: EventSchema, words: tuple[str, ...]
) -> Callable[[CsvLayout, bool], _Marks]:
    """Finds them once for each layout, however often a block changes between layouts."""

    @cache
    def marks(layout: CsvLayout, in_doubt: bool) -> _Marks:
        irregular = np.zeros(len(block), bool)
        if b'"' in block.data and not layout.is_aligned:
            records = block.records()
            irregular = ~buffers.matching(records, f"^{plain_line(layout)}$")
            if layout.style == W3C:
                irregular &= ~buffers.matching(records, "^#")
        possible = possible_headers(block, layout, schema, words, named_only=in_doubt)
        numbers = np.append(np.flatnonzero(irregular | possible), len(block))
        return _Marks(numbers, irregular, possible)

    return marks


def _first_row(lines: Lines, start: int) -> tuple[int, bytes]:
    """The first row from this line on, with its number, or b"" and where the search ended."""
    end = min(start + _LINES_TO_FIRST_ROW, len(lines))
    for at in range(start, end):
        if is_row(line := lines.between(at, at + 1)):
            return at, line
    return end, b""


def _without_directives(block: Block, layout: CsvLayout) -> Block:
    if b"#" in block.data:
        block = block.indexed()
        block = block.select(~buffers.matching(block.records(), "^#"))
    if layout.delimiter == " " and (b" \n" in block.data or b" \r" in block.data):
        block = block.holding(buffers.trimmed(block.records()))
    return block
