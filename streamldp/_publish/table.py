"""Window records as a tidy table, with one estimate a row."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import orjson

from streamldp._publish.wording import spelt_controls
from streamldp._sums.record import Record

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT = 3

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
    "drift_direction": "string",
    "drift_recovery": "bool",
    "total": "bool",
    "per": "string",
    "one_in": "int64",
    "objective": "string",
    "status": "string",
    "objective_since": "time",
}
CSV_HEADER = (",".join(_COLUMNS) + "\n").encode()

# Where a cell could start with a formula, even in a spreadsheet that splits on semicolons.
# The apostrophe is among the signs so that taking one off at each such place restores the text.
_FORMULA_START = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[-=+@'＝＋－＠])""")


def csv_rows(record: Record) -> bytes:
    """A record's rows in UTF-8, with their line ends."""
    start = _csv_fields(_window_fields(record)) + b","
    parts = []
    for estimates, last in _row_groups(record, ""):
        end = b"," + _csv_fields(last) + b"\n"
        # Spelling floats is most of the cost of a write, and orjson is many times faster at it.
        # A JSON array of numbers and plain words, less its punctuation, is a CSV row.
        table = orjson.dumps(estimates, option=orjson.OPT_SERIALIZE_NUMPY)
        parts += [start, table[2:-2].translate(None, b'"').replace(b"],[", end + start), end]
    return b"".join(parts)


def arrow_table(records: Iterable[Record]) -> pa.Table:
    """The same rows as the CSV, typed, and with keys as they are."""
    import pyarrow as pa

    columns: list[list[Any]] = [[] for _ in _COLUMNS]
    for record in records:
        for estimates, last in _row_groups(record, None):
            parts = [
                *([field] * len(estimates) for field in _window_fields(record)),
                *zip(*estimates, strict=True),
                *([field] * len(estimates) for field in last),
            ]
            for column, part in zip(columns, parts, strict=True):
                column.extend(part)
    time = pa.timestamp("us", "UTC")
    arrays = [
        pa.array(column, "string").cast(time) if kind == "time" else pa.array(column, kind)
        for column, kind in zip(columns, _COLUMNS.values(), strict=True)
    ]
    return pa.table(arrays, names=list(_COLUMNS))


def _row_groups(
    record: Record, none: str | None
) -> Iterator[tuple[list[tuple[Any, ...]], tuple[Any, ...]]]:
    """Rows from `measure` to `mark`, with the fields from `borrowed` on that they share."""
    drift: Mapping[str, Any] = record.get("drift", {})
    sampling: Mapping[str, Any] = record.get("sampling", {})
    shared = (
        record.get("borrowed"),
        *map(drift.get, ("since", "direction", "recovery")),
        record.get("total", False),
        *map(sampling.get, ("per", "one_in")),
    )
    yield _estimates(record, none), (*shared, None, None, None)
    for each in record.get("objectives", ()):
        verdict = each["objective"], each["status"], each["since"]
        yield [_no_estimate("objective", none)], (*shared, *verdict)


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
        at, to = (none if end is None else end for end in (share["from"], share["to"]))
        add("share", at, to, share)
    low, high = record["range"]
    for measure, at in (("mean", none), ("below", low), ("above", high)):
        if entry := record.get(measure):
            add(measure, at, none, entry)
    for step in record.get("steps", ()):
        add("step", step["t"], none, step)
    for movement in record["drift"]["quantiles"] if "drift" in record else ():
        add("drift", movement["q"], none, movement)
    return rows or [_no_estimate("withheld" if record.get("withheld") else none, none)]


def _no_estimate(measure: str | None, none: str | None) -> tuple[Any, ...]:
    return (measure, *[none] * 7)


def _csv_fields(values: Iterable[object]) -> bytes:
    return ",".join(map(_csv_field, values)).encode()


# Windows repeat their times, and keys come back in every window.
@lru_cache(maxsize=2**14, typed=True)
def _csv_field(value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return str(value).lower()
    value = _FORMULA_START.sub("'", spelt_controls(value))
    if not value or '"' in value or "," in value:
        return '"' + value.replace('"', '""') + '"'
    return value
