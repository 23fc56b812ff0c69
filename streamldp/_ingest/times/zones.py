"""Times on a local clock as instants."""

from __future__ import annotations

from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from streamldp._core.arrays import Ints
from streamldp._core.times import DAY, EARLIEST, LATEST, MINUTE
from streamldp._formats import buffers

_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)


def microseconds(clock: datetime) -> int:
    """From the epoch to a time without a zone."""
    return (clock - _EPOCH) // _MICROSECOND


def from_local(clock: Ints, zone: str) -> Ints:
    """Instants for clock readings. Where clocks change, the offset before the change applies.

    Arrow's assume_timezone is not used because it knows no daylight saving after 2037.
    """
    if zone == "UTC" or len(clock) == 0:
        return clock
    bounded = np.clip(clock, EARLIEST, LATEST)
    codes, days = _distinct(bounded // DAY)
    at_start = np.array([_offset(day * DAY, zone) for day in days])
    changing = at_start != [_offset((day + 1) * DAY, zone) for day in days]
    offsets = at_start[codes]
    if changing.any():
        rows = changing[codes]
        codes, minutes = _distinct(bounded[rows] // MINUTE)
        offsets[rows] = np.array([_offset(minute * MINUTE, zone) for minute in minutes])[codes]
    return np.where(bounded == clock, clock - offsets, clock)


def _distinct(numbers: Ints) -> tuple[Ints, list[int]]:
    codes, entries = buffers.distinct(buffers.to_arrow(numbers))
    return codes, entries.to_pylist()


@lru_cache(maxsize=2**15)
def _offset(clock: int, zone: str) -> int:
    offset = ZoneInfo(zone).utcoffset(_EPOCH + clock * _MICROSECOND)
    return (offset or timedelta()) // _MICROSECOND
