"""The time column, or a date and a clock in several, as microseconds since the epoch."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streamldp._core.arrays import Ints, Mask
from streamldp._core.times import DAY, EARLIEST, LATEST, MISSING_TIME
from streamldp._formats import buffers
from streamldp._formats.rows import Columns, Faults, Remark, add_faults
from streamldp._ingest.conventions import UNUSED, Conventions
from streamldp._ingest.numbers.durations import holds_durations, typed_durations
from streamldp._ingest.numbers.text import MISSING_WORDS
from streamldp._ingest.schema import NUMERIC_TIMES, columns_of
from streamldp._ingest.times.dates import UNREADABLE, date_votes, read_dates, read_patterned
from streamldp._ingest.times.epochs import OUT_OF_RANGE, read_epochs, scaled, unit_votes
from streamldp._ingest.times.zones import from_local

NAME_THE_FORMAT = Remark(
    "Some times could not be read. If they all have one form, give it with --time-format and a "
    "strptime pattern, such as '%d/%m/%Y %H:%M'."
)

# One bad cell fails a whole Arrow cast, so these match only what is sure to convert.
_DAY = (
    r"(?:19|20|21)\d\d-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])"
    r"|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)"
)
_CLOCK = r"[T ](?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d{1,9})?)?"
_WITH_OFFSET = rf"^{_DAY}{_CLOCK}(?:Z|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?)$"
_WITHOUT_OFFSET = rf"^{_DAY}(?:{_CLOCK})?$"
_INTEGER = r"^-?[1-8]?\d{1,18}$"
_FRACTIONAL = r"^-?\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?$"
_NOTHING = f"^(?:{'|'.join(map(re.escape, MISSING_WORDS))})$"
_FORMS = [
    (_WITH_OFFSET, pa.timestamp("ns", "UTC")),
    (_WITHOUT_OFFSET, pa.timestamp("ns")),
    (_INTEGER, pa.int64()),
    (_FRACTIONAL, pa.float64()),
    (_NOTHING, pa.null()),
]
# PowerShell 5 and older .NET write this in JSON. The number is UTC whatever the offset.
_DOTNET_DATE = r"^/Date\((-?\d+)(?:[+-]\d{4})?\)/$"
_FINER_THAN_MICROSECONDS = re.compile(r"\.\d{7}")


def likely_type(cell: bytes, text: bytes, conventions: Conventions) -> pa.DataType:
    """The type to try for a whole column, judged by one cell. `text` holds all of them."""
    first = cell.decode("ascii", "replace")
    if _pattern(conventions) is None and not _FINER_THAN_MICROSECONDS.search(first):
        if re.match(_WITH_OFFSET, first):
            return pa.timestamp("us", "UTC")
        if re.match(_WITHOUT_OFFSET, first):
            return pa.timestamp("us")
        # Arrow would accept hexadecimal. The search for one byte is far quicker than for two.
        if re.match(_INTEGER, first) and not any(
            x in text and b"0" + x in text for x in (b"x", b"X")
        ):
            return pa.int64()
    return pa.binary()


def holds_times(kind: pa.DataType) -> bool:
    is_plain = buffers.is_text(kind) or buffers.is_number(kind)
    return is_plain or _is_calendar(kind) or holds_durations(kind)


def read_times(columns: Columns, conventions: Conventions) -> tuple[Ints, Faults]:
    pattern = _pattern(conventions)
    column = buffers.plain(time_column(columns, tidy=pattern is None))
    if buffers.is_text(column.type) or (pattern and buffers.is_number(column.type)):
        times, faults = _from_text(column, conventions)
    else:
        times, faults = _from_typed(column, conventions)
    if len(times) and not EARLIEST <= times.min() <= times.max() < LATEST:
        outside = (times < EARLIEST) | (times >= LATEST)
        faults[OUT_OF_RANGE] = outside | faults.get(OUT_OF_RANGE, False)
    if UNREADABLE in faults:
        faults[NAME_THE_FORMAT] = faults[UNREADABLE]
    return times, faults


def time_votes(columns: Columns) -> Counter[str]:
    """The votes of numbers on their unit, and of dates on their order."""
    column = buffers.plain(time_column(columns))
    is_text = buffers.is_text(column.type)
    pieces = [piece for _, piece in _by_form(buffers.trimmed(column))] if is_text else [column]
    votes: Counter[str] = Counter()
    for piece in pieces:
        if _is_calendar(piece.type):
            votes[UNUSED] += len(piece) - piece.null_count
        elif buffers.is_number(piece.type):
            votes += unit_votes(_numbers(piece)[buffers.present(piece)])
        elif buffers.is_text(piece.type):
            votes += date_votes(piece)
    return votes


def _from_text(column: pa.Array, conventions: Conventions) -> tuple[Ints, Faults]:
    cells = buffers.trimmed(column)
    if pattern := _pattern(conventions):
        times, faults = read_patterned(cells, pattern, conventions)
        return times, {MISSING_TIME: buffers.matching(cells, _NOTHING), **faults}
    kind = likely_type(buffers.joined(cells[:1]), buffers.joined(cells), conventions)
    if kind != pa.binary():
        with suppress(pa.ArrowInvalid):
            return _from_typed(cells.cast(kind), conventions)

    times, faults = np.zeros(len(cells), np.int64), {}
    for rows, piece in _by_form(cells):
        reader = read_dates if buffers.is_text(piece.type) else _from_typed
        times[rows], found = reader(piece, conventions)
        add_faults(faults, found, rows)
    return times, faults


def _by_form(cells: pa.Array) -> Iterator[tuple[Mask, pa.Array]]:
    """The cells of each plain form, converted, and last the rest as text."""
    left = np.ones(len(cells), bool)
    if b"(" in buffers.joined(cells):
        cells = buffers.replaced(cells, _DOTNET_DATE, r"\1")
    for pattern, kind in _FORMS:
        if (found := buffers.matching(cells, pattern)).any():
            rows = left.copy()
            rows[left] = found
            yield rows, _converted(buffers.picked(cells, found), kind)
            cells, left = buffers.picked(cells, ~found), left & ~rows
            if len(cells) == 0:
                return
    if len(cells):
        yield left, cells


def _converted(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    if kind == pa.null():
        return pa.nulls(len(cells))
    return (pc.replace_substring(cells, ",", ".") if kind == pa.float64() else cells).cast(kind)


def _from_typed(column: pa.Array, conventions: Conventions) -> tuple[Ints, Faults]:
    kind = column.type
    if buffers.is_number(kind):
        times, faults = read_epochs(_numbers(column), conventions)
    elif _is_calendar(kind):
        if pa.types.is_timestamp(kind):
            times, faults = scaled(buffers.view(column, np.int64), kind.unit)
        else:
            times, faults = scaled(buffers.view(column.cast(pa.date64()), np.int64), "ms")
        if getattr(kind, "tz", None) is None:
            times = from_local(times, conventions.timezone)
    else:
        times, faults = np.zeros(len(column), np.int64), {UNREADABLE: buffers.present(column)}
    absent = ~buffers.present(column) if column.null_count else None
    if pa.types.is_floating(kind):
        absent = np.isnan(buffers.floats(column)) | ~buffers.present(column)
    return times, faults if absent is None else {MISSING_TIME: absent, **faults}


def _numbers(column: pa.Array) -> NDArray[Any]:
    return buffers.integers(column) if pa.types.is_integer(column.type) else buffers.floats(column)


def _is_calendar(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind))


def _pattern(conventions: Conventions) -> str | None:
    return None if conventions.time_format in NUMERIC_TIMES else conventions.time_format


_CLOCK_ALONE = r"^\d\d?:\d\d"
# Spreadsheets and databases fill up a date with midnight, and a clock with their first day.
_MIDNIGHT = r"[ T](?:00?:00(?::00(?:\.0+)?)?|12:00(?::00)? ?(?i:am))Z?$"
_FIRST_DAY = r"^\S*(?:1899|1900|1904|1970|0001)\S*[ T](\d\d?:\d\d)"


def time_column(columns: Columns, tidy: bool = True) -> pa.Array:
    """The time columns with spaces between them, or null where one is empty.

    Without `tidy` they stay as they are written, for a pattern of the user's.
    """
    parts = columns_of("time", columns)
    if len(parts) == 1:
        return parts[0]
    cells = [buffers.trimmed(_as_clock(buffers.plain(part))).view(pa.binary()) for part in parts]
    whole = np.logical_and.reduce([buffers.lengths(part) > 0 for part in cells])
    if tidy:
        date, clock = cells[:2]
        if buffers.matching(date, _CLOCK_ALONE).sum() > buffers.matching(clock, _CLOCK_ALONE).sum():
            date, clock = clock, date
        cells[:2] = (
            buffers.replaced(date, _MIDNIGHT, ""),
            buffers.replaced(clock, _FIRST_DAY, r"\1"),
        )
    space, nothing = buffers.byte_strings([b" ", None])
    return pc.if_else(buffers.to_arrow(whole), pc.binary_join_element_wise(*cells, space), nothing)


def _as_clock(column: pa.Array) -> pa.Array:
    """Database drivers hand over a time of day as the duration since midnight."""
    if not pa.types.is_duration(column.type):
        return column
    ticks = typed_durations(column, "us")
    valid = buffers.present(column) & (ticks >= 0) & (ticks < DAY)
    return buffers.to_arrow(np.where(valid, ticks, 0).astype(np.int64), valid).view(pa.time64("us"))
