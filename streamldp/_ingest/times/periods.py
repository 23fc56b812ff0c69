"""The periods of pandas, which Arrow and Parquet hold as their number since 1970."""

from __future__ import annotations

import json

import numpy as np
import pyarrow as pa

from streamldp._core.errors import StreamLDPError
from streamldp._formats import buffers

_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_WEEKDAYS = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"]
# By the names of frequencies in pandas 2.2 and before it, numpy's unit.
_UNITS = {"M": "M", "D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s"}
_UNITS |= {"ms": "ms", "L": "ms", "us": "us", "U": "us", "ns": "ns", "N": "ns"}
# Week 0 ended on Sunday 28 December 1969, or on the later day that weeks end on.
_FIRST_SUNDAY = -4


def frequency(field: pa.Field) -> str | None:
    """That of a column of periods. Arrow knows their type only if pandas has been imported."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def read_periods(column: pa.Array, frequency: str, as_text: bool) -> pa.Array:
    """The periods' starts, or their names as pandas prints them."""
    column = getattr(column, "storage", column)
    given = buffers.present(column)
    codes, distinct = buffers.distinct(
        buffers.to_arrow(np.where(given, buffers.integers(column), 0))
    )
    numbers = buffers.integers(distinct)
    kind, _, end = frequency.lstrip("0123456789").partition("-")
    if kind in ("Y", "A", "Q"):
        months = 3 if kind == "Q" else 12
        # A financial year is named after the calendar year in which it ends.
        starts = (numbers * months + _MONTHS.index(end or "DEC") - 11).astype("datetime64[M]")
        names = [f"{1970 + n // 4}Q{n % 4 + 1}" if kind == "Q" else f"{1970 + n}" for n in numbers]
    elif kind == "W":
        ends = (7 * numbers + _WEEKDAYS.index(end or "SUN") + _FIRST_SUNDAY).astype("datetime64[D]")
        starts = ends - np.timedelta64(6, "D")
        names = [f"{start}/{last}" for start, last in zip(starts, ends, strict=True)]
    elif kind in _UNITS:
        starts = numbers.astype(f"datetime64[{_UNITS[kind]}]")
        names = [str(start).replace("T", " ") + ":00" * (_UNITS[kind] == "h") for start in starts]
    else:
        raise StreamLDPError(
            f"Cannot read periods of frequency {frequency!r}. Convert the column with "
            "astype(str) for a key, or with to_timestamp() for a time."
        )
    read = buffers.texts(names)
    if not as_text:
        read = buffers.to_arrow(starts.astype("datetime64[us]").view(np.int64)).view(
            pa.timestamp("us")
        )
    return read.take(buffers.to_arrow(codes, given))
