"""Delimited records as columns."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamldp._core.arrays import Mask
from streamldp._core.errors import StreamLDPError
from streamldp._formats import buffers
from streamldp._formats.blocks import Block
from streamldp._formats.rows import Columns, Rows
from streamldp._ingest.conventions import Conventions
from streamldp._ingest.csv.layout import CsvLayout, split_record
from streamldp._ingest.numbers.text import MISSING_WORDS
from streamldp._ingest.schema import columns_of
from streamldp._ingest.times.column import likely_type

WRONG_WIDTH = "row has more or fewer cells than the header"
TOTALS = "row of totals"

_TOTALS_LABEL = r"(?:T(?i:otals?)|G(?i:rand total|esamt)|S(?i:ubtotal|umme)):?"
_SIGN_BYTES = buffers.literal("€£¥\u00a0\u202f".encode())
# Arrow needs a decimal mark. Until it is settled, this one lets only whole numbers through.
_DECIMAL_MARKS = {"point": ".", "comma": ",", None: "\x01"}
# RE2 gets slow on a pattern that counts more cells, and so wide a block has few rows.
WIDEST_PATTERN = 100
_PEEK = 4096
_NULL_WORDS = set(map(str.casefold, MISSING_WORDS))


def parse_csv(block: Block, layout: CsvLayout, conventions: Conventions) -> Rows:
    """Clean blocks are converted by Arrow as it reads. In others the cells stay text."""
    if b"\0" in block.data:
        # Padding from fixed-width exports, which can throw Arrow's vectorised lexer.
        space = b"\t" if layout.delimiter == " " else b" "
        block = replace(block, data=block.data.replace(b"\0", space))
    if "time" not in layout.positions:
        block = _without_totals(block, layout)
    columns = _columns(block, layout, conventions)
    if columns is None or _has_blank_row(block, layout, columns):
        block = block.indexed()
        wrong_width = {WRONG_WIDTH: ~_has_width(block, layout)}
        block = block.without(wrong_width, blank=_is_blank(block.records(), layout))
        columns = _columns(block, layout, conventions)
    if columns is None:
        raise StreamLDPError(
            f"{block.origin.source}:{block.lines[0]}: the lines from here on cannot be read as a "
            "table. Check --delimiter and --encoding."
        )
    return Rows(columns, block.lines, block.origin, block.dropped)


def _columns(block: Block, layout: CsvLayout, conventions: Conventions) -> Columns | None:
    columns = _read(block, layout, _likely_types(block, layout, conventions), conventions)
    # Only the text tells a number that is too large for a float from the word inf.
    if columns and not buffers.has_infinity(columns["value"]):
        return columns
    return _read(block, layout, dict.fromkeys(layout.positions, pa.binary()), conventions)


def _likely_types(
    block: Block, layout: CsvLayout, conventions: Conventions
) -> dict[str, pa.DataType]:
    types = dict.fromkeys(layout.positions, pa.binary())
    if not set(map(str.casefold, conventions.below + conventions.above)) & _NULL_WORDS:
        types["value"] = pa.float64()
    if len(columns_of("time", types)) == 1 and "time" in types and len(block):
        cells = split_record(block.data[:_PEEK].splitlines()[0], layout.delimiter) or []
        if len(cells) > layout.positions["time"]:
            types["time"] = likely_type(cells[layout.positions["time"]], block.data, conventions)
    return types


def _read(
    block: Block, layout: CsvLayout, types: dict[str, pa.DataType], conventions: Conventions
) -> Columns | None:
    """The columns, if each record gives one row of these types."""
    if len(block) == 0:
        return {role: pa.nulls(0, kind) for role, kind in types.items()}
    names = {role: str(position) for role, position in layout.positions.items()}
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block.data),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(block.data) + 1,
                column_names=list(map(str, range(layout.width))),
            ),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter,
                quote_char='"' if b'"' in block.data else False,
                newlines_in_values=block.offsets is not None,
                ignore_empty_lines=False,
            ),
            pyarrow.csv.ConvertOptions(
                column_types={names[role]: kind for role, kind in types.items()},
                include_columns=list(dict.fromkeys(names.values())),
                null_values=MISSING_WORDS,
                decimal_point=_DECIMAL_MARKS[conventions.decimal],
            ),
        )
    except pa.ArrowInvalid:  # Its message quotes a cell, so it goes no further.
        return None
    if table.num_rows != len(block):
        return None
    return {role: buffers.whole(table[name]) for role, name in names.items()}


def _has_blank_row(block: Block, layout: CsvLayout, columns: Columns) -> bool:
    typed = [column for column in columns.values() if column.type != pa.binary()]
    if not all(column.null_count for column in typed):
        return False
    values = columns["value"]
    if values.type == pa.binary():
        empty = buffers.lengths(buffers.trimmed(values)) == 0
    else:
        empty = ~buffers.present(values)
    return bool(empty.any() and _is_blank(buffers.picked(block.records(), empty), layout).any())


def _is_blank(records: pa.Array, layout: CsvLayout) -> Mask:
    # In a single column, "" is how a missing value is written.
    quotes = '|""' if layout.width > 1 else ""
    return buffers.matching(records, rf"^(?:[\s{layout.mark}]{quotes})*$")


def _has_width(block: Block, layout: CsvLayout) -> Mask:
    if b'"' not in block.data:
        marks = np.flatnonzero(np.frombuffer(block.data, np.uint8) == ord(layout.delimiter))
        fits: Mask = np.diff(marks.searchsorted(block.boundaries())) == layout.width - 1
        return fits
    records = block.records()
    if layout.width > WIDEST_PATTERN:
        split = (split_record(record, layout.delimiter) for record in records.to_pylist())
        return np.array([len(cells or ()) == layout.width for cells in split], bool)
    mark = layout.mark
    cell = rf'(?:"(?:[^"]|"")*"|(?:[^"{mark}\r\n][^{mark}\r\n]*)?)'
    return buffers.matching(records, rf"^{cell}(?:{mark}{cell}){{{layout.width - 1}}}[\r\n]+$")


def _without_totals(block: Block, layout: CsvLayout) -> Block:
    """With no time to give it away, a spreadsheet's sum would pass for one more value."""
    # Each label has one of these letters, and a search for a single byte costs next to nothing.
    if layout.width == 1 or not any(letter in block.data for letter in b"lLmM"):
        return block
    mark = layout.mark
    numbers = rf"""[-+0-9.,eE"'()$ {mark}{_SIGN_BYTES}]*"""
    pattern = rf'^(?:{numbers}{mark})?[" ]*{_TOTALS_LABEL}[" ]*(?:{mark}{numbers})?[\r\n]+$'
    block = block.indexed()
    records = block.records()
    totals = buffers.matching(records, pattern)
    if keys := columns_of("key", layout.positions):
        # As a key, the label keeps its rows apart from the others, and it may be a real one.
        for row in np.flatnonzero(totals).tolist():
            cells = split_record(records[row].as_py(), layout.delimiter) or []
            key = b" ".join(cell for position, cell in enumerate(cells) if position in keys)
            totals[row] = not re.search(_TOTALS_LABEL.encode(), key)
    return block.without({TOTALS: totals})
