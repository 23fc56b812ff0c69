"""Finds headers among the rows, where exports were joined or a writer changed its columns.

Under a header that is missed, values can be read as keys and published. So a header with all
the wanted names is followed, one with only some stops the run, and any other line of as many
words puts the rows under it in doubt.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from streamldp._core.arrays import Mask
from streamldp._core.errors import StreamLDPError
from streamldp._formats import buffers
from streamldp._formats.blocks import Block
from streamldp._formats.json_objects import text_bytes
from streamldp._ingest.csv.aligned import aligned_layouts, heads
from streamldp._ingest.csv.header import DELIMITERS, FIELDS, Candidate, fields_layout, is_data
from streamldp._ingest.csv.layout import NO_DELIMITER, CsvLayout, split_record
from streamldp._ingest.csv.rows import WIDEST_PATTERN
from streamldp._ingest.numbers.column import is_value
from streamldp._ingest.numbers.text import MISSING_WORDS
from streamldp._ingest.schema import EventSchema, folded

_NO_VALUE = "|".join([*map(re.escape, MISSING_WORDS), "(?i:nan)"])


def may_hold_header(block: Block, layout: CsvLayout, schema: EventSchema) -> bool:
    """A quick test of a block whose lines all have the right width."""
    text = buffers.slices(block.data, np.array([0, len(block.data)]))
    letters = set("".join(filter(str.isascii, schema.roles.values())).lower().encode())
    # The search for one byte is far quicker than that for a word.
    if all(octet in block.data or bytes([octet]).upper() in block.data for octet in letters):
        longest = max(schema.roles.values(), key=len)
        if buffers.matching(text, _name(longest))[0]:
            return True
    if len(schema.roles) == 1 or block.starts_with_digits():
        return False
    words = _words(layout)
    return block.has_lone_cr() or any(
        buffers.matching(text, rf"{start}{words}\n")[0] for start in ("^", r"\n")
    )


def possible_headers(
    records: pa.Array, layout: CsvLayout, schema: EventSchema
) -> tuple[Mask, Mask]:
    """The lines to look at closely, and those of them that mention a wanted name."""
    mark, shapes = _mark(layout), _words(layout)
    cell = rf'(?:(?:"[^"]*"|[^"{mark}][^{mark}]*|){mark})'
    counts_cells = not layout.is_aligned and layout.width <= WIDEST_PATTERN
    if counts_cells:  # A row, and then words.
        shapes += rf"|{cell}{{{layout.width - 1}}}[^{mark}]*(?:{mark}{_word(layout)})+"
    wordy = buffers.matching(records, rf"^(?:{shapes})\n?$")

    mentions = np.sum([buffers.matching(records, _name(n)) for n in schema.roles.values()], axis=0)
    named = (wordy & (mentions > 0)) | (mentions >= max(2, len(schema.roles)))
    named |= buffers.matching(records, FIELDS.pattern.decode())
    if len(schema.roles) == 1:
        return named, named
    if counts_cells and wordy.any():
        before = f"{cell}{{{layout.positions['value']}}}"
        lacks_value = rf'^{before}[ "]*(?:{_NO_VALUE})[ "]*[{mark}\r\n]'
        wordy[wordy] = ~buffers.matching(buffers.picked(records, wordy), lacks_value)
    return named | wordy, named


def is_row(line: bytes) -> bool:
    """Whether a line under a header has data, unlike a blank one, a directive or a row of units."""
    return not line.startswith(b"#") and bool(re.search(rb"(?<!\w)\d", line))


def new_layout(
    record: bytes, row: bytes, layout: CsvLayout, schema: EventSchema, source: str
) -> CsvLayout | None:
    """The layout, if the record is a header with every wanted name. `row` is the first under it."""
    if fields := FIELDS.search(record):
        return fields_layout(record[fields.start() :], row, schema, source)
    found = _aligned_layouts(record, schema, source) if layout.is_aligned else []
    for header in _readings(record, layout, schema):
        # One name alone may be a row's text, or a unit.
        is_clear = len(schema.roles) > 1 or (
            header.folded.count(folded(schema.value)) == 1 and not any(map(is_data, header.cells))
        )
        is_spaced = layout.is_aligned and header.delimiter == NO_DELIMITER
        if is_clear and not is_spaced and not header.lacks(schema):
            found.append(header.layout([row], schema, source, layout.width))
    if fitting := [other for other in found if heads(other, [row])]:
        return fitting[0]
    if len(schema.roles) == 1 and heads(layout, [record, row]):
        return None
    return max(found, key=lambda other: other.width, default=None)


def refuse_partial_header(
    record: bytes, row: bytes, layout: CsvLayout, schema: EventSchema, source: str
) -> None:
    """Stop if the record has some wanted names and heads the row. It may be data: not quoted."""
    for header in _readings(record, layout, schema):
        absent, cells = header.lacks(schema), _cells(row, header.delimiter, layout)
        is_partial = 0 < len(absent) < len(schema.roles) and not any(map(is_data, header.cells))
        if is_partial and len(cells) == len(header.cells):
            raise StreamLDPError(
                f"{source} is another header, and has no column {absent[0]!r}. Rename that "
                "column there, or cut the input at this line and read each part by itself."
            )


def is_suspect(record: bytes, layout: CsvLayout, schema: EventSchema, under_header: bool) -> bool:
    """Whether the record may be a header, under which rows would fit the old columns.

    Right under a header such a line is a row of units, unless it has a name in another place.
    """
    for header in _readings(record, layout, schema):
        cells, names = header.cells, header.folded
        places = {
            (names.index(folded(name)), layout.positions[role])
            for role, name in schema.roles.items()
            if folded(name) in names
        }
        if any(map(is_data, cells)) or (under_header and all(new == old for new, old in places)):
            continue
        words = sum(map(_is_name, cells))
        if words > 1 and (places or layout.width in (len(cells), words)):
            return True
    return False


def _readings(record: bytes, layout: CsvLayout, schema: EventSchema) -> Iterator[Candidate]:
    """The ways to read a record as a header."""
    text = record.removeprefix(codecs.BOM_UTF8)
    for line in dict.fromkeys([text, text.lstrip(b"# ")]):
        for delimiter in dict.fromkeys([layout.delimiter, *DELIMITERS]):
            if len(cells := _cells(line, delimiter, layout)) > 1 or delimiter == layout.delimiter:
                yield Candidate(0, 0, delimiter, cells)
        if layout.is_aligned:
            yield Candidate(0, 0, NO_DELIMITER, re.split(rb"\s{2,}", line.strip()))

    cells = _cells(text, layout.delimiter, layout)
    if len(cells) > layout.width and any(map(is_data, cells[: layout.width])):
        yield from _after_a_row(cells, layout, schema)


def _after_a_row(cells: list[bytes], layout: CsvLayout, schema: EventSchema) -> Iterator[Candidate]:
    """A file without a last line end leaves its last row in front of the next file's header.

    One cell then has the end of the row and the first name. Most rows with too many cells give
    no sign of that, and no candidate.
    """
    joint, *rest = cells[layout.width - 1 :]
    absent = Candidate(0, 0, layout.delimiter, rest).lacks(schema)
    ending = folded(joint.decode(errors="replace").replace('"', ""))
    first = max((name for name in absent if ending.endswith(folded(name))), key=len, default="")
    header = Candidate(0, 0, layout.delimiter, [text_bytes(first or "unknown"), *rest])
    if not header.lacks(schema):
        is_likely = bool(len(schema.roles) > 1 or first or not is_value(joint))
    else:
        has_name = len(rest) > 1 and len(absent) < len(schema.roles)
        has_word = bool(re.search(r"\d(?!z$)[^\W\d]\D*$", ending))  # Not the Z of a time.
        is_likely = len(rest) >= layout.width - 1 and (has_name or has_word)
    if is_likely:
        yield header


def _aligned_layouts(record: bytes, schema: EventSchema, source: str) -> list[CsvLayout]:
    """For the line, and for each of its ends, since a row without a line end may come first."""
    names = "|".join(map(_name, schema.roles.values())).encode()
    starts = [0]
    if any(map(is_data, record.split())):
        starts = [found.start() for found in re.finditer(rb"(?=(?<!\S)\S|%s)" % names, record)]
    return [found for start in starts for found in aligned_layouts(record[start:], schema, source)]


def _cells(line: bytes, delimiter: str, layout: CsvLayout) -> list[bytes]:
    if layout.is_aligned and delimiter == NO_DELIMITER:
        return re.split(rb"\s+(?!\d\d:\d\d)", line.strip())  # A date keeps its clock.
    return split_record(line, delimiter) or [
        cell.strip(b'"') for cell in line.rstrip(b"\r\n").split(delimiter.encode())
    ]


def _is_name(cell: bytes) -> bool:
    return bool(re.search(rb"[A-Za-z\x80-\xff]", cell)) and not is_value(cell)


def _name(name: str) -> str:
    """The pattern of a column's name in any case, at the end of a word."""
    forms = [name] if name.isascii() else [name, name.lower(), name.upper(), name.capitalize()]
    literals = dict.fromkeys(buffers.literal(text_bytes(form.strip())) for form in forms)
    return rf"(?i:{'|'.join(literals)})[^A-Za-z0-9]"


def _mark(layout: CsvLayout) -> str:
    return r"\x20" if layout.is_aligned else rf"\x{ord(layout.delimiter):02x}"


def _word(layout: CsvLayout) -> str:
    """The pattern of a cell whose first letter or digit, if it has any, is a letter."""
    return rf"[^\w\n{_mark(layout)}]*(?:[A-Za-z_][^\n{_mark(layout)}]*)?"


def _words(layout: CsvLayout) -> str:
    return rf"{_word(layout)}(?:{_mark(layout)}{_word(layout)})*"
