"""The collector's reader. Reports come from anyone, so each is checked and costs only itself."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamldp._core.arrays import Ints, Mask
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import EARLIEST, LATEST, MISSING_TIME, OUT_OF_RANGE, SECOND
from streamldp._device.protocol import REPORT_FORMAT, mechanism_of
from streamldp._formats import buffers
from streamldp._formats.blocks import Block
from streamldp._formats.json_objects import (
    SHORTEST_RUN,
    parse_block,
    read_in_bulk,
    text_bytes,
    without_blank_lines,
)
from streamldp._formats.labels import read_keys
from streamldp._formats.rows import Columns, Rows, usable_rows
from streamldp._sums.report_writer import REPORT_SCHEMA
from streamldp._sums.reports import Reports, ReportSchema

NOT_A_REPORT = "not a report"
OTHER_FORMAT = "another format version"
OTHER_PROTOCOL = "another protocol"
OFF_GRID = "time is off the grid"
WRONG_SHAPE = "z is not a list of as many integers as the protocol has"

# Room for the longest key, fully escaped, and for each integer with a comma and spaces.
_ENVELOPE_BYTES = 4096
_BYTES_PER_INTEGER = 32
_FAR_OUT = 2**62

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
    return _ENVELOPE_BYTES + _BYTES_PER_INTEGER * mechanism_of(schema.protocol).width


def parse_reports(block: Block, schema: ReportSchema, _: object) -> Rows:
    block = without_blank_lines(block.indexed().without_long_lines(longest_report(schema)))
    regular = np.zeros(len(block), bool)
    if len(block) > SHORTEST_RUN:
        regular = buffers.matching(block.records(), _WELL_FORMED)
    return parse_block(block, regular, _in_bulk, _singly)


def report_columns(fields: pa.Schema, source: str) -> list[str]:
    """The columns to read from a table of reports, once their types are checked."""
    fits = {
        "format": pa.types.is_integer,
        "protocol": buffers.is_text,
        "time": lambda kind: pa.types.is_integer(kind) or pa.types.is_floating(kind),
        "key": buffers.is_text,
        "z": lambda kind: _is_list(kind) and pa.types.is_integer(kind.value_type),
    }
    for name, fit in fits.items():
        kinds = [buffers.entry_type(field.type) for field in fields if field.name == name]
        if not kinds and name in ("time", "key"):
            continue
        if len(kinds) != 1 or not (fit(kinds[0]) or kinds[0] == pa.null()):
            raise StreamLDPError(
                f"{source} does not hold reports: they have one column {name!r} of type "
                f"{REPORT_SCHEMA.field(name).type}. Make reports with `streamldp privatise`, "
                "or read raw events with `streamldp run`."
            )
    return [name for name in fits if name in fields.names]


def decode_reports(rows: Rows, schema: ReportSchema) -> Reports:
    protocol = schema.protocol
    absent = pa.nulls(len(rows))
    version = buffers.plain(rows.columns["format"])
    fingerprint = buffers.as_bytes(buffers.plain(rows.columns["protocol"]))
    ours = pc.equal(fingerprint, buffers.byte_strings([protocol.fingerprint.encode()])[0])
    faults = [
        (NOT_A_REPORT, ~buffers.present(version)),
        (OTHER_FORMAT, buffers.integers(version) != REPORT_FORMAT),
        (OTHER_PROTOCOL, ~buffers.truths(ours)),
    ]

    seconds, has_time = _seconds(buffers.plain(rows.columns.get("time", absent)))
    if schema.timed:
        faults.append((MISSING_TIME, ~has_time))
    dated = (seconds >= EARLIEST // SECOND) & (seconds < LATEST // SECOND)
    times = np.where(dated, seconds, 0).astype(np.int64, copy=False) * SECOND
    with np.errstate(invalid="ignore"):
        faults += [(OFF_GRID, seconds % protocol.granularity != 0), (OUT_OF_RANGE, ~dated)]

    keys, found = read_keys(rows.columns.get("key", absent), encoding_known=True)
    reports, well_shaped = _integer_rows(rows.columns["z"], mechanism_of(protocol).width)
    faults += [*found.items(), (WRONG_SHAPE, ~well_shaped)]
    faults += mechanism_of(protocol).faults(reports).items()
    return usable_rows(Reports(reports, times if schema.timed else None, keys), faults, rows)


def _seconds(column: pa.Array) -> tuple[np.ndarray, Mask]:
    """The times, with 0 where there is none. A data frame makes floats of integers with gaps."""
    given = buffers.present(column)
    if not pa.types.is_floating(column.type):
        return np.where(given, buffers.integers(column), 0), given
    seconds = buffers.floats(column)
    given = given & ~np.isnan(seconds)
    return np.where(given, seconds, 0), given


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, (pa.ListType, pa.LargeListType, pa.FixedSizeListType))


def _integer_rows(lists: pa.Array, width: int) -> tuple[Ints, Mask]:
    """The lists as rows, with zeros for those that are not `width` integers."""
    if not _is_list(lists.type):
        return np.zeros((len(lists), width), np.int64), np.zeros(len(lists), bool)
    fitting = buffers.present(lists) & (buffers.integers(pc.list_value_length(lists)) == width)
    entries = buffers.picked(lists, fitting).flatten()
    found = buffers.integers(entries).reshape(-1, width)
    if fitting.all() and not entries.null_count:
        return found, fitting
    reports = np.zeros((len(lists), width), np.int64)
    reports[fitting] = found
    fitting[fitting.copy()] = buffers.present(entries).reshape(-1, width).all(axis=1)
    return reports, fitting


def _in_bulk(records: pa.Array) -> Columns | None:
    if (table := read_in_bulk(records, REPORT_SCHEMA)) is None:
        return None
    return {name: buffers.whole(table[name]) for name in REPORT_SCHEMA.names}


def _singly(objects: list[dict[str, Any]]) -> tuple[Columns, list[str | None]]:
    """A field of the wrong type gets a stand-in that fails that field's check."""
    fields = (entry.get("z") for entry in objects)
    lists = [z if type(z) is list and all(type(n) is int for n in z) else [] for z in fields]
    offsets = np.cumsum([0, *map(len, lists)], dtype=np.int32)
    columns = {
        "format": _integers([entry.get("format") for entry in objects]),
        "protocol": _texts([entry.get("protocol") for entry in objects]),
        "time": _integers([entry.get("time") for entry in objects]),
        "key": _texts([entry.get("key") for entry in objects]),
        "z": pa.ListArray.from_arrays(
            buffers.to_arrow(offsets), _integers([number for z in lists for number in z])
        ),
    }
    return columns, [None] * len(objects)


def _integers(fields: list[Any]) -> pa.Array:
    numbers = [n if type(n) is int and abs(n) < _FAR_OUT else _FAR_OUT + 1 for n in fields]
    given = [field is not None for field in fields]
    return buffers.to_arrow(np.array(numbers, np.int64), np.array(given, bool))


def _texts(fields: list[Any]) -> pa.Array:
    encoded = [text_bytes(field) if type(field) is str else b"\xff" for field in fields]
    given = [None if field is None else text for field, text in zip(fields, encoded, strict=True)]
    return buffers.byte_strings(given).view(pa.string())
