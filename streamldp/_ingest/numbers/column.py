"""The value column as numbers. A well-formed number is used whatever its size or spelling."""

from __future__ import annotations

import re
import sys
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamldp._core.arrays import Floats, Mask
from streamldp._formats import buffers
from streamldp._formats.rows import Columns, Faults, Remark, add_faults, faults_by_code
from streamldp._ingest.conventions import ALONE, NEEDS_UNIT, OPEN_DECIMAL, Conventions
from streamldp._ingest.numbers import durations
from streamldp._ingest.numbers.text import (
    EXPONENT,
    LONGEST_NUMBER,
    MISSING_WORDS,
    UNREAD,
    Readings,
    as_number,
    cell_text,
)

MISSING = "missing value"
NOT_FINITE = "value is not finite"
NOT_A_NUMBER = "value is not a number"
SEVERAL_NUMBERS = "value holds several numbers"

OTHER_DECIMAL = Remark(
    "Values come with both decimal marks. Each was read with its own, and those like 1.234 or "
    "1,234 with the mark that was settled first. If that may be wrong, pass --decimal."
)
OFF_SCALE = Remark(
    "Values such as Low, High or <5 were rejected, which narrows the distribution. Name them "
    "with --below and --above to count them as outside the range."
)
TWO_PARTS = Remark(
    "Durations such as 1:30 were read as minutes and seconds, or under --unit h or d as hours "
    "and minutes. Write them as 0:01:30 if that is wrong."
)

# JSON can hold numbers in some rows and text in others. The text is then in this column.
VALUE_TEXT = "value text"
# Over every range. It stands for the words of --above, and for numbers too large for a float.
HUGE = sys.float_info.max

_WHOLE = rf"[+-]?[0-9]+{EXPONENT}"
_WITH_POINT = rf"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+){EXPONENT}"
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

_NON_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
# What meters and laboratories write for a reading that is off their scale.
_LIKE_OFF_SCALE = (
    r"^(?i:low?|hi|high|(?:under|over|below|above).*|(?:[<>]|\xe2\x89[\xa4\xa5]).*\d.*)$"
)
# One number for each attempt, as proxies log them, with - for one that never connected.
_ATTEMPT = r"(?:-|-?[0-9]+(?:\.[0-9]+)?)"
_LIST = re.compile(rf"\[?{_ATTEMPT}(?:(?: ?[,;|] ?| : ){_ATTEMPT})+\]?")


def read_values(columns: Columns, conventions: Conventions) -> tuple[Floats, Faults]:
    texts = columns.get(VALUE_TEXT)
    if texts is None or texts.null_count == len(texts):
        return _read_column(columns["value"], conventions)
    values = np.zeros(len(texts))
    faults: Faults = {}
    is_text = buffers.present(texts)
    for column, among in ((columns["value"], ~is_text), (texts, is_text)):
        values[among], found = _read_column(buffers.picked(column, among), conventions)
        add_faults(faults, found, among)
    return values, faults


def holds_values(kind: pa.DataType) -> bool:
    return buffers.is_number(kind) or buffers.is_text(kind) or durations.holds_durations(kind)


def decimal_votes(columns: Columns) -> Counter[str]:
    """Cells that need a decimal "point" or "comma", and those like "1.234" or "1,234"."""
    votes: Counter[str] = Counter()
    column = buffers.plain(columns.get(VALUE_TEXT, columns["value"]))
    if buffers.is_text(column.type):
        cells = buffers.trimmed(column)
        cells = buffers.picked(cells, ~buffers.matching(cells, f"^{_WHOLE}$"))
        for vote, pattern in _MARKED.items():
            found = buffers.matching(cells, pattern)
            votes[vote] += int(found.sum())
            cells = buffers.picked(cells, ~found)
        codes, texts = _distinct_texts(cells)
        for text, count in zip(texts, np.bincount(codes).tolist(), strict=True):
            point, comma = _any_readings(text)
            if point is not None and comma is not None:
                if point != comma:
                    votes["1.234" if "." in text else "1,234"] += count
            elif point != comma:
                votes["point" if comma is None else "comma"] += count
    return votes


def is_value(cell: bytes) -> bool:
    """Whether a cell is a number or a duration under some convention, or says there is none."""
    text = cell_text(cell)
    return (
        text in MISSING_WORDS or bool(_NON_FINITE.fullmatch(text)) or _any_readings(text) != UNREAD
    )


def _read_column(column: pa.Array, conventions: Conventions) -> tuple[Floats, Faults]:
    column = buffers.plain(column)
    faults: Faults = {}
    if buffers.is_text(column.type):
        column = buffers.trimmed(column)
        values, faults = _from_text(column, conventions)
    elif buffers.is_number(column.type):
        values = buffers.floats(column)
    elif durations.holds_durations(column.type) and conventions.unit:
        values = durations.typed_durations(column, conventions.unit)
    else:
        reason = NEEDS_UNIT if durations.holds_durations(column.type) else NOT_A_NUMBER
        values, faults = np.zeros(len(column)), {reason: buffers.present(column)}
    if column.null_count:
        faults[MISSING] = ~buffers.present(column)
    faults[NOT_FINITE] = ~np.isfinite(values)
    if conventions.below or conventions.above or conventions.missing:
        return _with_words(column, values, faults, conventions)
    return values, faults


def _with_words(
    column: pa.Array, values: Floats, faults: Faults, conventions: Conventions
) -> tuple[Floats, Faults]:
    """Gives their meaning to the cells that --below, --above and --missing name."""
    is_number = ~np.isnan(values)
    for reason, rows in faults.items():
        if reason != NOT_FINITE and not isinstance(reason, Remark):
            is_number &= ~rows
    below, above, missing = (
        _named(words, column, values, is_number, conventions)
        for words in (conventions.below, conventions.above, conventions.missing)
    )
    unnamed = ~(below | above | missing)
    faults = {reason: rows & unnamed for reason, rows in faults.items()}
    faults[MISSING] = missing | faults.get(MISSING, False)
    return np.where(below, -HUGE, np.where(above, HUGE, values)), faults


def _named(
    words: tuple[str, ...],
    column: pa.Array,
    values: Floats,
    is_number: Mask,
    conventions: Conventions,
) -> Mask:
    """The cells that are one of `words` in any case, or the same number in any spelling."""
    rows = np.zeros(len(values), bool)
    for word in words:
        try:
            number = float(word)
            if np.isnan(number):
                rows |= np.isnan(values) & buffers.present(column)
        except ValueError:
            number = _read(cell_text(word.encode(errors="replace")), conventions)[0] or np.nan
        if column.type == pa.float32() and abs(number) <= float(np.finfo(np.float32).max):
            number = float(np.float32(number))
        rows |= is_number & (values == number)
    if words and buffers.is_text(column.type) and not is_number.all():
        wanted = {cell_text(word.encode(errors="replace")).casefold() for word in words}
        codes, texts = _distinct_texts(buffers.picked(column, ~is_number))
        rows[~is_number] |= np.array([text.casefold() in wanted for text in texts])[codes]
    return rows


def _from_text(cells: pa.Array, conventions: Conventions) -> tuple[Floats, Faults]:
    decimal, values = conventions.decimal, np.zeros(len(cells))
    done = buffers.matching(cells, f"^{_PLAIN[decimal]}$")
    numbers = buffers.picked(cells, done)
    if decimal == "comma":
        numbers = pc.replace_substring(numbers, ",", ".")
    values[done] = buffers.floats(numbers)
    if conventions.unit and not done.all():
        rest = buffers.picked(cells, ~done)
        values[~done], done[~done] = durations.simple_durations(
            rest, _PLAIN[decimal], conventions.unit
        )
    values.clip(-HUGE, HUGE, out=values)

    faults: Faults = {}
    if decimal is None and not done.all():
        faults[OPEN_DECIMAL] = buffers.matching(cells, f"{_MARKED['point']}|{_MARKED['comma']}")
        done |= faults[OPEN_DECIMAL]
    if not done.all():
        rest = buffers.picked(cells, ~done)
        codes, texts = _distinct_texts(rest)
        read = [_read(text, conventions) for text in texts]
        values[~done] = np.array([number for number, _ in read])[codes]
        found = faults_by_code([reason for _, reason in read], codes)
        add_faults(faults, found | {OFF_SCALE: buffers.matching(rest, _LIKE_OFF_SCALE)}, ~done)
    return values, faults


def _distinct_texts(cells: pa.Array) -> tuple[np.ndarray, list[str]]:
    codes, entries = buffers.distinct(cells.view(pa.binary()))
    return codes, [cell_text(entry) for entry in entries.to_pylist()]


def _read(text: str, conventions: Conventions) -> tuple[float, str | None]:
    """A cell's number, and its fault or remark."""
    if text in MISSING_WORDS:
        return 0, MISSING
    if _NON_FINITE.fullmatch(text):
        return float(text), NOT_FINITE
    if (readings := as_number(text)) == UNREAD:
        if (readings := durations.as_duration(text, conventions.unit)) == UNREAD:
            is_list = len(text) <= LONGEST_NUMBER and _LIST.fullmatch(text)
            return 0, SEVERAL_NUMBERS if is_list else NOT_A_NUMBER
        if conventions.unit is None:
            return 0, NEEDS_UNIT
    point, comma = readings
    decimal = conventions.decimal
    # A message by itself is taken to have a decimal point, unless it gives cause for doubt.
    doubtful = comma is not None and (point is None or "," in text)
    if point != comma and (decimal is None or (decimal == ALONE and doubtful)):
        return 0, OPEN_DECIMAL
    number, other = (comma, point) if decimal == "comma" else (point, comma)
    remark = TWO_PARTS if durations.has_two_parts(text) else None
    if number is None:
        # To reject it would reveal that this row's value has a fraction, or is over a thousand.
        number, remark = other or 0.0, OTHER_DECIMAL
    return max(-HUGE, min(number, HUGE)), remark


def _any_readings(text: str) -> Readings:
    readings = as_number(text)
    return durations.as_duration(text, None) if readings == UNREAD else readings
