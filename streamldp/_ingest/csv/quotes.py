"""Joins the lines of a quoted cell, and keeps a stray quote from swallowing other rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from streamldp._formats import buffers
from streamldp._formats.blocks import LONGEST_LINE, Block
from streamldp._formats.rows import count_faults
from streamldp._ingest.csv.layout import CsvLayout, split_record
from streamldp._ingest.schema import columns_of

STRAY_QUOTE = "stray quote"
TALLEST_RECORD = 1000

# A quote that stays open over this many apparent rows is stray. This also bounds how long one
# holds back live input.
_MOST_ROWS_IN_A_CELL = 3


def join_records(block: Block, layout: CsvLayout, final: bool) -> tuple[Block, bytes, int]:
    """Records that Arrow reads as they are meant, then the undecided lines and their number."""
    if b'"' not in block.data:
        return block, b"", 0
    line = _self_contained(layout.delimiter)
    if buffers.matching(buffers.byte_strings([block.data]), f"^(?:{line})*$")[0]:
        return block, b"", 0

    offsets = block.boundaries()
    lines = _Lines(block.data, offsets.tolist())
    lengths = np.diff(offsets)
    stray = np.zeros(len(block), bool)
    pieces, done, decided = [], 0, len(block)
    irregular = ~buffers.matching(buffers.slices(block.data, offsets), rf"^{line}\n?$")
    for start in np.flatnonzero(irregular).tolist():
        if start < done:
            continue
        cells, stop = _record_at(lines, start, layout)
        if cells == [] and not final:
            decided = start
            break
        record = _quoted(cells, layout.delimiter) if cells else b""
        pieces += [lines.between(done, start), record]
        done = stop if cells else start + 1
        lengths[start:done] = 0
        lengths[start], stray[start] = len(record), not cells
    pieces.append(lines.between(done, decided))

    _, dropped = count_faults(
        [(STRAY_QUOTE, stray)], block.lines, block.origin.source, block.dropped
    )
    kept = np.flatnonzero(lengths[:decided])
    joined = replace(
        block,
        data=b"".join(pieces),
        lines=block.lines[kept],
        dropped=dropped,
        offsets=np.concatenate([[0], np.cumsum(lengths[kept])]),
    )
    return joined, lines.between(decided, len(block)), len(block) - decided


class _Lines:
    def __init__(self, data: bytes, offsets: list[int]):
        self._data, self._offsets = data, offsets

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def between(self, start: int, stop: int) -> bytes:
        return self._data[self._offsets[start] : self._offsets[stop]]

    def size(self, start: int, stop: int) -> int:
        return self._offsets[stop] - self._offsets[start]


def _self_contained(delimiter: str) -> str:
    """The pattern of a line whose quotes all close, with no spaces around them."""
    mark = rf"\x{ord(delimiter):02x}"
    padding = "" if delimiter == " " else " *"
    cell = rf'(?:"(?:[^"\r\n]|"")*"|{padding}(?:[^ "{mark}\r\n][^{mark}\r\n]*)?)'
    return rf"{cell}(?:{mark}{cell})*[\r\n]"


def _record_at(lines: _Lines, start: int, layout: CsvLayout) -> tuple[list[bytes] | None, int]:
    """The record's cells and the line after it. Cells are None if stray, and [] if undecided."""
    first = lines.between(start, start + 1)
    cells, stop = split_record(first, layout.delimiter), start + 1
    rows_inside = 0
    while cells == [] and stop < len(lines):
        line = lines.between(stop, stop + 1)
        stop += 1
        if stop - start > TALLEST_RECORD or lines.size(start, stop) > LONGEST_LINE:
            return None, stop
        if b'"' in line:
            cells = split_record(lines.between(start, stop), layout.delimiter)
        if cells:
            # Two stray quotes look like one cell, but both their lines look like rows.
            closes_in_a_row = (rows_inside or layout.resembles_row(first)) and layout.resembles_row(
                line
            )
            if closes_in_a_row or len(cells) != layout.width or _key_swallowed(cells, layout):
                return None, stop
        elif (rows_inside := rows_inside + layout.resembles_row(line)) == _MOST_ROWS_IN_A_CELL:
            return None, stop
    return cells, stop


def _key_swallowed(cells: list[bytes], layout: CsvLayout) -> bool:
    """Whether the key, which is published, may hold cells of other rows."""
    keys = (cells[position] for position in columns_of("key", layout.positions))
    return any((b"\n" in key or b"\r" in key) and layout.delimiter.encode() in key for key in keys)


def _quoted(cells: list[bytes], delimiter: str) -> bytes:
    quoted = (b'"' + cell.replace(b'"', b'""') + b'"' for cell in cells)
    return delimiter.encode().join(quoted) + b"\n"
