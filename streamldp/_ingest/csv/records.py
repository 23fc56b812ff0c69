"""Lines as records: joins those of a quoted cell, and keeps a stray quote from taking others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from streamldp._core.counts import Counts
from streamldp._formats.blocks import LONGEST_LINE, Block
from streamldp._ingest.csv.layout import CsvLayout, split_record
from streamldp._ingest.schema import columns_of

STRAY_QUOTE = "stray quote"
TALLEST_RECORD = 1000

# A quote that stays open over this many apparent rows is stray. This also bounds how long one
# holds back live input.
_MOST_ROWS_IN_A_CELL = 3


class Lines:
    """The lines of a block, of which some are rewritten or rejected, in order."""

    def __init__(self, block: Block):
        self._block, offsets = block, block.boundaries()
        self._offsets, self._lengths = offsets.tolist(), np.diff(offsets)
        self._texts: list[bytes] = []
        self._dropped = Counts.total_of([block.dropped])
        self._taken = self._done = 0

    def __len__(self) -> int:
        return len(self._block)

    def between(self, start: int, stop: int) -> bytes:
        return self._block.data[self._offsets[start] : self._offsets[stop]]

    def size(self, start: int, stop: int) -> int:
        return int(self._offsets[stop] - self._offsets[start])

    def rewrite(self, start: int, stop: int, record: bytes) -> None:
        self._texts += [self.between(self._done, start), record]
        self._lengths[start:stop], self._done = 0, stop
        self._lengths[start] = len(record)

    def reject(self, start: int, stop: int, reason: str) -> None:
        self.rewrite(start, stop, b"")
        source, numbers = self._block.origin.source, self._block.lines[start:stop]
        self._dropped.reject(reason, len(numbers), ((source, number) for number in numbers))

    def take(self, stop: int) -> Block:
        """The records from the last call up to this line."""
        kept = self._taken + np.flatnonzero(self._lengths[self._taken : stop])
        block = replace(
            self._block,
            data=b"".join([*self._texts, self.between(self._done, stop)]),
            lines=self._block.lines[kept],
            dropped=self._dropped,
            offsets=np.concatenate([[0], np.cumsum(self._lengths[kept])]),
        )
        self._texts, self._dropped, self._taken, self._done = [], Counts(), stop, stop
        return block


def plain_line(layout: CsvLayout, width: int | None = None) -> str:
    """The pattern of a line that Arrow reads as meant: its quotes close, without spaces around."""
    mark = layout.mark
    padding = "" if layout.delimiter == " " else " *"
    cell = rf'(?:"(?:[^"\r\n]|"")*"|{padding}(?:[^ "{mark}\r\n][^{mark}\r\n]*)?)'
    others = "*" if width is None else f"{{{width - 1}}}"
    return rf"{cell}(?:{mark}{cell}){others}(?:\r\n?|\n)"


def read_record(
    lines: Lines, start: int, layout: CsvLayout, final: bool
) -> tuple[bytes, int] | None:
    """The record with every cell in quotes, and the line after it, or None if undecided.

    The record is empty if its quote is stray. The lines after such a quote are read as rows,
    unless they may as well be one cell's text and would publish a number from it as a key.
    """
    first = lines.between(start, start + 1)
    cells, stop = split_record(first, layout.delimiter), start + 1
    rows_inside, may_leak = 0, False
    while cells == []:
        if stop == len(lines):
            return (b"", start + 1) if final else None
        line = lines.between(stop, stop + 1)
        stop += 1
        if stop - start > TALLEST_RECORD or lines.size(start, stop) > LONGEST_LINE:
            break
        if b'"' in line:
            cells = split_record(lines.between(start, stop), layout.delimiter)
        elif may_leak and rows_inside:
            continue
        is_row = layout.resembles_row(line)
        may_leak |= is_row and layout.has_number_as_key(line)
        if cells:
            # Two stray quotes look like one cell, but both their lines look like rows.
            closes_in_a_row = is_row and (rows_inside or layout.resembles_row(first))
            if closes_in_a_row or len(cells) != layout.width or _key_swallowed(cells, layout):
                return b"", stop if may_leak else start + 1
        elif (rows_inside := rows_inside + is_row) == _MOST_ROWS_IN_A_CELL and not may_leak:
            break
    if not cells:
        return b"", start + 1
    quoted = (b'"' + cell.replace(b'"', b'""') + b'"' for cell in cells)
    return layout.delimiter.encode().join(quoted) + b"\n", stop


def _key_swallowed(cells: list[bytes], layout: CsvLayout) -> bool:
    """Whether the key, which is published, may hold cells of other rows."""
    keys = (cells[position] for position in columns_of("key", layout.positions))
    return any((b"\n" in key or b"\r" in key) and layout.delimiter.encode() in key for key in keys)
