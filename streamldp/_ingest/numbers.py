"""The value column as numbers."""

from __future__ import annotations

import math
import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamldp._core.arrays import Floats
from streamldp._formats import buffers
from streamldp._formats.rows import Faults, add_faults, faults_by_code
from streamldp._ingest.conventions import ALONE, OPEN_DECIMAL

MISSING = "missing value"
NOT_FINITE = "value is not finite"
NOT_A_NUMBER = "value is not a number"
OTHER_DECIMAL = "value has the other decimal mark (see --decimal)"

MISSING_WORDS = ("", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "\\N")

_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_WHOLE = rf"^[+-]?[0-9]+{_EXPONENT}$"
_WITH_POINT = rf"^[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}$"
# What Arrow can convert in bulk under each convention.
_PLAIN = {
    None: _WHOLE,
    "point": _WITH_POINT,
    ALONE: _WITH_POINT,
    "comma": _WITH_POINT.replace(r"\.", ","),
}

# The common spellings that depend on the decimal mark, by their vote. The first match counts.
_MARKED = {
    "1.234": r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$",
    "1,234": r"^[+-]?[1-9][0-9]{0,2},[0-9]{3}$",
    "point": r"^[+-]?[0-9]+\.[0-9]+$",
    "comma": r"^[+-]?[0-9]+,[0-9]+$",
}

_LONGEST_SPELLING = 100
_TO_ASCII = str.maketrans(
    "０１２３４５６７８９．，－＋−–’\u00a0\u2009\u202f\u3000\0", "0123456789.,-+--'     "
)
_CURRENCY = "[$€£¥₹₽₩]"
_SIGNED = re.compile(
    rf"([(+-]?)(?:{_CURRENCY} *)?([(+-]?)([0-9.,](?:[0-9.,' ]*[0-9.,])?{_EXPONENT})"
    rf"(?: *{_CURRENCY})?([)-]?)"
)
_SIGNS = {"": 1, "+": 1, "-": -1, "()": -1}
_GROUPED = r"[1-9][0-9]{{0,2}}(?P<group>[{}' ])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
_LAKHS = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
_POINT = re.compile(rf"([0-9]*|{_GROUPED.format(',')}|{_LAKHS})(?:\.([0-9]*))?({_EXPONENT})")
_COMMA = re.compile(rf"([0-9]*|{_GROUPED.format('.')})(?:,([0-9]*))?({_EXPONENT})")
_NON_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)


def read_values(column: pa.Array, decimal: str | None) -> tuple[Floats, Faults]:
    column = buffers.plain(column)
    faults: Faults = {}
    if buffers.is_text(column.type):
        values, faults = _from_text(buffers.trimmed(column), decimal)
    elif buffers.is_number(column.type):
        values = buffers.floats(column)
        if column.null_count:
            faults[MISSING] = ~buffers.present(column)
    else:
        given = buffers.present(column)
        return np.zeros(len(column)), {MISSING: ~given, NOT_A_NUMBER: given}
    faults[NOT_FINITE] = ~np.isfinite(values)
    return values, faults


def decimal_votes(column: pa.Array) -> Counter[str]:
    """Cells that need a decimal "point" or "comma", and those like "1.234" or "1,234"."""
    votes: Counter[str] = Counter()
    column = buffers.plain(column)
    if buffers.is_text(column.type):
        cells = buffers.trimmed(column)
        cells = buffers.picked(cells, ~buffers.matching(cells, _WHOLE))
        for vote, pattern in _MARKED.items():
            found = buffers.matching(cells, pattern)
            votes[vote] += int(found.sum())
            cells = buffers.picked(cells, ~found)
        codes, spellings = _spellings(cells)
        for text, count in zip(spellings, np.bincount(codes).tolist(), strict=True):
            point, comma = _readings(text)
            if point is not None and comma is not None:
                if point != comma:
                    votes["1.234" if "." in text else "1,234"] += count
            elif point != comma:
                votes["point" if comma is None else "comma"] += count
    return votes


def is_value(cell: bytes) -> bool:
    """Whether a cell is a number under some convention, or says that there is none."""
    text = _spelling(cell)
    if text in MISSING_WORDS or _NON_FINITE.fullmatch(text):
        return True
    return _readings(text) != (None, None)


def _from_text(cells: pa.Array, decimal: str | None) -> tuple[Floats, Faults]:
    values = np.zeros(len(cells))
    simple = buffers.matching(cells, _PLAIN[decimal])
    numbers = buffers.picked(cells, simple)
    if decimal == "comma":
        numbers = pc.replace_substring(numbers, ",", ".")
    values[simple] = buffers.floats(numbers)
    faults: Faults = {}
    if decimal is None and not simple.all():
        faults[OPEN_DECIMAL] = buffers.matching(cells, f"{_MARKED['point']}|{_MARKED['comma']}")
        simple |= faults[OPEN_DECIMAL]
    if not simple.all():
        codes, spellings = _spellings(buffers.picked(cells, ~simple))
        read = [_read(text, decimal) for text in spellings]
        values[~simple] = np.array([number for number, _ in read])[codes]
        add_faults(faults, faults_by_code([reason for _, reason in read], codes), ~simple)
    return values, faults


def _spellings(cells: pa.Array) -> tuple[np.ndarray, list[str]]:
    codes, entries = buffers.distinct(cells.view(pa.binary()))
    return codes, [_spelling(entry) for entry in entries.to_pylist()]


def _spelling(cell: bytes) -> str:
    try:
        text = cell.decode()
    except UnicodeDecodeError:
        # Only a no-break space or a currency sign can matter here, and neither is a digit.
        text = cell.decode("cp1252", "replace")
    return text.translate(_TO_ASCII).strip()


def _read(text: str, decimal: str | None) -> tuple[float, str | None]:
    if text in MISSING_WORDS:
        return 0, MISSING
    if _NON_FINITE.fullmatch(text):
        return math.nan, NOT_FINITE
    point, comma = _readings(text)
    if point is None and comma is None:
        return 0, NOT_A_NUMBER
    if point != comma and (decimal is None or (decimal == ALONE and "," in text)):
        return 0, OPEN_DECIMAL
    number = comma if decimal == "comma" else point
    return (0, OTHER_DECIMAL) if number is None else (number, None)


def _readings(text: str) -> tuple[float | None, float | None]:
    """What `text` means with a decimal point, and with a decimal comma."""
    parts = _SIGNED.fullmatch(text) if len(text) <= _LONGEST_SPELLING else None
    if parts is None or (sign := _SIGNS.get(parts[1] + parts[2] + parts[4])) is None:
        return None, None
    return _reading(_POINT.fullmatch(parts[3]), sign), _reading(_COMMA.fullmatch(parts[3]), sign)


def _reading(parts: re.Match[str] | None, sign: int) -> float | None:
    if parts is None or not (parts[1] or parts[3]):
        return None
    whole = parts[1] if parts[1].isdigit() else re.sub("[^0-9]", "", parts[1])
    return sign * float(f"{whole}.{parts[3] or ''}{parts[4]}")
