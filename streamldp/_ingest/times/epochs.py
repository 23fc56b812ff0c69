"""Times written as numbers."""

from __future__ import annotations

import time
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamldp._core.arrays import Ints, Mask
from streamldp._core.times import DAY, EARLIEST, LATEST, OUT_OF_RANGE, SECOND
from streamldp._formats.rows import Faults, Remark
from streamldp._ingest.conventions import ALONE, OPEN_EPOCH, UNUSED, Conventions
from streamldp._ingest.schema import EXCEL, FILETIME, TICKS
from streamldp._ingest.times.zones import from_local

OTHER_UNIT = "time is a number unlike the rest (see --time-format)"
OTHER_EPOCH = Remark(
    "Times are numbers that, counted from 1970, fall before 2000 or over a year from now. If they "
    "count from another day, as Apple's and NTP's do, convert them. If not, pass --time-format."
)

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# A number reveals its unit if that puts it in the years 1990 to 2099.
_REVEALING_SECONDS = (631_152_000, 4_102_444_800)
# Under a unit that was inferred, a number outside 1973 to 5138 is probably in another one.
_CREDIBLE_SECONDS = (10**8, 10**11)
_EXCEL_DAY_OF_EPOCH = 25_569
_TICKS_AT_EPOCH = {TICKS: 621_355_968 * 10**9, FILETIME: 116_444_736 * 10**9}
# The .NET ticks of 2100. Those of this century, taken for nanoseconds, would all be in 1990.
_LAST_TICKS = 662_380_416 * 10**9
_SECOND_OF_2000, _YEAR_SECONDS = 946_684_800, 366 * 86_400


def read_epochs(numbers: NDArray[Any], conventions: Conventions) -> tuple[Ints, Faults]:
    """Microseconds for int64 or float64 numbers."""
    if conventions.time_format == EXCEL:
        days = np.clip(numbers.astype(np.float64), -1e9, 1e9) - _EXCEL_DAY_OF_EPOCH
        # Spreadsheets keep milliseconds, and the rest of the fraction is rounding error.
        clock, faults = scaled(np.rint(days * (DAY // 1000)), "ms")
        return from_local(clock, conventions.timezone), faults
    if conventions.time_format in _TICKS_AT_EPOCH:
        since = np.maximum(numbers, 0) - _TICKS_AT_EPOCH[conventions.time_format]
        times, faults = scaled(since // 10, "us")
        is_local = conventions.time_format == TICKS  # A DateTime has no zone.
        return from_local(times, conventions.timezone) if is_local else times, faults
    if conventions.time_format is not None:
        return scaled(numbers, conventions.time_format)
    if conventions.epoch in _PER_SECOND:
        low, high = (end * _PER_SECOND[conventions.epoch] for end in _CREDIBLE_SECONDS)
        times, faults = _scaled_within(numbers, conventions.epoch, low, high, OTHER_UNIT)
        middle = times[len(times) // 2] // SECOND if len(times) else 0
        if middle and not _SECOND_OF_2000 <= middle < time.time() + _YEAR_SECONDS:
            faults[OTHER_EPOCH] = np.ones(len(times), bool)
        return times, faults

    times = np.zeros(len(numbers), np.int64)
    unread = np.ones(len(numbers), bool)
    if conventions.epoch == ALONE:
        for unit in _PER_SECOND:
            if unread.any() and (rows := _reveals(numbers, unit)).any():
                times[rows] = scaled(numbers[rows], unit)[0]
                unread &= ~rows
    return times, {OTHER_UNIT if conventions.epoch == UNUSED else OPEN_EPOCH: unread}


def scaled(numbers: NDArray[Any], unit: str) -> tuple[Ints, Faults]:
    """Microseconds for numbers in a known unit."""
    low, high = (end // SECOND * _PER_SECOND[unit] for end in (EARLIEST, LATEST))
    return _scaled_within(numbers, unit, low, high, OUT_OF_RANGE)


def unit_votes(numbers: NDArray[Any]) -> Counter[str]:
    """Numbers by the unit that they reveal, or as "unclear"."""
    votes = Counter({unit: int(_reveals(numbers, unit).sum()) for unit in _PER_SECOND})
    votes["unclear"] = int(np.isfinite(numbers).sum()) - votes.total()
    return votes


def _scaled_within(
    numbers: NDArray[Any], unit: str, low: int, high: int, reason: str
) -> tuple[Ints, Faults]:
    faults = {}
    if len(numbers) and not low <= numbers.min().item() <= numbers.max().item() < high:
        inside = (numbers >= low) & (numbers < high)
        numbers = np.where(inside, numbers, 0)
        faults[reason] = ~inside
    if numbers.dtype.kind == "f":
        return np.rint(numbers * (SECOND / _PER_SECOND[unit])).astype(np.int64), faults
    if unit == "ns":
        return numbers // 1000, faults
    return numbers if unit == "us" else numbers * (SECOND // _PER_SECOND[unit]), faults


def _reveals(numbers: NDArray[Any], unit: str) -> Mask:
    low, high = (end * _PER_SECOND[unit] for end in _REVEALING_SECONDS)
    revealing = (numbers >= low) & (numbers < high)
    if unit == "ns":
        revealing &= numbers >= _LAST_TICKS
    if unit == "s":
        # 2026030109 is a second in 2034, or nine o'clock on 1 March 2026.
        digits = np.where(revealing, numbers, 0).astype(np.int64)
        month, day, hour = digits // 10**4 % 100, digits // 100 % 100, digits % 100
        is_date = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (hour < 24)
        revealing &= ~(is_date & (digits // 10**8 == 20))
    return revealing
