"""Lines of JSON: in bulk by Arrow where that is safe, and one by one where it is not."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from streamldp._core.arrays import Ints, Mask
from streamldp._formats import buffers
from streamldp._formats.blocks import Block
from streamldp._formats.rows import Columns, Rows, count_faults, faults_by_code

NOT_AN_OBJECT = "line is not a JSON object"
NOT_TEXT = "line is not UTF-8 (decompress the input, or see --encoding)"
DEEPEST = 64
TOO_DEEP = f"JSON is nested more than {DEEPEST} deep"

_STRING = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"?', re.DOTALL)
_DEPTH_STEPS = np.zeros(256, np.int8)
_DEPTH_STEPS[list(b"[{")], _DEPTH_STEPS[list(b"]}")] = 1, -1
# In Shift JIS, and in GBK and Big5, the second byte of a character may be that of a backslash.
_DOUBLE_BYTES = [re.compile(rb"[\x81-\x9f\xe0-\xfc]."), re.compile(rb"[\x81-\xfe].")]
# An integer of this many digits still fits in a float.
_FLOAT_DIGITS = 308
# A run that Arrow refuses is cut in this many, until the runs are short enough for Python.
_CUTS = 8
SHORTEST_RUN = 32


def parse_object(line: bytes) -> dict[str, Any] | str:
    """The object on a line, or the reason why there is none."""
    parsed = _as_written(line)
    if parsed == NOT_TEXT and b"\\" in line:
        for pair in _DOUBLE_BYTES:
            if isinstance(repaired := _as_written(pair.sub(_escape_second_byte, line)), dict):
                return repaired
    return parsed


def _as_written(line: bytes) -> dict[str, Any] | str:
    if line.count(b"[") + line.count(b"{") > DEEPEST:
        structure = np.frombuffer(_STRING.sub(b"", line), np.uint8)
        if np.cumsum(_DEPTH_STEPS[structure]).max(initial=0) > DEEPEST:
            return TOO_DEEP
    text = line.decode(errors="surrogateescape").removeprefix("\ufeff")
    try:
        parsed = (_ANY_DIGITS if len(text) > _FLOAT_DIGITS else _JSON).decode(text)
    except ValueError:
        return NOT_TEXT if re.search("[\0\udc80-\udcff]", text) else NOT_AN_OBJECT
    return parsed if isinstance(parsed, dict) else NOT_AN_OBJECT


def _escape_second_byte(pair: re.Match[bytes]) -> bytes:
    return pair[0].replace(b"\\", b"\\\\")


def _finite(digits: str) -> float:
    """A number that is too large for a float is the largest one, unlike the word Infinity."""
    return max(-sys.float_info.max, min(float(digits), sys.float_info.max))


def _integer(digits: str) -> float:
    return int(digits) if len(digits) <= _FLOAT_DIGITS else _finite(digits)


_JSON = json.JSONDecoder(parse_float=_finite)
_ANY_DIGITS = json.JSONDecoder(parse_float=_finite, parse_int=_integer)


def text_bytes(text: str) -> bytes:
    """A parsed string as the bytes that were written, UTF-8 or not."""
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return text.encode(errors="surrogatepass")


def without_blank_lines(block: Block) -> Block:
    return block.select(buffers.lengths(buffers.trimmed(block.records())) > 0)


def read_in_bulk(records: pa.Array, schema: pa.Schema) -> pa.Table | None:
    """One row for each record, or None.

    Every record must start with { and end with }, so that none can run into the next, and have
    no null after a closed object: Arrow crashes the process on a null outside an object.
    """
    data = buffers.joined(records)
    try:
        table = pyarrow.json.read_json(
            pa.py_buffer(data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
    except pa.ArrowException:  # Its message can quote a cell, so it goes no further.
        return None
    return table if table.num_rows == len(records) else None


def parse_block(
    block: Block,
    regular: Mask,
    in_bulk: Callable[[pa.Array], Columns | None],
    singly: Callable[[list[dict[str, Any]]], tuple[Columns, list[str | None]]],
) -> Rows:
    """Rows from `in_bulk` for runs of `regular` records, and from `singly` for all others.

    Both give columns of the same types. `singly` also gives each object's fault, or None.
    """
    records = block.records()
    pieces: list[tuple[Ints, Columns]] = []
    left = ~regular
    runs: list[tuple[Ints, pa.Array]] = (
        [(np.flatnonzero(regular), buffers.picked(records, regular))] if regular.any() else []
    )
    while runs:
        rows, run = runs.pop()
        if (columns := in_bulk(run)) is not None:
            pieces.append((rows, columns))
        elif len(rows) <= SHORTEST_RUN:
            left[rows] = True
        else:
            step = -(-len(rows) // _CUTS)
            runs += [
                (rows[at : at + step], run[at : at + step]) for at in range(0, len(rows), step)
            ]

    dropped = block.dropped
    if left.any() or not pieces:
        rows = np.flatnonzero(left)
        parsed = [parse_object(line) for line in buffers.picked(records, left).to_pylist()]
        columns, reasons = singly([{} if isinstance(entry, str) else entry for entry in parsed])
        reasons = [
            entry if isinstance(entry, str) else reason
            for entry, reason in zip(parsed, reasons, strict=True)
        ]
        faults = faults_by_code(reasons, np.arange(len(rows))).items()
        usable, dropped = count_faults(faults, block.lines[rows], block.origin.source, dropped)
        if usable is not None:
            rows = rows[usable]
            columns = {name: buffers.picked(column, usable) for name, column in columns.items()}
        pieces.append((rows, columns))
    rows, columns = _in_order(pieces)
    return Rows(columns, block.lines[rows], block.origin, dropped)


def _in_order(pieces: list[tuple[Ints, Columns]]) -> tuple[Ints, Columns]:
    if len(pieces) == 1:
        return pieces[0]
    rows = np.concatenate([rows for rows, _ in pieces])
    order = np.argsort(rows, kind="stable")
    return rows[order], {
        name: pa.concat_arrays([columns[name] for _, columns in pieces]).take(
            buffers.to_arrow(order)
        )
        for name in pieces[0][1]
    }
