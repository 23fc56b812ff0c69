"""Tables whose columns are lined up with spaces."""

from __future__ import annotations

import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from streamldp._formats import buffers
from streamldp._formats.blocks import Block
from streamldp._formats.rows import Origin, Rows
from streamldp._ingest.columns import find_columns
from streamldp._ingest.conventions import Conventions
from streamldp._ingest.csv.header import HEADER_LINES, is_data, mention
from streamldp._ingest.csv.layout import NO_DELIMITER, CsvLayout
from streamldp._ingest.csv.rows import parse_csv
from streamldp._ingest.schema import EventSchema, folded

_RULE = r"^[-=+| \t]*(?:--|==)[-=+| \t]*$"
# Rows that are searched for a value, below a line that could be a header or a title.
_FIRST_ROWS = 10

# Ways to cut a line into cells, as replacements to make in turn.
_Cut = list[tuple[str, str]]
_WIDE_GAPS: _Cut = [(r"[ \t]{2,}|\t", NO_DELIMITER)]
_ALL_GAPS: _Cut = [(r'("[^"]*"|[^ \t]+)[ \t]+', rf"\1{NO_DELIMITER}")]
# A long number may leave only one space, and its row must not be lost for that.
_GAPS_AT_NUMBERS: _Cut = [
    *_WIDE_GAPS,
    (r" ([-+$(]?\.?\d)", rf"{NO_DELIMITER}\1"),
    (r"(\d) ", rf"\1{NO_DELIMITER}"),
]


def _keeping_times(cut: _Cut) -> _Cut:
    """The cut, but a date stays with its clock."""
    clock = r"(\d[-/.]\d+[-/.]\d+) (\d\d?:\d\d)"
    return [(clock, "\\1\x1e\\2"), (r"(:\d\d) ([AP]M)", "\\1\x1e\\2"), *cut, ("\x1e", " ")]


# By a table's style, the cut for a row whose wide gaps alone give the wrong number of cells. It
# is fixed for the table, since some cut would fit a row with an empty cell, and shift the others.
_CUTS = {
    "padded with times": _keeping_times(_GAPS_AT_NUMBERS),
    "padded": _GAPS_AT_NUMBERS,
    "spaced with times": _keeping_times(_ALL_GAPS),
    "spaced": _ALL_GAPS,
}


def find_aligned_header(
    lines: list[bytes], schema: EventSchema, source: str
) -> tuple[CsvLayout, int] | None:
    """The layout and the number of lines before its rows, if such a table has begun."""
    word = mention(schema)
    for number, line in enumerate(lines[:HEADER_LINES], 1):
        # In a delimited header, a space is part of a name.
        if word in folded(line.decode(errors="replace")) and not re.search(rb"[,;|\t]", line):
            below = lines[number:][:_FIRST_ROWS]
            counts = {
                layout: heads(layout, below) for layout in aligned_layouts(line, schema, source)
            }
            if any(counts.values()):
                return max(counts, key=counts.__getitem__), number
    return None


def heads(layout: CsvLayout, lines: list[bytes]) -> int:
    """How many of the lines look like rows of a table, aligned or not."""
    if layout.is_aligned:
        block = Block.of_lines(b"".join(lines), 1, Origin(""))
        lines = _delimited(block, layout).records().to_pylist()
    return sum(map(layout.resembles_row, lines))


def parse_aligned(block: Block, layout: CsvLayout, conventions: Conventions) -> Rows:
    return parse_csv(_delimited(block, layout), layout, conventions)


def aligned_layouts(header: bytes, schema: EventSchema, source: str) -> Iterator[CsvLayout]:
    """Each style in which the line is a header."""
    line = buffers.byte_strings([header.lstrip(b"# \t").rstrip()])
    for style in _CUTS:
        cut = _applied(_WIDE_GAPS if style.startswith("padded") else _ALL_GAPS, line)
        cells = buffers.joined(cut).replace(b'"', b"").split(NO_DELIMITER.encode())
        positions = find_columns(schema, [cell.decode(errors="replace") for cell in cells], source)
        if len(positions) == len(schema.roles) and len(cells) > 1 and not any(map(is_data, cells)):
            yield CsvLayout(NO_DELIMITER, len(cells), positions, style)


def _delimited(block: Block, layout: CsvLayout) -> Block:
    block = block.indexed()
    block = block.select(~buffers.matching(buffers.trimmed(block.records()), _RULE))
    lines = buffers.trimmed(block.records()).view(pa.binary())
    cut = _applied(_WIDE_GAPS, lines)
    fits = buffers.integers(pc.count_substring(cut, NO_DELIMITER)) == layout.width - 1
    if not fits.all():
        cut = pc.if_else(buffers.to_arrow(fits), cut, _applied(_CUTS[str(layout.style)], lines))
    # Quotes have done their work of keeping cells whole.
    return block.holding(buffers.replaced(cut, '"', ""))


def _applied(cut: _Cut, lines: pa.Array) -> pa.Array:
    for pattern, replacement in cut:
        lines = buffers.replaced(lines, pattern, replacement)
    return lines
