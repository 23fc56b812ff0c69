"""JSON Lines of events as columns."""

from __future__ import annotations

import json
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamldp._core.arrays import Mask
from streamldp._formats import buffers
from streamldp._formats.blocks import Block
from streamldp._formats.json_objects import (
    DEEPEST,
    SHORTEST_RUN,
    parse_block,
    parse_object,
    read_in_bulk,
    text_bytes,
    without_blank_lines,
)
from streamldp._formats.labels import KEY_NOT_TEXT, USER_NOT_TEXT, number_label
from streamldp._formats.rows import Columns, Rows
from streamldp._ingest.columns import Path
from streamldp._ingest.conventions import Conventions
from streamldp._ingest.json.layout import JsonLayout
from streamldp._ingest.numbers.column import NOT_A_NUMBER, SEVERAL_NUMBERS, VALUE_TEXT
from streamldp._ingest.schema import role_of
from streamldp._ingest.times.dates import UNREADABLE

_WRONG_TYPE = {
    "value": NOT_A_NUMBER,
    "time": UNREADABLE,
    "key": KEY_NOT_TEXT,
    "user": USER_NOT_TEXT,
}
# For each role, the type that Arrow is to read a field as, by the type that it usually has.
_LABEL_TYPES = {int: pa.int64(), bool: pa.bool_()}
_BULK_TYPES: dict[str, dict[Any, pa.DataType]] = {
    "value": {int: pa.float64(), float: pa.float64()},
    "time": {int: pa.int64(), float: pa.float64()},
    "key": _LABEL_TYPES,
    "user": _LABEL_TYPES,
}
# How a field starts that is neither null nor of the type.
_OTHER_TYPE = {
    pa.string(): r'[^\s"n]',
    pa.float64(): r"[^\s\dn-]",
    pa.int64(): r"(?:[^\s\dn-]|-?\d+[.eE])",
    pa.bool_(): r"[^\sntf]",
}
_SAMPLED = 7


def parse_json(block: Block, layout: JsonLayout, _: Conventions) -> Rows:
    block = without_blank_lines(block.indexed())
    singly = partial(_singly, layout)
    if len(block) <= SHORTEST_RUN:
        return parse_block(block, np.zeros(len(block), bool), lambda _: None, singly)
    records = block.records()
    regular = _is_safe(records, layout)
    types = _usual_types(records, layout)
    schema = _arrow_schema({layout[role]: kind for role, kind in types.items()})
    if schema is None:
        regular[:] = False
    elif regular.all() and (columns := _typed(layout, schema, records)) is not None:
        return Rows(columns, block.lines, block.origin, block.dropped)
    else:
        others = (
            rf'"{buffers.literal(text_bytes(layout[role][-1]))}"\s*:\s*{_OTHER_TYPE[kind]}'
            for role, kind in types.items()
        )
        regular &= ~buffers.matching(records, "|".join(others))
    return parse_block(block, regular, partial(_in_bulk, layout, schema), singly)


def _is_safe(records: pa.Array, layout: JsonLayout) -> Mask:
    """The records that Arrow can be given, and reads as Python would."""
    nested = (text_bytes(".".join(path)) for path in layout.values() if len(path) > 1)
    dotted = [f'"{buffers.literal(name)}"' for name in nested]
    unsafe = "|".join([r"^[ \t]*[^ \t{]", r"[^}\s]\s*$", r"\}\s*null", r"\x00", *dotted])
    safe = ~buffers.matching(records, unsafe)
    long = buffers.lengths(records) > 2 * DEEPEST
    if long.any():
        candidates = buffers.picked(records, long)
        opened = sum(buffers.integers(pc.count_substring(candidates, bracket)) for bracket in "[{")
        safe[long] &= opened <= DEEPEST
    return safe


def _usual_types(records: pa.Array, layout: JsonLayout) -> dict[str, pa.DataType]:
    step = max(1, len(records) // _SAMPLED)
    parsed = [parse_object(records[index].as_py()) for index in range(0, len(records), step)]
    types = {}
    for role, path in layout.items():
        fields = [_lookup(entry, path) for entry in parsed if not isinstance(entry, str)]
        kinds = Counter(
            _BULK_TYPES[role_of(role)].get(type(field), pa.string())
            for field in fields
            if field is not None
        )
        fallback = pa.float64() if role == "value" else pa.string()
        types[role] = max(kinds, key=kinds.__getitem__, default=fallback)
    return types


def _arrow_schema(types: dict[Path, pa.DataType]) -> pa.Schema | None:
    """None if one field would have to be inside another, or a name is not UTF-8."""
    fields = []
    for name in dict.fromkeys(path[0] for path in types):
        inner = {path[1:]: kind for path, kind in types.items() if path[0] == name}
        if not name.isprintable() or (() in inner and len(inner) > 1):
            return None
        if () in inner:
            fields.append((name, inner[()]))
        elif (nested := _arrow_schema(inner)) is None:
            return None
        else:
            fields.append((name, pa.struct(list(nested))))
    return pa.schema(fields)


def _typed(layout: JsonLayout, schema: pa.Schema, records: pa.Array) -> Columns | None:
    if (table := read_in_bulk(records, schema)) is None:
        return None
    columns = {role: buffers.field(table, path) for role, path in layout.items()}
    # Arrow reads a number that is too large for a float as it does the word Infinity.
    return None if buffers.has_infinity(columns["value"]) else columns


def _in_bulk(layout: JsonLayout, schema: pa.Schema, records: pa.Array) -> Columns | None:
    if (typed := _typed(layout, schema, records)) is None:
        return None
    columns = {"value": pa.nulls(len(records), pa.float64())}
    columns[VALUE_TEXT] = pa.nulls(len(records), pa.binary())
    for role, column in typed.items():
        if role == "value" and column.type == pa.float64():
            columns[role] = column
        else:
            columns[VALUE_TEXT if role == "value" else role] = buffers.as_bytes(column)
    return columns


def _singly(layout: JsonLayout, objects: list[dict[str, Any]]) -> tuple[Columns, list[str | None]]:
    columns = {}
    reasons: list[str | None] = [None] * len(objects)
    for role, path in layout.items():
        fields = [_lookup(entry, path) for entry in objects]
        wrong = (dict, list) if role_of(role) in ("key", "user") else (dict, list, bool)
        for index, field in enumerate(fields):
            if isinstance(field, wrong):
                several = role == "value" and isinstance(field, list) and len(field) > 1
                reason = SEVERAL_NUMBERS if several else _WRONG_TYPE[role_of(role)]
                fields[index], reasons[index] = None, reasons[index] or reason
        if role == "value":
            is_number = [isinstance(field, (int, float)) for field in fields]
            numbers = [field if ok else 0 for field, ok in zip(fields, is_number, strict=True)]
            columns[role] = buffers.to_arrow(
                np.array(numbers, np.float64), np.array(is_number, bool)
            )
            role, fields = (
                VALUE_TEXT,
                [field if isinstance(field, str) else None for field in fields],
            )
        columns[role] = buffers.byte_strings([_written(field) for field in fields])
    return columns, reasons


def _lookup(parsed: dict[str, Any], path: Path) -> Any:
    if (dotted := ".".join(path)) in parsed:
        return parsed[dotted]
    field: Any = parsed
    for name in path:
        field = field.get(name) if isinstance(field, dict) else None
    return field


def _written(field: str | float | None) -> bytes | None:
    if isinstance(field, str):
        return text_bytes(field)
    if isinstance(field, float):
        return number_label(field)
    return None if field is None else json.dumps(field).encode()
