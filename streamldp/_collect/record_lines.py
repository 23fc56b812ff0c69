"""Window records as JSON Lines."""

from __future__ import annotations

import json
import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from zoneinfo import ZoneInfo

import orjson

from streamldp._collect.record import FORMAT, Record
from streamldp._core import fields
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import from_micros, parse_time
from streamldp._device.domain import Domain

Identity = tuple[str | None, str | None]

_LONGEST_LINE = 2**27
_BUFFER = 2**20
_OPTIONAL_TEXT = (str, type(None))
_TYPES: dict[str, tuple[type, ...]] = {
    "window_start": _OPTIONAL_TEXT,
    "window_end": _OPTIONAL_TEXT,
    "key": _OPTIONAL_TEXT,
    "final": (bool,),
    "cumulative": (bool,),
    "protocol": (str,),
    "mechanism": (str,),
    "estimator": (str,),
    "scale": (str,),
    "value_name": _OPTIONAL_TEXT,
    "timezone": (str,),
    "privacy": (str,),
    "change": (dict, type(None)),
    "points": (list,),
    "warnings": (list,),
}
_INTERVAL = ("value", "lower", "upper")


class Released(NamedTuple):
    """A window on its way out: its record, that record's line, and the line of its sums."""

    record: Record
    line: str
    summary_line: str


def identity(record: Record) -> Identity:
    return record["window_end"], record["key"]


def moment_of(text: str) -> datetime:
    return from_micros(parse_time(text))


def record_line(record: Record) -> str:
    """One line of ASCII JSON, without its line end."""
    # The points are nearly all of a record, and orjson spells floats many times faster. It cannot
    # write the rest, because it does not escape text to ASCII.
    points = orjson.dumps(record["points"], option=orjson.OPT_SERIALIZE_NUMPY).decode()
    if "null" in points:
        raise ValueError("A point is not finite, so it has no JSON.")
    rest = json.dumps({**record, "points": 0}, separators=(",", ":"), allow_nan=False)
    return rest.replace('"points":0', f'"points":{points}', 1)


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


def parse_record(line: bytes) -> Record:
    record = fields.parse_object(line, "window record", FORMAT)
    for name, types in _TYPES.items():
        if not isinstance(record.get(name, ...), types):
            raise _damaged(name)
    fields.integer(record.get("n"), "A record's n", 0, 2**63 - 1)
    fields.number(record.get("alpha"), "A record's alpha")
    low, high = fields.sequence(record.get("range"), "A record's range", 2, 2)
    Domain(low, high, record["scale"])
    _check_times(record)
    _check_estimates(record)
    return record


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


def _damaged(name: str) -> StreamLDPError:
    return StreamLDPError(
        f'The field "{name}" is missing or damaged. Pass estimates as streamldp wrote them.'
    )


def _check_times(record: Record) -> None:
    try:
        zone = ZoneInfo(record["timezone"])
    except (KeyError, ValueError, OSError):
        raise _damaged("timezone") from None
    ends = record["window_start"], record["window_end"]
    try:
        if ends == (None, None):
            return
        start, end = (moment_of(text or "") for text in ends)
        if start < end and start.astimezone(zone) and end.astimezone(zone):
            return
    except (ValueError, TypeError, OverflowError):
        pass
    raise _damaged("window_end")


def _check_estimates(record: Record) -> None:
    points = record["points"]
    _check_numbers("points", points, ("t", "density", "lower", "upper"), ("truth", "tuning"))
    low, high = record["range"]
    slack = (high - low) * 1e-6
    floor = max(low - slack, low / 2) if record["scale"] == "log" else low - slack
    if not points or not all(floor <= point["t"] <= high + slack for point in points):
        raise _damaged("points")
    _check_numbers("quantiles", record.get("quantiles", []), ("q", *_INTERVAL), ("truth",))
    _check_numbers("shares", record.get("shares", []), ("from", "to", *_INTERVAL))
    for name in ("mean", "below", "above"):
        if name in record:
            _check_numbers(name, [record[name]], _INTERVAL)
    if record["change"] is not None:
        _check_numbers("change", [record["change"]], ("p_value", "changed"))
    for warning in record["warnings"]:
        if not isinstance(warning, dict) or not all(
            isinstance(warning.get(name), str) for name in ("code", "message")
        ):
            raise _damaged("warnings")


def _check_numbers(
    name: str, entries: Any, required: tuple[str, ...], optional: tuple[str, ...] = ()
) -> None:
    try:
        numbers = [entry[field] for entry in entries for field in required]
        numbers += [entry[field] for entry in entries for field in optional if field in entry]
        if isinstance(entries, list) and all(map(math.isfinite, numbers)):
            return
    except (KeyError, TypeError, OverflowError):
        pass
    raise _damaged(name)
