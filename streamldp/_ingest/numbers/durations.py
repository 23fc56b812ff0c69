"""Durations as nanoseconds: 1.2s, 1m30s, PT1M30S and 00:01:30, or Arrow's own types."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamldp._core.arrays import Floats, Mask
from streamldp._formats import buffers
from streamldp._ingest.numbers.text import (
    EXPONENT,
    LONGEST_NUMBER,
    UNREAD,
    Readings,
    as_number,
)

_SECOND = 1e9
_LENGTHS = {
    name: length
    for names, length in {
        "ns nsec nano nanosecond": 1.0,
        "us µs μs usec µsec μsec micro microsecond": 1e3,
        "ms msec milli millisecond": 1e6,
        "s sec second": _SECOND,
        "m min minute": 60 * _SECOND,
        "h hr hour": 3600 * _SECOND,
        "d day": 86_400 * _SECOND,
        "w wk week": 7 * 86_400 * _SECOND,
    }.items()
    for singular in names.split()
    for name in (
        [singular] if singular[-1] == "s" or singular[1:] == "" else [singular, singular + "s"]
    )
}

_TERM = re.compile(rf"(-?[0-9.](?:[0-9.,' ]*[0-9])?{EXPONENT}) *([a-zµμ]+)(?:\.?,? *(?:and )?)")
# Years and months have no fixed length, so they are not read.
_ISO = re.compile(r"(-?)p((?:[-0-9.,]+[wd])*)(?:t((?:[-0-9.,]+[hms])+))?")
# Days as Python, pandas and PostgreSQL write them, or else as .NET and Slurm do.
_CLOCK = re.compile(
    r"(?:(?P<days>-?\d+) days?,? )?(?P<sign>[+-]?)(?:(?:(?P<d>\d+)[-. :])?(?P<h>\d+):)?"
    r"(?P<min>\d+):(?P<s>[0-5]\d(?:[.,]\d+)?)",
    re.ASCII,
)
_TWO_PARTS = re.compile(r"[+-]?[0-9]+:[0-5][0-9]")


def as_duration(text: str, unit: str | None) -> Readings:
    """A duration in `unit`, or in seconds if there is none."""
    if len(text) > LONGEST_NUMBER:
        return UNREAD
    text = text.lower()
    if clock := _CLOCK.fullmatch(text):
        length = _clock_length(clock) * (60 if unit in ("h", "d") and has_two_parts(text) else 1)
        lengths = Readings(length, length)
    elif iso := _ISO.fullmatch(text):
        lengths = _sum_of_terms(iso[1] + iso[2] + (iso[3] or "").replace(",", "."))
        lengths = Readings(lengths.point, lengths.point)
    else:
        lengths = _sum_of_terms(text)
    divisor = _LENGTHS[unit or "s"]
    return Readings(
        *(
            None if each is None else round(each, 0 if divisor > 1 else 6) / divisor
            for each in lengths
        )
    )


def has_two_parts(text: str) -> bool:
    """Whether a clock could be hours and minutes as well as minutes and seconds."""
    return bool(_TWO_PARTS.fullmatch(text))


def simple_durations(cells: pa.Array, number: str, unit: str) -> tuple[Floats, Mask]:
    """In bulk, the cells that are one `number` and one short unit, and which those are."""
    values, found = np.zeros(len(cells)), np.zeros(len(cells), bool)
    for name in ("ms", "s", "us", "µs", "ns"):
        suffix = buffers.literal(name.encode())
        if (rows := buffers.matching(cells, f"^{number} ?{suffix}$")).any():
            numbers = pc.utf8_rtrim(buffers.picked(cells, rows), name + " ")
            numbers = buffers.floats(pc.replace_substring(numbers, ",", "."))
            with np.errstate(over="ignore"):
                lengths = np.round(numbers * _LENGTHS[name], 6 if unit == "ns" else 0)
            values[rows] = lengths / _LENGTHS[unit]
            found |= rows
    return values, found


def holds_durations(kind: pa.DataType) -> bool:
    """A time of day counts, because that is how spreadsheets store a duration under a day."""
    return bool(pa.types.is_duration(kind) or pa.types.is_time(kind))


def typed_durations(column: pa.Array, unit: str) -> Floats:
    ticks = buffers.view(column, np.int32 if column.type.bit_width == 32 else np.int64)
    return ticks * _LENGTHS[column.type.unit] / _LENGTHS[unit]


def _clock_length(clock: re.Match[str]) -> float:
    length = sum(
        float(clock[name].replace(",", ".")) * _LENGTHS[name]
        for name in ("d", "h", "min", "s")
        if clock[name]
    )
    return float(clock["days"] or 0) * _LENGTHS["d"] + (-length if clock["sign"] == "-" else length)


def _sum_of_terms(text: str) -> Readings:
    """A leading minus covers every term, as in Go, unless a later one has its own, as in Java."""
    sign = -1 if text.startswith("-") and not re.search(r"[a-df-z] *-", text) else 1
    text = text[1:] if sign < 0 else text.removeprefix("+")
    terms, position = [], 0
    while (term := _TERM.match(text, position)) and term[2] in _LENGTHS:
        terms.append((as_number(term[1]), sign * _LENGTHS[term[2]]))
        position = term.end()
    if not terms or position < len(text):
        return UNREAD
    totals: list[float | None] = []
    for mark in range(len(UNREAD)):
        known = [number * length for read, length in terms if (number := read[mark]) is not None]
        totals.append(sum(known) if len(known) == len(terms) else None)
    return Readings(*totals)
