"""One cell of text as a number, under a decimal point and under a decimal comma."""

from __future__ import annotations

import re
from typing import NamedTuple

MISSING_WORDS = ("", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "\\N")
EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
# Bounds the time that the patterns take. The largest float has 309 digits.
LONGEST_NUMBER = 1000

_TO_ASCII = str.maketrans(
    "０１２３４５６７８９．，－＋−–’\u00a0\u2009\u202f\u3000\0", "0123456789.,-+--'     "
)
_CURRENCY = "[$€£¥₹₽₩]"
_SIGNED = re.compile(
    rf"([(+-]?)(?:{_CURRENCY} *)?([(+-]?)([0-9.,](?:[0-9.,' ]*[0-9.,])?{EXPONENT})"
    rf"(?: *{_CURRENCY})?([)-]?)"
)
_SIGNS = {"": 1, "+": 1, "-": -1, "()": -1}
_GROUPED = r"[1-9][0-9]{{0,2}}(?P<group>[{}' ])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
_LAKHS = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
_POINT = re.compile(rf"([0-9]*|{_GROUPED.format(',')}|{_LAKHS})(?:\.([0-9]*))?({EXPONENT})")
_COMMA = re.compile(rf"([0-9]*|{_GROUPED.format('.')})(?:,([0-9]*))?({EXPONENT})")


class Readings(NamedTuple):
    """What a cell means under each decimal mark, or None where it means nothing."""

    point: float | None = None
    comma: float | None = None


UNREAD = Readings()


def cell_text(cell: bytes) -> str:
    try:
        text = cell.decode()
    except UnicodeDecodeError:
        # Only a no-break space, a currency sign or µ can matter here, and none is a digit.
        text = cell.decode("cp1252", "replace")
    return text.translate(_TO_ASCII).strip()


def as_number(text: str) -> Readings:
    parts = _SIGNED.fullmatch(text) if len(text) <= LONGEST_NUMBER else None
    if parts is None or (sign := _SIGNS.get(parts[1] + parts[2] + parts[4])) is None:
        return UNREAD
    return Readings(*(_reading(mark.fullmatch(parts[3]), sign) for mark in (_POINT, _COMMA)))


def without_mark(number: float) -> str:
    """A float as text that means the same under either decimal mark: 1.25 is 125e-2."""
    digits, _, exponent = repr(number).partition("e")
    whole, mark, fraction = digits.partition(".")
    return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}" if mark else repr(number)


def _reading(parts: re.Match[str] | None, sign: int) -> float | None:
    if parts is None or not (parts[1] or parts[3]):
        return None
    whole = parts[1] if parts[1].isdigit() else re.sub("[^0-9]", "", parts[1])
    return sign * float(f"{whole}.{parts[3] or ''}{parts[4]}")
