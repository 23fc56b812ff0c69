"""What makes a report valid, for files, Beam and the collector alike.

Reports come from anyone, so each is judged by itself. The collector checks one envelope (every
field but `z`) for many like lines, and the readers check whole columns. Both use the same rules.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timezone
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamldp._core.arrays import Ints, Mask
from streamldp._core.times import MISSING_TIME, SECOND
from streamldp._device.protocol import LONGEST_KEY, REPORT_FORMAT, Protocol, mechanism_of
from streamldp._formats import buffers
from streamldp._formats.labels import KEY_NOT_TEXT, KEY_TOO_LONG, label_name, read_keys
from streamldp._formats.rows import Faults, Rows, usable_rows
from streamldp._sums.reports import Reports, ReportSchema

NOT_A_REPORT = "not a report"
OTHER_FORMAT = "another format version"
OTHER_PROTOCOL = "another protocol"
NOT_SECONDS = "time is not in whole seconds since 1970 (milliseconds?)"
ABSURD_TIME = "time is outside the years 1678 to 2261"
OFF_GRID = "time is off the grid"
WRONG_SHAPE = "z is not a list of as many integers as the protocol has"
BAD_COUNT = "count is not a whole number from 1 to 100 billion"

# Stands in for a field that is no integer, or too large a one. It fails every check.
INVALID = 2**62

# The years that timestamps in nanoseconds hold, so every window opens in pandas and Arrow.
_FIRST_SECOND, _END_SECOND = (
    int(datetime(year, 1, 1, tzinfo=timezone.utc).timestamp()) for year in (1678, 2262)
)
# As seconds this is after the year 30,000, and as milliseconds it is in 2001.
_LEAST_MILLISECONDS = 10**12
# The sums of this many reports fit in 64 bits under every mechanism.
_MOST_COUNTED = 10**11


class Envelope(NamedTuple):
    """The time, in seconds since 1970, and the key of a valid report."""

    seconds: int | None
    key: str | None


def check_envelope(
    protocol: Protocol, version: Any, fingerprint: Any, seconds: Any, key: Any
) -> Envelope | str:
    """The envelope that these fields of parsed JSON make, or the reason to reject it."""
    faults = _envelope_faults(
        protocol,
        lacks_version=version is None,
        version=_integer(version),
        is_foreign=fingerprint != protocol.fingerprint,
        seconds=0 if seconds is None else _integer(seconds),
    )
    for reason, is_faulty in faults.items():
        if is_faulty:
            return reason
    if key is not None and type(key) is not str:
        return KEY_NOT_TEXT
    key = label_name(key) if key else None
    return KEY_TOO_LONG if key and len(key) > LONGEST_KEY else Envelope(seconds, key)


def has_shape(z: Any, width: int) -> bool:
    """Whether a field of parsed JSON is a list of `width` integers."""
    return type(z) is list and len(z) == width and set(map(type, z)) == {int}


def check_integers(protocol: Protocol, numbers: Sequence[int]) -> tuple[Ints, Faults]:
    """The `z` of many reports, end to end, as rows, and those that no honest device can send."""
    mechanism = mechanism_of(protocol)
    try:
        reports = np.array(numbers, np.int64)
    except OverflowError:
        reports = np.array(list(map(_integer, numbers)), np.int64)
    reports = reports.reshape(-1, mechanism.width)
    return reports, {why: rows for why, rows in mechanism.faults(reports).items() if rows.any()}


def check_columns(rows: Rows, schema: ReportSchema) -> Reports:
    """The valid reports among rows whose numbers are integers, with the others counted."""
    protocol, columns = schema.protocol, rows.columns
    mechanism = mechanism_of(protocol)
    ours = pc.equal(columns["protocol"], buffers.byte_strings([protocol.fingerprint.encode()])[0])
    has_time = buffers.present(columns["time"])
    seconds = np.where(has_time, buffers.integers(columns["time"]), 0)
    faults = _envelope_faults(
        protocol,
        lacks_version=~buffers.present(columns["format"]),
        version=buffers.integers(columns["format"]),
        is_foreign=~buffers.truths(ours),
        seconds=seconds,
    )
    if schema.timed:
        faults[MISSING_TIME] = ~has_time
    keys, key_faults = read_keys(columns["key"], encoding_known=True)
    z, well_shaped = _as_rows(columns["z"], mechanism.width)
    faults |= {**key_faults, WRONG_SHAPE: ~well_shaped, **mechanism.faults(z)}

    weights = None
    if schema.count:
        counts = buffers.integers(columns["count"])
        is_count = buffers.present(columns["count"]) & (counts >= 1) & (counts <= _MOST_COUNTED)
        weights, faults[BAD_COUNT] = np.where(is_count, counts, 1), ~is_count
    # The product overflows only in rows that are rejected.
    reports = Reports(z, seconds * SECOND if schema.timed else None, keys, weights=weights)
    return usable_rows(reports, list(faults.items()), rows)


def _envelope_faults(
    protocol: Protocol, *, lacks_version: Any, version: Any, is_foreign: Any, seconds: Any
) -> dict[str, Any]:
    """By reason, whether one report has the fault or, given arrays, which reports do."""
    return {
        NOT_A_REPORT: lacks_version,
        OTHER_FORMAT: version != REPORT_FORMAT,
        OTHER_PROTOCOL: is_foreign,
        NOT_SECONDS: seconds >= _LEAST_MILLISECONDS,
        ABSURD_TIME: (seconds < _FIRST_SECOND) | (seconds >= _END_SECOND),
        OFF_GRID: seconds % protocol.granularity != 0,
    }


def _integer(field: Any) -> int:
    return field if type(field) is int and abs(field) < INVALID else INVALID


def _as_rows(lists: pa.Array, width: int) -> tuple[Ints, Mask]:
    """The lists as rows, and which are `width` integers. The others are zeros."""
    fitting = buffers.present(lists) & (buffers.integers(pc.list_value_length(lists)) == width)
    entries = buffers.picked(lists, fitting).flatten()
    found = buffers.integers(entries).reshape(-1, width)
    if fitting.all() and not entries.null_count:
        return found, fitting
    reports = np.zeros((len(lists), width), np.int64)
    reports[fitting] = found
    fitting[fitting.copy()] = buffers.present(entries).reshape(-1, width).all(axis=1)
    return reports, fitting
