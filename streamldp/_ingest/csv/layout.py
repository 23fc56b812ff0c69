"""The shape of a delimited table, and single records of one."""

from __future__ import annotations

import re
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

from streamldp._ingest.numbers.column import is_value
from streamldp._ingest.schema import columns_of

# The delimiter of a table with one column, where a comma can only be part of a number.
NO_DELIMITER = "\x1f"
W3C = "w3c"
# The role of a nameless column after the last name. A row that reaches into it may be shifted.
OVERFLOW = "overflow"
# How a cell starts that may be a value.
LIKE_NUMBER = r"^\W*\d"


@dataclass(frozen=True)
class CsvLayout:
    """`positions` has the column of each role, among `width` columns.

    `style` is None for a plain table, `W3C`, or else says how aligned lines are cut.
    """

    delimiter: str
    width: int
    positions: dict[str, int]
    style: str | None = None

    def __hash__(self) -> int:
        return hash((self.delimiter, self.width, self.style))

    def state(self) -> dict[str, Any]:
        return {name: entry for name, entry in asdict(self).items() if entry is not None}

    @property
    def is_aligned(self) -> bool:
        return self.style not in (None, W3C)

    @property
    def mark(self) -> str:
        """The delimiter in a pattern."""
        return rf"\x{ord(self.delimiter):02x}"

    @property
    def decimal_point_usual(self) -> bool:
        return self.style is not None or self.delimiter in (",", NO_DELIMITER)

    def resembles_row(self, line: bytes) -> bool:
        """Whether a line by itself would pass for a row, were it not for a stray quote."""
        cells = self._cells(line)
        if len(cells) != self.width or not line.strip():
            return False
        if "time" in self.positions and not re.search(rb"\d", cells[self.positions["time"]]):
            return False
        return is_value(cells[self.positions["value"]].replace(b'"', b""))

    def has_number_as_key(self, row: bytes) -> bool:
        cells = self._cells(row)
        return any(
            re.match(LIKE_NUMBER.encode(), cells[at]) for at in columns_of("key", self.positions)
        )

    def _cells(self, line: bytes) -> list[bytes]:
        cells = split_record(line, self.delimiter)
        if cells and len(cells) == self.width:
            return cells
        return line.rstrip(b"\r\n").split(self.delimiter.encode())


def split_record(record: bytes, delimiter: str) -> list[bytes] | None:
    """The cells of a record: [] while a quote is open, and None if text follows a closing quote."""
    text, separator = record.rstrip(b"\r\n"), delimiter.encode()
    if b'"' not in text:
        return text.split(separator)
    opening, quoted = _quote_patterns(delimiter)
    cells, start = [], 0
    while start <= len(text):
        if opening.match(text, start):
            if not (cell := quoted.match(text, start)):
                return []
            end = cell.end()
            if text[end : end + 1] not in (b"", separator):
                return None
            cells.append(cell[1].replace(b'""', b'"'))
        else:
            end = found if (found := text.find(separator, start)) >= 0 else len(text)
            cells.append(text[start:end])
        start = end + 1
    return cells


@lru_cache
def _quote_patterns(delimiter: str) -> tuple[re.Pattern[bytes], re.Pattern[bytes]]:
    padding = b"" if delimiter == " " else b" *"
    return (
        re.compile(padding + b'"'),
        re.compile(padding + rb'"([^"]*(?:""[^"]*)*)"(?!")' + padding),
    )
