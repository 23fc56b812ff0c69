"""Window records as JSON Lines. Anyone may have edited a stored line, so each is checked."""

from __future__ import annotations

import enum
import json
import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import lru_cache, partial
from operator import countOf
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast
from zoneinfo import ZoneInfo

import msgspec
import orjson

from streamldp._core import fields
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import from_micros, parse_time
from streamldp._device.domain import Domain
from streamldp._sums.record import FORMAT, Record


class Total(enum.Enum):
    ALL_KEYS = "all keys"


# Stands for the key of the all-keys total, which is not the null key.
ALL_KEYS = Total.ALL_KEYS
SeriesKey = str | Total | None
Identity = tuple[str | None, SeriesKey]

_LONGEST_LINE = 2**27
_BUFFER = 2**20
_FREE_TEXT = ("key", "privacy", "value_name", "unit")


class Released(NamedTuple):
    """A window on its way out: its record, that record's line, and the line of its sums."""

    record: Record
    line: str
    summary_line: str


def series_key(record: Record) -> SeriesKey:
    return ALL_KEYS if record.get("total") else record["key"]


def identity(record: Record) -> Identity:
    return record["window_end"], series_key(record)


def moment_of(text: str) -> datetime:
    return from_micros(parse_time(text))


def record_line(record: Record) -> str:
    """One line of ASCII JSON, without its line end."""
    # orjson is many times faster than json, but leaves text unescaped and writes NaN as null.
    parts: dict[str, Any] = {**record}
    for name in _FREE_TEXT:
        if text := parts.get(name):
            parts[name] = _escaped(text)
    if record["warnings"]:
        parts["warnings"] = orjson.Fragment(_strict_json(record["warnings"]))
    line = orjson.dumps(parts, option=orjson.OPT_SERIALIZE_NUMPY)
    may_hold_nulls: list[Any] = [parts, *record.get("shares", ()), *record.get("objectives", ())]
    nulls = sum([countOf(each.values(), None) for each in may_hold_nulls])
    if line.isascii() and line.count(b"null") == nulls:
        return line.decode()
    return _strict_json(record)


def read_records(path: str | Path) -> Iterator[Record]:
    """The checked records of an estimates file, in its order."""
    with _opened(path) as file:
        yield from _records(file, path, 1)


def read_latest(path: str | Path, limit: int) -> Iterator[Record]:
    """The last `limit` records, without the cost of parsing the others."""
    with _opened(path) as file:
        starts: deque[tuple[int, int]] = deque(maxlen=limit)
        offset = 0
        for number, line in enumerate(_lines(file), 1):
            if not line.isspace():
                starts.append((offset, number))
            offset += len(line)
        if starts:
            offset, number = starts[0]
            file.seek(offset)
            yield from _records(file, path, number)


def parse_record(line: str | bytes) -> Record:
    record = cast(Record, fields.parse_object(line, "window record", FORMAT))
    try:
        # The result is not used, since it lacks the fields of later releases.
        msgspec.convert(record, Record)
        record_line(record)
    except msgspec.ValidationError as error:
        found = re.search(r"`\$\.(\w+)", str(error)) or re.search(r"`(\w+)`$", str(error))
        raise _damaged(f'The field "{found[1]}"' if found else "A field") from None
    except (ValueError, TypeError):
        raise _damaged("A number") from None
    _check_ranges(record)
    _check_times(record)
    return record


def _check_ranges(record: Record) -> None:
    fields.integer(record["n"], "A record's n", 0, 2**63 - 1)
    low, high = fields.sequence(record["range"], "A record's range", 2, 2)
    Domain(low, high, record["scale"], record.get("resolution"))
    slack = (high - low) * 1e-6
    floor = max(low - slack, low / 2) if record["scale"] == "log" else low - slack
    places = [each["t"] for each in record["points"]] + [e["t"] for e in record.get("steps", ())]
    if places and not floor <= min(places) <= max(places) <= high + slack:
        raise _damaged('The field "points" or "steps"')
    if "reader_privacy" in record and record["reader_privacy"]["epsilon"] < 0:
        raise _damaged('The field "reader_privacy"')


def _check_times(record: Record) -> None:
    try:
        zone = ZoneInfo(record["timezone"])
    except (KeyError, ValueError, OSError):
        raise _damaged('The field "timezone"') from None

    def local(text: str | None, name: str) -> datetime:
        try:
            (moment := moment_of(text or "")).astimezone(zone)
        except (ValueError, TypeError, OverflowError):
            raise _damaged(f'The field "{name}"') from None
        return moment

    start, end = record["window_start"], record["window_end"]
    if (start, end) != (None, None) and local(start, "window_start") >= local(end, "window_end"):
        raise _damaged('The field "window_end"')
    if "drift" in record:
        local(record["drift"]["since"], "drift")
    for objective in record.get("objectives", ()):
        if objective["since"] is not None:
            local(objective["since"], "objectives")


def _damaged(what: str) -> StreamLDPError:
    return StreamLDPError(f"{what} is missing or damaged. Pass estimates as streamldp wrote them.")


_strict_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


# The same statement stands in every record, and keys come back in every window.
@lru_cache(maxsize=2**14)
def _escaped(text: str) -> orjson.Fragment:
    return orjson.Fragment(json.dumps(text))


@contextmanager
def _opened(path: str | Path) -> Iterator[BinaryIO]:
    try:
        with open(path, "rb", buffering=_BUFFER) as file:
            yield file
    except OSError as error:
        raise StreamLDPError(
            f"Cannot read {path}: {error.strerror or error}. "
            "Pass the folder of --out, or a file saved from --format jsonl."
        ) from None


def _lines(file: BinaryIO) -> Iterator[bytes]:
    return iter(partial(file.readline, _LONGEST_LINE), b"")


def _records(file: BinaryIO, path: str | Path, first: int) -> Iterator[Record]:
    for number, line in enumerate(_lines(file), first):
        if not line.isspace():
            try:
                yield parse_record(line)
            except StreamLDPError as error:
                raise StreamLDPError(f"{path}, line {number}: {error}") from None
