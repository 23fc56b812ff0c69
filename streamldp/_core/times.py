"""Instants and durations, as integer microseconds."""

import re
from datetime import date, datetime, timedelta, timezone

from streamldp._core.errors import StreamLDPError

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

UNIT_LENGTHS = {"ms": 1_000, "s": SECOND, "m": MINUTE, "h": HOUR, "d": DAY, "w": 7 * DAY}

# Event times lie in these years, so that the longest window around one is still a date.
EARLIEST, LATEST = ((date(year, 1, 1) - date(1970, 1, 1)).days * DAY for year in (200, 9800))
OUT_OF_RANGE = "time is outside the years 200 to 9799"
MISSING_TIME = "missing time"

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_SPELLINGS = {"min": "m", "sec": "s", "y": "y", "mo": "mo"} | {unit: unit for unit in UNIT_LENGTHS}


def split_duration(text: str, option: str) -> tuple[int, str]:
    """'90m' as (90, 'm'). Years come back as months."""
    match = re.fullmatch(r"([0-9]{1,9})\s*([a-z]+)", str(text).strip())
    if match is None or match[2] not in _SPELLINGS:
        raise StreamLDPError(
            f"{option} needs a whole number and a unit, such as 500ms, 10s, 5m, 1h, 1d, 1w or 1mo."
        )
    count, unit = int(match[1]), _SPELLINGS[match[2]]
    return (12 * count, "mo") if unit == "y" else (count, unit)


def parse_duration(text: str, option: str) -> int:
    count, unit = (0, "s") if text == "0" else split_duration(text, option)
    if unit == "mo":
        raise StreamLDPError(f"{option} cannot be in months, whose lengths differ. Use days.")
    return count * UNIT_LENGTHS[unit]


def to_micros(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def from_micros(micros: int) -> datetime:
    return _EPOCH + timedelta(microseconds=micros)


def format_time(micros: int) -> str:
    return from_micros(micros).isoformat().replace("+00:00", "Z")


def parse_time(text: str) -> int:
    """The inverse of `format_time`."""
    return to_micros(datetime.fromisoformat(text.replace("Z", "+00:00")))
