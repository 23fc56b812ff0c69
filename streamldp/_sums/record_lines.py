"""Window records as JSON Lines."""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import lru_cache, partial
from operator import countOf
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import orjson

from streamldp._core import fields
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import from_micros, parse_time
from streamldp._sums.record import FORMAT, Record
from streamldp._sums.record_checks import checked_record

Identity = tuple[str | None, str | None]

_LONGEST_LINE = 2**27
_BUFFER = 2**20
_FREE_TEXT = ("key", "privacy", "value_name", "unit")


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
    # orjson is many times faster than json, but leaves text unescaped and writes NaN as null.
    parts: dict[str, Any] = {**record}
    for name in _FREE_TEXT:
        if text := parts.get(name):
            parts[name] = _escaped(text)
    if record["warnings"]:
        parts["warnings"] = orjson.Fragment(_strict_json(record["warnings"]))
    line = orjson.dumps(parts, option=orjson.OPT_SERIALIZE_NUMPY)
    if line.isascii() and line.count(b"null") == countOf(parts.values(), None):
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
    return checked_record(fields.parse_object(line, "window record", FORMAT))


def _strict_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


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
