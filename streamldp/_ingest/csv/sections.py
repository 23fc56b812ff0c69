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
from streamldp._ingest.conventions import LazyRows
from streamldp._ingest.csv import later_headers
from streamldp._ingest.csv.aligned import parse_aligned
from streamldp._ingest.csv.header import FIELDS
from streamldp._ingest.csv.layout import W3C, CsvLayout
from streamldp._ingest.csv.records import STRAY_QUOTE, Lines, plain_line, read_record
from streamldp._ingest.csv.rows import WIDEST_PATTERN, parse_csv
from streamldp._ingest.schema import EventSchema

LATER_HEADER = "line is another header"

# Room for rows of units and blank lines between a header and its first row.
_LINES_TO_FIRST_ROW = 10


class TableScanner:
    """Follows the columns through a table. What it decides does not depend on where blocks end."""

    def __init__(self, schema: EventSchema, layout: CsvLayout, in_doubt: bool, at_header: bool):
        self._schema, self._at_header = schema, at_header
        self.layout = layout
        # Whether the rows are under a line that may be a header with other names.
        self.in_doubt = in_doubt

    def cut(self, block: Block, final: bool) -> tuple[list[LazyRows], bytes, int]:
        """The sections, then the lines that must wait for more input, and their number."""
        at_header, self._at_header = self._at_header, False
        if _is_regular(block, self.layout) and not later_headers.may_hold_header(
            block, self.layout, self._schema
        ):
            return self._section(block), b"", 0

        block = block.indexed()
        lines, marks = Lines(block), _marks(block, self._schema)
        sections: list[LazyRows] = []
        at, first_row = 0, _first_row(lines, 0)[0] if at_header else -1
        while True:
            special, irregular, possible, named = marks(self.layout, self.in_doubt)
            if (at := int(special[special.searchsorted(at)])) == len(lines):
                break
            quoted = read_record(lines, at, self.layout, final) if irregular[at] else (b"", at + 1)
            if quoted is None:
                break
            record, stop = quoted
            layout, in_doubt = None, self.in_doubt
            if possible[at:stop].any():
                row_at, row = _first_row(lines, stop)
                if named[at:stop].any() and not (row or final) and row_at == len(lines):
                    break
                source = f"{block.origin.source}:{block.lines[at]}"
                layout, in_doubt = self._judged(
                    lines.between(at, stop), row, source, at <= first_row
                )
            if (layout or self.layout, in_doubt) != (self.layout, self.in_doubt):
                sections += self._section(lines.take(at))
                self.layout, self.in_doubt = layout or self.layout, in_doubt
            if layout:
                first_row = row_at
                if not FIELDS.match(lines.between(at, stop)):
                    lines.reject(at, stop, LATER_HEADER)
            elif record:
                lines.rewrite(at, stop, record)
            elif irregular[at]:
                lines.reject(at, stop, STRAY_QUOTE)
            at = stop
        sections += self._section(lines.take(at))
        return sections, lines.between(at, len(lines)), len(lines) - at

    def _judged(
        self, record: bytes, row: bytes, source: str, under_header: bool
    ) -> tuple[CsvLayout | None, bool]:
        """The layout if the record is a header, and whether the rows under it are in doubt."""
        old, schema = self.layout, self._schema
        if old.style == W3C and record.startswith(b"#") and not FIELDS.match(record):
            return None, self.in_doubt
        if layout := later_headers.new_layout(record, row, old, schema, source):
            return layout, False
        is_suspect = later_headers.is_suspect(record, old, schema, under_header)
        if is_suspect and not under_header:
            later_headers.refuse_partial_header(record, row, old, schema, source)
        return None, self.in_doubt or is_suspect

    def _section(self, block: Block) -> list[LazyRows]:
        layout = self.layout
        origin = replace(
            block.origin,
            decimal_point_usual=layout.decimal_point_usual,
            timezone="UTC" if layout.style == W3C else None,  # As the format prescribes.
            in_doubt=self.in_doubt,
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
    line = plain_line(layout.delimiter, layout.width if layout.width <= WIDEST_PATTERN else None)
    return bool(buffers.matching(buffers.byte_strings([block.data]), f"^(?:{line})*$")[0])


class _Marks(NamedTuple):
    """The lines that are no plain rows."""

    # The numbers of all of them, and last the number of lines.
    numbers: Ints
    odd_quotes: Mask
    possible_header: Mask
    has_a_name: Mask


def _marks(block: Block, schema: EventSchema) -> Callable[[CsvLayout, bool], _Marks]:
    """Finds them once for each layout, however often a block changes between layouts."""
    records = block.records()

    @cache
    def marks(layout: CsvLayout, in_doubt: bool) -> _Marks:
        irregular = np.zeros(len(block), bool)
        if b'"' in block.data and not layout.is_aligned:
            irregular = ~buffers.matching(records, f"^{plain_line(layout.delimiter)}$")
            if layout.style == W3C:
                irregular &= ~buffers.matching(records, "^#")
        possible, named = later_headers.possible_headers(records, layout, schema)
        possible = named if in_doubt else possible
        numbers = np.append(np.flatnonzero(irregular | possible), len(block))
        return _Marks(numbers, irregular, possible, named)

    return marks


def _first_row(lines: Lines, start: int) -> tuple[int, bytes]:
    """The first row from this line on, with its number, or b"" and where the search ended."""
    end = min(start + _LINES_TO_FIRST_ROW, len(lines))
    for at in range(start, end):
        if later_headers.is_row(line := lines.between(at, at + 1)):
            return at, line
    return end, b""


def _without_directives(block: Block, layout: CsvLayout) -> Block:
    if b"#" in block.data:
        block = block.indexed()
        block = block.select(~buffers.matching(block.records(), "^#"))
    if layout.delimiter == " " and (b" \n" in block.data or b" \r" in block.data):
        block = block.holding(buffers.trimmed(block.records()))
    return block
