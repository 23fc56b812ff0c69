"""Delimited records as columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamldp._core.arrays import Mask
from streamldp._core.errors import StreamLDPError
from streamldp._readers import buffers
from streamldp._readers.blocks import Block
from streamldp._readers.conventions import Conventions
from streamldp._readers.csv_layout import CsvLayout, split_record
from streamldp._readers.rows import Rows
from streamldp._readers.times import likely_type
from streamldp._readers.values import MISSING_WORDS

WRONG_WIDTH = "row has more or fewer cells than the header"
TOTALS = "row of totals"

_TOTALS_LABEL = r"(?i:(?:grand |sub)?totals?|sum|summe|gesamt):?"
# Arrow needs a decimal mark. Until it is settled, this one lets only whole numbers through.
_DECIMAL_MARKS = {"point": ".", "comma": ",", None: "\x01"}
# RE2 gets slow on a pattern that counts more cells, and so wide a block has few rows.
_WIDEST_PATTERN = 100
_PEEK = 4096


def parse_csv(block: Block, layout: CsvLayout, conventions: Conventions) -> Rows:
    """Clean blocks are converted by Arrow as it reads. In others the cells stay text."""
    if b"\0" in block.data:
        # Padding from fixed-width exports, which can throw Arrow's vectorised lexer.
        block = replace(
            block, data=block.data.replace(b"\0", b" " if layout.delimiter != " " else b"\t")
        )
    if "time" not in layout.positions:
        block = _without_totals(block, layout)
    types = _likely_types(block, layout, conventions)
    columns = _read(block, layout, types, conventions)
    if columns is None or _has_blank_row(block, layout, columns):
        records = block.records()
        sifted = block.without(
            {WRONG_WIDTH: ~_has_width(records, layout)}, blank=_is_blank(records, layout)
        )
        columns = _read(sifted, layout, types, conventions) if len(sifted) < len(block) else None
        block = sifted
    if columns is None:
        columns = _read(block, layout, dict.fromkeys(types, pa.binary()), conventions)
    if columns is None:
        raise StreamLDPError(
            f"{block.origin.source}:{block.lines[0]}: the lines from here on cannot be read as a "
            "table. Check --delimiter and --encoding."
        )
    return Rows(columns, block.lines, block.origin, block.dropped)


def _likely_types(
    block: Block, layout: CsvLayout, conventions: Conventions
) -> dict[str, pa.DataType]:
    types = dict.fromkeys(layout.positions, pa.binary())
    types["value"] = pa.float64()
    if "time" in types and len(block):
        cells = split_record(block.data[:_PEEK].splitlines()[0], layout.delimiter) or []
        if len(cells) > layout.positions["time"]:
            types["time"] = likely_type(cells[layout.positions["time"]], conventions)
        # Arrow would take these for hexadecimal integers.
        if types["time"] == pa.int64() and any(
            letter in block.data and b"0" + letter in block.data for letter in (b"x", b"X")
        ):
            types["time"] = pa.binary()
    return types


def _read(
    block: Block, layout: CsvLayout, types: dict[str, pa.DataType], conventions: Conventions
) -> dict[str, pa.Array] | None:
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


def _has_blank_row(block: Block, layout: CsvLayout, columns: dict[str, pa.Array]) -> bool:
    typed = [column for column in columns.values() if column.type != pa.binary()]
    if not all(column.null_count for column in typed):
        return False
    empty = buffers.picked(block.records(), ~buffers.present(columns["value"]))
    return bool(_is_blank(empty, layout).any())


def _is_blank(records: pa.Array, layout: CsvLayout) -> Mask:
    # In a single column, "" is how a missing value is written.
    quotes = '|""' if layout.width > 1 else ""
    return buffers.matching(records, rf"^(?:[\s\x1a\x{ord(layout.delimiter):02x}]{quotes})*$")


def _has_width(records: pa.Array, layout: CsvLayout) -> Mask:
    if layout.width > _WIDEST_PATTERN:
        split = (split_record(record, layout.delimiter) for record in records.to_pylist())
        return np.array([len(cells or ()) == layout.width for cells in split], bool)
    mark = rf"\x{ord(layout.delimiter):02x}"
    cell = rf'(?:"(?:[^"]|"")*"|(?:[^"{mark}\r\n][^{mark}\r\n]*)?)'
    return buffers.matching(records, rf"^{cell}(?:{mark}{cell}){{{layout.width - 1}}}[\r\n]+$")


def _without_totals(block: Block, layout: CsvLayout) -> Block:
    """With no time to give it away, a spreadsheet's sum would pass for one more value."""
    # Each label has one of these letters, and a search for a single byte costs next to nothing.
    if layout.width == 1 or not any(letter in block.data for letter in b"lLmM"):
        return block
    mark = rf"\x{ord(layout.delimiter):02x}"
    numbers = rf'[-+0-9.,eE" {mark}]*'
    pattern = rf'^(?:{numbers}{mark})?[" ]*{_TOTALS_LABEL}[" ]*(?:{mark}{numbers})?[\r\n]+$'
    block = replace(block, offsets=block.boundaries())
    return block.without({TOTALS: buffers.matching(block.records(), pattern)})
