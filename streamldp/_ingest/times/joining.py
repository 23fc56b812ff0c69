"""A time that is spread over several columns, such as a date and a clock, as one."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamldp._core.times import DAY
from streamldp._formats import buffers
from streamldp._formats.rows import Columns
from streamldp._ingest.numbers.durations import typed_durations
from streamldp._ingest.schema import columns_of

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
