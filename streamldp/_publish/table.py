"""Window records as a tidy table, with one estimate a row."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import orjson

from streamldp._collect.record import Record
from streamldp._collect.record_lines import moment_of

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT = 1

# Names and Arrow types: first what a window's rows share, then the estimate.
_COLUMNS = {
    "format": "int64",
    "window_start": "time",
    "window_end": "time",
    "key": "string",
    "final": "bool",
    "n": "int64",
    "alpha": "double",
    "changed": "bool",
    "warnings": "string",
    "measure": "string",
    "at": "double",
    "to": "double",
    "estimate": "double",
    "lower": "double",
    "upper": "double",
    "tuning": "double",
}
CSV_HEADER = (",".join(_COLUMNS) + "\n").encode()

# Where a cell could start with a formula, even in a spreadsheet that splits on semicolons or tabs.
# The apostrophe is among the signs so that taking one off at each such place restores the text.
_FORMULA_START = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@'＝＋－＠])""")


def csv_rows(record: Record) -> bytes:
    """A record's rows in UTF-8, with their line ends."""
    window = ",".join(map(_csv_field, _window_fields(record)))
    # Spelling floats is most of the cost of a write, and orjson is many times faster at it.
    # A JSON array of numbers and plain words, less its punctuation, is a CSV row.
    table = orjson.dumps(list(_estimates(record)), option=orjson.OPT_SERIALIZE_NUMPY)
    rows = table[2:-2].replace(b'"', b"").replace(b"null", b"").split(b"],[")
    start = window.encode(errors="backslashreplace") + b","
    return start + (b"\n" + start).join(rows) + b"\n"


def arrow_table(records: Iterable[Record]) -> pa.Table:
    """The same rows as the CSV, typed, and with keys as they are."""
    import pyarrow as pa

    columns: list[list[Any]] = [[] for _ in _COLUMNS]
    for record in records:
        version, start, end, *rest = _window_fields(record)
        window = [version, start and moment_of(start), end and moment_of(end), *rest]
        estimates = list(_estimates(record))
        parts = [*([field] * len(estimates) for field in window), *zip(*estimates, strict=True)]
        for column, part in zip(columns, parts, strict=True):
            column.extend(part)
    time = pa.timestamp("us", "UTC")
    schema = pa.schema((name, time if kind == "time" else kind) for name, kind in _COLUMNS.items())
    return pa.table(columns, schema=schema)


def _window_fields(record: Record) -> tuple[Any, ...]:
    return (
        FORMAT,
        record["window_start"],
        record["window_end"],
        record["key"],
        record["final"],
        record["n"],
        record["alpha"],
        record["change"] and record["change"]["changed"],
        " ".join(warning["code"] for warning in record["warnings"]) or None,
    )


def _estimates(record: Record) -> Iterator[tuple[Any, ...]]:
    def row(measure: str, at: Any, to: Any, entry: dict[str, Any]) -> tuple[Any, ...]:
        return measure, at, to, entry["value"], entry["lower"], entry["upper"], None

    for p in record["points"]:
        yield "density", p["t"], None, p["density"], p["lower"], p["upper"], p.get("tuning")
    for quantile in record.get("quantiles", ()):
        yield row("quantile", quantile["q"], None, quantile)
    for share in record.get("shares", ()):
        yield row("share", share["from"], share["to"], share)
    low, high = record["range"]
    for measure, at in (("mean", None), ("below", low), ("above", high)):
        if measure in record:
            yield row(measure, at, None, record[measure])


def _csv_field(value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return str(value).lower()
    value = _FORMULA_START.sub("'", value)
    if not value or any(character in value for character in '",\r\n'):
        return '"' + value.replace('"', '""') + '"'
    return value
