"""W3C extended logs, as IIS and CloudFront write them: a #Fields line names the columns."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from streamldp._core.counts import Counts
from streamldp._formats import buffers
from streamldp._formats.blocks import Block
from streamldp._formats.rows import Rows
from streamldp._ingest.columns import find_columns, missing_column
from streamldp._ingest.conventions import Conventions
from streamldp._ingest.csv.layout import W3C, CsvLayout
from streamldp._ingest.csv.quotes import join_records
from streamldp._ingest.csv.rows import parse_csv
from streamldp._ingest.schema import EventSchema

# The colon is left out by Zeek, whose logs are otherwise alike.
_FIELDS = re.compile(rb"#fields(?::|\t)", re.IGNORECASE)

Sections = list[tuple[Block, CsvLayout]]


def find_fields(lines: list[bytes], schema: EventSchema, source: str) -> CsvLayout | None:
    """The layout, once a row has followed the directives that the input starts with."""
    fields = None
    for line in lines:
        if _FIELDS.match(line):
            fields = line
        elif line.strip() and not line.startswith(b"#"):
            if fields is None:
                return None
            delimiter = "," if b"," in fields else "\t" if b"\t" in line else " "
            return _layout(fields, delimiter, schema, source)
    return None


def in_sections(block: Block, layout: CsvLayout, schema: EventSchema) -> Sections:
    """The rows, without directives, cut wherever a #Fields line changes the columns."""
    if b"#" not in block.data:
        return [(block, layout)]
    block = block.indexed()
    records = block.records()
    is_row = ~buffers.matching(records, "^#")
    starts, layouts = [0], [layout]
    for row in np.flatnonzero(~is_row).tolist():
        if _FIELDS.match(line := records[row].as_py()):
            source = f"{block.origin.source}:{block.lines[row]}"
            if (other := _layout(line, layout.delimiter, schema, source)) != layouts[-1]:
                starts.append(row)
                layouts.append(other)
    section = np.searchsorted(starts, np.arange(len(block)), "right") - 1
    rest = replace(block, dropped=Counts())
    return [
        ((rest if number else block).select(is_row & (section == number)), layout)
        for number, layout in enumerate(layouts)
    ]


def parse_sections(sections: Sections, conventions: Conventions) -> Rows:
    typed = len(sections) == 1
    parsed = [
        parse_csv(_records(block, layout), layout, conventions, typed) for block, layout in sections
    ]
    dropped = Counts()
    for rows in parsed:
        dropped.add(rows.dropped)
    return Rows(
        {
            role: pa.concat_arrays([rows.columns[role] for rows in parsed])
            for role in parsed[0].columns
        },
        np.concatenate([rows.lines for rows in parsed]),
        replace(parsed[0].origin, timezone="UTC"),  # As the format prescribes.
        dropped,
    )


def _records(block: Block, layout: CsvLayout) -> Block:
    if layout.delimiter == " " and (b" \n" in block.data or b" \r" in block.data):
        block = block.holding(buffers.trimmed(block.records()))
    return join_records(block, layout, final=True)[0]


def _layout(line: bytes, delimiter: str, schema: EventSchema, source: str) -> CsvLayout:
    names = _FIELDS.sub(b"", line, count=1).decode(errors="replace").replace(",", " ").split()
    positions = find_columns(schema, names, source)
    if len(positions) < len(schema.roles):
        raise missing_column(schema, positions, names, source)
    return CsvLayout(delimiter, len(names), positions, W3C)
