"""Dates and times as people and spreadsheets spell them."""

from __future__ import annotations

from collections import Counter
from datetime import datetime, timedelta, timezone

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamldp._core.arrays import Ints, Mask
from streamldp._core.times import DAY, MINUTE, SECOND
from streamldp._formats import buffers
from streamldp._formats.rows import Faults, Remark
from streamldp._ingest.conventions import NEEDS_YEAR, OPEN_DATE_ORDER, UNUSED, Conventions
from streamldp._ingest.schema import RECENT, has_year
from streamldp._ingest.times.zones import from_local, microseconds

UNREADABLE = "unreadable time"
OTHER_ORDER = "date is in another order than the rest (see --date-order)"
NEW_YEAR = Remark(
    "Dates without a year run from December into January, and --year put them all in one year. "
    "Give the first month instead, as in --year 2025-12."
)

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, 9)
}
# Two-digit years are 1969 to 2068, as in strptime.
_FIRST_SHORT_YEAR = 69
# Stands in for a missing year. It is a leap year, so that it has every date.
_ANY_YEAR = 2000

_BREAK = r"(?:st|nd|rd|th)?(?:[-/]|[.,] ?| )"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DATE = (
    rf"^{_WEEKDAY}"
    rf"(?P<first>\d{{1,4}}|[a-z]{{3,9}}){_BREAK}(?P<middle>\d\d?|[a-z]{{3,9}}){_BREAK}"
    r"(?P<last>\d{4}|\d\d?)\.?"
    r"(?:(?:[t:_]|,? +(?:(?:at|@|-) )?|@)(?P<hour>\d\d?)"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,6})\d*)?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?P<utc>z|utc|gmt))?"
    r"(?: ?(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>\d\d))?"
    r"(?: [a-z]{3,5}| \(.*\)|\[.*\])?)?)?$"
)
# Other forms, and how to write them as `_DATE` does.
_REWRITES = {
    "[ \u00a0\u202f]{2,}|[\u00a0\u202f]": " ",
    r"^\[(.*)\]$": r"\1",
    r"^(\d{4})-?(\d\d)-?(\d\d)[t ](\d\d):?(\d\d):?(\d\d)": r"\1-\2-\3t\4:\5:\6",
    # A month stands for its first day.
    r"^(\d{4})-(\d\d)$": r"\1-\2-01",
    # C's ctime and the date command put the year after the clock.
    rf"^{_WEEKDAY}([a-z]+ \d\d?) (\d\d?:\d\d.*) (\d{{4}})$": r"\1 \3 \2",
    # The logs of Kubernetes and glog, which start with the level.
    r"^[iwef]?(\d\d)(\d\d) (\d\d:\d\d:\d\d)": r"\1/\2 \3",
}
_YEARLESS = (
    rf"^{_WEEKDAY}(\d\d?|[a-z]{{3,9}}){_BREAK}(\d\d?|[a-z]{{3,9}})(?:st|nd|rd|th|\.)?"
    r"(?:(?:t|,? (?:at )?)(\d\d?(?::\d\d.*| ?[ap]\.?m\.?)))?$"
)


class _Fields:
    """The fields of each distinct text. One that is no date has only empty fields."""

    def __init__(self, cells: pa.Array):
        self.codes, texts = buffers.distinct(cells)
        texts = pc.ascii_lower(texts)
        for pattern, rewritten in _REWRITES.items():
            texts = buffers.replaced(texts, pattern, rewritten)
        self.yearless = buffers.matching(texts, _YEARLESS)
        if self.yearless.any():
            dated = pc.replace_substring_regex(texts, _YEARLESS, rf"\1/\2/{_ANY_YEAR} \3")
            texts = pc.ascii_rtrim_whitespace(dated)
        found = pc.extract_regex(texts, _DATE)
        self._texts = {
            field.name: buffers.trimmed(piece)
            for field, piece in zip(found.type, found.flatten(), strict=True)
        }

    def length(self, name: str) -> Ints:
        return buffers.lengths(self._texts[name])

    def has(self, name: str, pattern: str) -> Mask:
        return buffers.matching(self._texts[name], pattern)

    def number(self, name: str) -> Ints:
        """The field as a number, or 0."""
        digits = self.has(name, r"^\d")
        numbers = np.zeros(len(digits), np.int64)
        numbers[digits] = buffers.integers(buffers.picked(self._texts[name], digits))
        return numbers

    def month(self, name: str) -> Ints:
        """The month that the field names, or 0."""
        codes, words = buffers.distinct(self._texts[name])
        return np.array([_MONTHS.get(word, 0) for word in words.to_pylist()], np.int64)[codes]


class _Dates:
    """Days since the epoch when the day is written before the month, and when after it."""

    def __init__(self, fields: _Fields, given_year: int | str | None = None):
        first, middle, last = (fields.number(name) for name in ("first", "middle", "last"))
        first_named, middle_named = fields.month("first"), fields.month("middle")
        year_first = fields.has("first", r"^\d{4}$")
        self.short_year = ~year_first & (fields.length("last") == 2)
        self.needs_order = ~year_first & (first > 0) & (middle > 0)

        century = np.where(last < _FIRST_SHORT_YEAR, 2000, 1900) * self.short_year
        year = np.where(year_first, first, (last + century) * (fields.length("last") > 1))

        def days(month: Ints, day: Ints) -> tuple[Ints, Mask]:
            return _days(np.where(fields.yearless, _years(month, given_year), year), month, day)

        self.dmy, self.is_dmy = days(middle + middle_named, np.where(year_first, last, first))
        self.mdy, self.is_mdy = days(first + first_named, middle)


def read_dates(cells: pa.Array, conventions: Conventions) -> tuple[Ints, Faults]:
    fields = _Fields(cells)
    dates = _Dates(fields, conventions.year)
    clock, valid = _time_of_day(fields)
    valid &= dates.is_dmy | dates.is_mdy
    month_first = np.where(dates.needs_order, conventions.date_order == "mdy", dates.is_mdy)
    clock += np.where(month_first, dates.mdy, dates.dmy) * DAY

    hours, minutes = fields.number("zone_hours"), fields.number("zone_minutes")
    valid &= (hours < 24) & (minutes < 60)
    times = clock - np.where(fields.has("sign", "-"), -1, 1) * (hours * 60 + minutes) * MINUTE
    local = valid & (fields.length("sign") + fields.length("utc") == 0)
    times[local] = from_local(clock[local], conventions.timezone)
    times[~valid] = 0

    faults = {UNREADABLE: ~valid}
    if conventions.year is None:
        faults[NEEDS_YEAR] = valid & fields.yearless
    if conventions.date_order is None:
        faults[OPEN_DATE_ORDER] = valid & dates.needs_order
    elif conventions.date_order == UNUSED:
        faults[OTHER_ORDER] = valid & dates.needs_order
    else:
        faults[OTHER_ORDER] = valid & ~np.where(month_first, dates.is_mdy, dates.is_dmy)
    found = {reason: rows[fields.codes] for reason, rows in faults.items()}
    if conventions.year is not None and fields.yearless.any():
        read = fields.yearless & ~np.logical_or.reduce(list(faults.values()))
        found[NEW_YEAR] = _new_years(clock[fields.codes], read[fields.codes])
    return times[fields.codes], found


def date_votes(cells: pa.Array) -> Counter[str]:
    """Dates that can only be "dmy" or "mdy", those that can be "either", and all others."""
    fields = _Fields(cells)
    dates = _Dates(fields)
    valid = dates.is_dmy | dates.is_mdy
    # 13/03/26 might be year, month and day.
    dmy = dates.needs_order & dates.is_dmy & ~dates.is_mdy & ~dates.short_year
    mdy = dates.needs_order & dates.is_mdy & ~dates.is_dmy
    kinds = {
        "dmy": dmy,
        "mdy": mdy,
        "either": valid & dates.needs_order & ~dmy & ~mdy,
        UNUSED: valid & ~dates.needs_order,
    }
    return Counter({kind: int(rows[fields.codes].sum()) for kind, rows in kinds.items()})


def read_patterned(cells: pa.Array, pattern: str, conventions: Conventions) -> tuple[Ints, Faults]:
    """Times by Python's strptime: Arrow's has no %f, and differs between platforms."""
    codes, texts = buffers.distinct(cells.view(pa.binary()))
    times: Ints = np.zeros(len(texts), np.int64)
    valid = np.zeros(len(texts), bool)
    for index, text in enumerate(texts.to_pylist()):
        try:
            time = _parsed(text.decode(), pattern, conventions.year)
            times[index] = microseconds(
                time.replace(tzinfo=None) - (time.utcoffset() or timedelta())
            )
        except (ValueError, OverflowError):
            continue
        valid[index] = True
    if "%z" not in pattern:
        times = from_local(times, conventions.timezone)
    faults = {UNREADABLE: ~valid[codes]}
    if not has_year(pattern):
        faults[NEW_YEAR] = _new_years(times[codes], valid[codes])
    return times[codes], faults


def _parsed(text: str, pattern: str, year: int | str | None) -> datetime:
    if has_year(pattern):
        return datetime.strptime(text, pattern)
    time = datetime.strptime(f"{_ANY_YEAR} {text}", f"%Y {pattern}")
    return time.replace(year=int(_years(np.array(time.month), year)))


def _years(months: Ints, given: int | str | None) -> Ints:
    """The year of each month, among the twelve months that --year names."""
    if given == RECENT:
        # A day ahead, since the log's zone may be in the next month already.
        last = datetime.now(timezone.utc) + timedelta(days=1)
        return last.year - (months > last.month)
    year, _, first_month = str(given or _ANY_YEAR).partition("-")
    return int(year) + (months < int(first_month or 1))


def _new_years(times: Ints, among: Mask) -> Mask:
    """The rows at which time jumps back by most of a year."""
    jumps = np.zeros(len(times), bool)
    jumps[np.flatnonzero(among)[1:]] = np.diff(times[among]) < -300 * DAY
    return jumps


def _days(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Mask]:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (year > 0) & (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return days.astype(np.int64), valid


def _time_of_day(fields: _Fields) -> tuple[Ints, Mask]:
    hour, minute, second = (fields.number(name) for name in ("hour", "minute", "second"))
    twelve_hour = fields.length("half") > 0
    valid = (minute < 60) & (second <= 60) & (~twelve_hour | (hour <= 12))
    hour = np.where(twelve_hour, hour % 12 + 12 * fields.has("half", "p"), hour)
    fraction = fields.number("fraction") * 10 ** (6 - fields.length("fraction"))
    # A leap second stays in its minute, and 24:00 is the end of the day.
    clock = (hour * 60 + minute) * MINUTE + np.minimum(second, 59) * SECOND + fraction
    return clock, valid & (clock <= DAY)
