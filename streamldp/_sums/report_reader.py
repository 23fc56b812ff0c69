"""Reports from JSON Lines and from tables, as columns for `report_checks`.

A report that has passed through a data frame or a warehouse may have 1.0 or "1" for 1.
"""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import mechanism_of
from streamldp._formats import buffers
from streamldp._formats.blocks import Block
from streamldp._formats.json_objects import (
    SHORTEST_RUN,
    parse_block,
    read_in_bulk,
    text_bytes,
    without_blank_lines,
)
from streamldp._formats.rows import Columns, Rows
from streamldp._sums.report_checks import INVALID, check_columns
from streamldp._sums.report_writer import REPORT_SCHEMA
from streamldp._sums.reports import Reports, ReportSchema

# Room for the longest key, fully escaped, and for each integer with a comma and spaces.
_ENVELOPE_BYTES = 4096
_BYTES_PER_INTEGER = 32
_OPTIONAL = ("time", "key")
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_NUMBER = r"-?[0-9]{1,20}(?:\.[0-9]{0,20})?(?:[eE][+-]?[0-9]{1,2})?"
_INTEGER = r"\s*-?(?:0|[1-9]\d{0,17})\s*"
_TEXT = r'\s*"(?:[^"\\\x00-\x1f]|\\.)*"\s*'
_NULL = r"\s*null\s*"
_MEMBERS = {
    "format": _INTEGER,
    "protocol": _TEXT,
    "time": f"{_INTEGER}|{_NULL}",
    "key": f"{_TEXT}|{_NULL}",
    "z": rf"\s*\[{_INTEGER}(?:,{_INTEGER})*\]\s*",
}
_MEMBER = "|".join(rf'\s*"{name}"\s*:(?:{pattern})' for name, pattern in _MEMBERS.items())
# Arrow's parser sees only lines of this flat shape.
_WELL_FORMED = rf"^[ \t]*\{{(?:{_MEMBER})(?:,(?:{_MEMBER}))*\}}\s*$"


def longest_report(schema: ReportSchema) -> int:
    """The most bytes in one line."""
    return _ENVELOPE_BYTES + _BYTES_PER_INTEGER * mechanism_of(schema.protocol).width


def parse_reports(block: Block, schema: ReportSchema, _: object) -> Rows:
    """Lines of JSON as columns."""
    block = without_blank_lines(block.indexed().without_long_lines(longest_report(schema)))
    regular = np.zeros(len(block), bool)
    if len(block) > SHORTEST_RUN and not (schema.count or schema.constants):
        regular = buffers.matching(block.records(), _WELL_FORMED)
    return parse_block(block, regular, _in_bulk, partial(_singly, schema))


def report_columns(fields: pa.Schema, schema: ReportSchema, source: str) -> dict[str, str]:
    """By role, the columns to read from a table of reports."""
    wanted = {name: name for name in REPORT_SCHEMA.names}
    optional = {*_OPTIONAL, *dict(schema.constants)}
    if schema.count:
        wanted["count"] = schema.count
    for role, name in wanted.items():
        kinds = [buffers.entry_type(field.type) for field in fields if field.name == name]
        if (len(kinds) == 1 and _fits(role, kinds[0])) or (not kinds and role in optional):
            continue
        if role == "count":
            raise StreamLDPError(
                f"{source} needs one column of numbers called {name!r}. Give --count the name "
                "that the query gives to count(*)."
            )
        raise StreamLDPError(
            f"{source} does not hold reports: they have one column {name!r} of type "
            f"{REPORT_SCHEMA.field(name).type}. Make reports with `streamldp privatise`, "
            "or read raw events with `streamldp run`."
        )
    return {role: name for role, name in wanted.items() if name in fields.names}


def decode_reports(rows: Rows, schema: ReportSchema) -> Reports:
    """The valid reports among parsed rows."""
    given = dict.fromkeys(_OPTIONAL, pa.nulls(len(rows))) | rows.columns
    for name, text in schema.constants:
        if name not in rows.columns:
            given[name] = buffers.repeated(text_bytes(text), len(rows))
    columns = {
        "protocol": buffers.trimmed(buffers.plain(given.pop("protocol"))).view(pa.binary()),
        "key": given.pop("key"),
        "z": _integer_lists(buffers.plain(given.pop("z"))),
        **{role: _integers(buffers.plain(column)) for role, column in given.items()},
    }
    return check_columns(replace(rows, columns=columns), schema)


def _fits(role: str, kind: pa.DataType) -> bool:
    if role == "z" and _is_list(kind):
        kind = kind.value_type
    if role == "time" and (pa.types.is_timestamp(kind) or pa.types.is_date(kind)):
        return True
    is_number = buffers.is_number(kind) and role != "protocol"
    return is_number or buffers.is_text(kind) or kind == pa.null()


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, (pa.ListType, pa.LargeListType, pa.FixedSizeListType))


def _integers(column: pa.Array) -> pa.Array:
    """Whole numbers however they are stored, timestamps as seconds, and `INVALID` for the rest."""
    if pa.types.is_integer(column.type):
        return column
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("s"))
    given = buffers.present(column)
    if pa.types.is_timestamp(column.type):
        ticks, per_second = buffers.view(column, np.int64), _TICKS_PER_SECOND[column.type.unit]
        return buffers.to_arrow(np.where(ticks % per_second, INVALID, ticks // per_second), given)
    if buffers.is_text(column.type):
        cells = buffers.trimmed(column)
        given, is_number = buffers.lengths(cells) > 0, buffers.matching(cells, f"^{_NUMBER}$")
        is_number &= ~buffers.matching(cells, r"^\d{1,3}\.000$")  # Perhaps thousands.
        numbers = np.full(len(cells), np.inf)
        numbers[is_number] = buffers.floats(buffers.picked(cells, is_number))
    else:
        numbers = buffers.floats(column)
        given = given & ~np.isnan(numbers)  # A data frame's gaps.
    is_whole = (np.abs(numbers) < INVALID) & (numbers == np.floor(numbers))
    return buffers.to_arrow(np.where(is_whole, numbers, INVALID).astype(np.int64), given)


def _integer_lists(column: pa.Array) -> pa.Array:
    """Lists of integers from any lists, from text such as [1, 2], or from single numbers."""
    if buffers.is_text(column.type):
        inner = pc.ascii_trim(buffers.trimmed(column), "[]{} ")
        column = pc.split_pattern(inner.view(pa.binary()), ",")
    if not _is_list(column.type):
        lengths, entries = np.ones(len(column), np.int64), column
    elif pa.types.is_integer(column.type.value_type):
        return column
    else:
        lengths = buffers.present(column) * buffers.integers(pc.list_value_length(column))
        entries = column.flatten()
    return _lists(lengths, _integers(entries))


def _lists(lengths: Any, entries: pa.Array) -> pa.Array:
    offsets = np.append(0, np.cumsum(lengths)).astype(np.int32)
    return pa.ListArray.from_arrays(buffers.to_arrow(offsets), entries)


def _in_bulk(records: pa.Array) -> Columns | None:
    if (table := read_in_bulk(records, REPORT_SCHEMA)) is None:
        return None
    return {name: buffers.whole(table[name]) for name in REPORT_SCHEMA.names}


def _singly(
    schema: ReportSchema, objects: list[dict[str, Any]]
) -> tuple[Columns, list[str | None]]:
    """A field of the wrong type gets a stand-in that fails that field's check."""

    def fields(name: str) -> list[Any]:
        absent = dict(schema.constants).get(name)
        return [entry.get(name, absent) for entry in objects]

    lists = [list(map(_whole, z)) if type(z) is list else [] for z in fields("z")]
    lists = [[] if None in z else z for z in lists]
    columns = {
        "format": _integer_column(fields("format")),
        "protocol": _text_column(fields("protocol")),
        "time": _integer_column(fields("time")),
        "key": _text_column(fields("key")),
        "z": _lists(list(map(len, lists)), _integer_column([n for z in lists for n in z])),
    }
    if schema.count:
        columns["count"] = _integer_column(fields(schema.count))
    return columns, [None] * len(objects)


def _whole(field: Any) -> int | None:
    if type(field) is str and re.fullmatch(_NUMBER, field):
        field = float(field)
    if type(field) is int or (type(field) is float and field.is_integer()):
        return int(field) if abs(field) < INVALID else INVALID
    return None


def _integer_column(fields: list[Any]) -> pa.Array:
    numbers = [INVALID if (number := _whole(field)) is None else number for field in fields]
    given = [field is not None for field in fields]
    return buffers.to_arrow(np.array(numbers, np.int64), np.array(given, bool))


def _text_column(fields: list[Any]) -> pa.Array:
    encoded = [text_bytes(field) if type(field) is str else b"\xff" for field in fields]
    given = [None if field is None else text for field, text in zip(fields, encoded, strict=True)]
    return buffers.byte_strings(given).view(pa.string())
