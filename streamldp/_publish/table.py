"""Window records as a tidy table, with one estimate a row."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import orjson

from streamldp._sums.record import Record
from streamldp._sums.record_lines import moment_of

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT = 2

# Names and Arrow types. New columns go last, so that released ones keep their places.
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
    "mark": "string",
    "borrowed": "double",
    "drift_since": "time",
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
    table = orjson.dumps(_estimates(record, ""), option=orjson.OPT_SERIALIZE_NUMPY)
    rows = table[2:-2].translate(None, b'"')
    start = window.encode(errors="backslashreplace") + b","
    borrowed, since = _last_fields(record)
    end = f",{'' if borrowed is None else borrowed},{_csv_field(since)}\n".encode()
    return start + rows.replace(b"],[", end + start) + end


def arrow_table(records: Iterable[Record]) -> pa.Table:
    """The same rows as the CSV, typed, and with keys as they are."""
    import pyarrow as pa

    columns: list[list[Any]] = [[] for _ in _COLUMNS]
    for record in records:
        version, start, end, *rest = _window_fields(record)
        window = [version, start and moment_of(start), end and moment_of(end), *rest]
        borrowed, since = _last_fields(record)
        estimates = _estimates(record, None)
        parts = [
            *([field] * len(estimates) for field in window),
            *zip(*estimates, strict=True),
            *([field] * len(estimates) for field in (borrowed, since and moment_of(since))),
        ]
        for column, part in zip(columns, parts, strict=True):
            column.extend(part)
    time = pa.timestamp("us", "UTC")
    schema = pa.schema((name, time if kind == "time" else kind) for name, kind in _COLUMNS.items())
    return pa.table(columns, schema=schema)


def _window_fields(record: Record) -> tuple[Any, ...]:
    """From `format` to `warnings`."""
    return (
        FORMAT,
        record["window_start"],
        record["window_end"],
        record["key"],
        record["final"],
        record["n"],
        record["alpha"],
        record["change"] and record["change"]["changed"],
        " ".join([warning["code"] for warning in record["warnings"]]) or None,
    )


def _last_fields(record: Record) -> tuple[float | None, str | None]:
    return record.get("borrowed"), record["drift"]["since"] if "drift" in record else None


def _estimates(record: Record, none: str | None) -> list[tuple[Any, ...]]:
    """From `measure` to `mark`, with `none` in empty cells. Every record has at least one row."""
    rows: list[tuple[Any, ...]] = [
        ("density", p["t"], none, p["density"], p["lower"], p["upper"], p.get("tuning", none), none)
        for p in record["points"]
    ]

    def add(measure: str, at: Any, to: Any, e: Any) -> None:
        rows.append(
            (measure, at, to, e["value"], e["lower"], e["upper"], none, e.get("mark", none))
        )

    for quantile in record.get("quantiles", ()):
        add("quantile", quantile["q"], none, quantile)
    for share in record.get("shares", ()):
        add("share", share["from"], share["to"], share)
    low, high = record["range"]
    for measure, at in (("mean", none), ("below", low), ("above", high)):
        if entry := record.get(measure):
            add(measure, at, none, entry)
    for step in record.get("steps", ()):
        add("step", step["t"], none, step)
    for movement in record["drift"]["quantiles"] if "drift" in record else ():
        add("drift", movement["q"], none, movement)
    return rows or [("withheld" if record.get("withheld") else none, *[none] * 7)]


# Windows repeat their times, and keys come back in every window.
@lru_cache(maxsize=2**14, typed=True)
def _csv_field(value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return str(value).lower()
    value = _FORMULA_START.sub("'", value)
    if not value or any(character in value for character in '",\r\n'):
        return '"' + value.replace('"', '""') + '"'
    return value
