"""Finds headers among the rows, where exports were joined or a writer changed its columns.

Under a header that is missed, values can be read as keys and published. So a header with all
the wanted names is followed, one with only some stops the run, and any other line of as many
words puts the rows under it in doubt.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from streamldp._core.arrays import Ints, Mask
from streamldp._core.errors import StreamLDPError
from streamldp._formats import buffers
from streamldp._formats.blocks import LF, Block
from streamldp._formats.json_objects import text_bytes
from streamldp._ingest.csv.aligned import aligned_layouts, heads
from streamldp._ingest.csv.header import DELIMITERS, FIELDS, Candidate, fields_layout, is_data
from streamldp._ingest.csv.layout import NO_DELIMITER, W3C, CsvLayout, split_record
from streamldp._ingest.csv.rows import WIDEST_PATTERN
from streamldp._ingest.numbers.column import is_value
from streamldp._ingest.numbers.text import MISSING_WORDS
from streamldp._ingest.schema import EventSchema, folded

_LETTER = r"[A-Za-z\x80-\xff]"
# What programs and spreadsheets write where they have no value, and nobody calls a column.
_PLACEHOLDER = r"[-?]+|#[a-z/0]+[!?]|nil|undefined|unknown|timeout"
_CLOCK = re.compile(rb"\d:\d\d(?:\s|$)")


def may_hold_header(block: Block, layout: CsvLayout, schema: EventSchema) -> bool:
    """A quick test of a block whose lines all have the right width."""
    names = schema.roles.values()
    if all(_may_mention(block, n) for n in names) and block.has_match(_name(max(names, key=len))):
        return True
    # A line of words is ruled out if a digit starts each line, or else each of the other cells.
    if block.data[:1].isdigit():
        octet, count = LF, len(block) - 1
    else:
        octet, count = ord(layout.delimiter), len(block) * (layout.width - 1)
    if len(schema.roles) == 1 or 0 < count == block.count_before_digits(octet):
        return False
    line = rf"(?:{_words(layout)}\n|{_first_name(layout, schema)})"
    return block.has_lone_cr() or any(block.has_match(start + line) for start in ("^", r"\n"))


def possible_headers(
    block: Block, layout: CsvLayout, schema: EventSchema, words: Sequence[str], named_only: bool
) -> Mask:
    """The lines to look at closely: those with wanted names, and those that end in words.

    `words` are those of --below, --above and --missing. A row that has one is no header.
    """
    records, mark, shapes = block.records(), _mark(layout), _words(layout)
    counts_cells = not layout.is_aligned and layout.width <= WIDEST_PATTERN
    if counts_cells:  # A row, and then words.
        shapes += rf"|{_cell(layout)}{{{layout.width - 1}}}[^{mark}]*(?:{mark}{_word(layout)})+"
    elif layout.is_aligned:
        shapes += rf"|(?: *[^ ]+ ){{{min(layout.width, WIDEST_PATTERN)}}}{shapes}"
    wordy = buffers.matching(records, rf"^(?:{shapes})\n?$")
    wordy[wordy] = buffers.matching(buffers.picked(records, wordy), _LETTER)

    mentions = np.zeros(len(block), np.int8)
    for name in schema.roles.values():
        if _may_mention(block, name) and block.has_match(_name(name)):
            mentions += buffers.matching(records, _name(name))
    named = (wordy & (mentions > 0)) | (mentions >= max(2, len(schema.roles) - 1))
    if b"#" in block.data:
        named |= buffers.matching(records, FIELDS.pattern.decode())
    if len(schema.roles) > 1 and mentions.any():
        named |= buffers.matching(records, "^" + _first_name(layout, schema))
    if named_only or len(schema.roles) == 1:
        return named
    if wordy.any():
        lines = buffers.picked(records, wordy)
        wordy[wordy] = ~buffers.matching(lines, _word_as_value(layout, words))
    if counts_cells and wordy.any():
        wordy[wordy] = _may_be_nameless_header(records, np.flatnonzero(wordy), layout)
    return named | wordy


def _may_be_nameless_header(records: pa.Array, rows: Ints, layout: CsvLayout) -> Mask:
    """Rules out in bulk the lines of words that real tables are full of."""
    mark, last = _mark(layout), layout.width - 1
    cell, lines = _cell(layout), records.take(buffers.to_arrow(rows))
    is_one_cell = ~buffers.matching(lines, f"[{mark}{''.join(DELIMITERS)}]")
    # A row with a delimiter in its text has too many cells, but the row after it is as usual.
    as_wide = rf"{cell}{{{last}}}[^{mark}]*\d[^{mark}]*(?:{mark}{_word(layout)}){{{last}}}"
    is_text = ~buffers.matching(lines, rf"^(?:{_words(layout)}|{as_wide})\n?$")
    following = records.take(buffers.to_arrow(np.minimum(rows + 1, len(records) - 1)))
    is_text &= buffers.matching(following, rf"^{cell}{{{last}}}[^{mark}]*$")
    return ~(is_one_cell | is_text)


def is_row(line: bytes) -> bool:
    """Whether a line under a header has data, unlike a blank one, a directive or a row of units."""
    return not line.startswith(b"#") and bool(re.search(rb"(?<!\w)\d", line))


class PossibleHeader:
    """One record, judged by the table above it and by `row`, the first row under it or b""."""

    def __init__(
        self,
        record: bytes,
        layout: CsvLayout,
        schema: EventSchema,
        words: Sequence[str],
        source: str,
    ):
        self._record, self._old, self._schema, self._source = record, layout, schema, source
        self._fields = FIELDS.search(record)
        is_directive = layout.style == W3C and record.startswith(b"#")
        text = record.replace(codecs.BOM_UTF8, b"")
        readings = [] if is_directive else list(_readings(text, layout, schema))
        self._aligned = _aligned_layouts(text, schema, source) if layout.is_aligned else []
        self._complete = [header for header in readings if self._is_complete(header)]
        self._wordy = [header for header in readings if self._may_be_names(header, words)]

    def needs_row(self) -> bool:
        """Whether live input must wait for one. A usable row, such as Oslo,Low, never does."""
        return bool(self._fields or self._aligned or self._complete or self._wordy)

    def layout(self, row: bytes) -> CsvLayout | None:
        """The new layout, if the record has every wanted name."""
        schema, source = self._schema, self._source
        if self._fields:
            return fields_layout(self._record[self._fields.start() :], row, schema, source)
        found = [header.layout([row], schema, source, self._old.width) for header in self._complete]
        found = self._aligned + found
        if fitting := [layout for layout in found if heads(layout, [row])]:
            return fitting[0]
        if len(schema.roles) == 1 and heads(self._old, [self._record, row]):
            return None
        return max(found, key=lambda layout: layout.width, default=None)

    def casts_doubt(self, row: bytes, under_header: bool) -> bool:
        """Whether it may be a header with other names. One that surely is stops the run.

        Right under a header such a line is a row of units, unless it has a name in another place.
        """
        doubt = False
        for header in self._wordy:
            places = self._places(header)
            if under_header and all(new == old for new, old in places):
                continue
            below = _cells(row, header.delimiter, self._old)
            heads_row = len(below) == len(header.cells)
            pairs = zip(header.cells, below, strict=False)
            if heads_row and not places and any(a == b and _is_name(a) for a, b in pairs):
                continue  # A name does not recur in its column, as GET does.
            if places and heads_row and not under_header and (absent := header.lacks(self._schema)):
                # Its own names are not listed, in case it is data after all.
                raise StreamLDPError(
                    f"{self._source} is another header, and has no column {absent[0]!r}. Rename "
                    "that column there, or cut the input at this line and read each part by itself."
                )
            doubt |= bool(places) or heads_row or self._is_as_wide(header)
        return doubt

    def _is_complete(self, header: Candidate) -> bool:
        schema = self._schema
        if header.lacks(schema) or (self._old.is_aligned and header.delimiter == NO_DELIMITER):
            return False
        # One name alone may be a row's text, or a unit.
        return len(schema.roles) > 1 or (
            header.folded.count(folded(schema.value)) == 1 and not any(map(is_data, header.cells))
        )

    def _may_be_names(self, header: Candidate, words: Sequence[str]) -> bool:
        """Whether the cells could name columns, unlike those of a row that failed."""
        if sum(map(_is_name, header.cells)) < 2:
            return False
        places, old = self._places(header), self._old
        value, others = "", []
        if len(header.cells) == old.width:
            value = header.folded[old.positions["value"]]
            others = [header.folded[at] for role, at in old.positions.items() if role != "value"]
        is_named = value in map(folded, words)
        if any(map(is_data, header.cells)):
            # A name such as 95th or 2024 looks like data, so the wanted ones have to show.
            if len(places) > 1:
                return any(new == 0 for new, _ in places)
            return places == [(0, 0)] and not (is_named or is_value(value.encode()))
        is_no_name = is_named or value in others or re.fullmatch(_PLACEHOLDER, value)
        return bool(places) or not ((value and is_no_name) or any(map(_CLOCK.search, header.cells)))

    def _is_as_wide(self, header: Candidate) -> bool:
        return self._old.width in (len(header.cells), sum(map(_is_name, header.cells)))

    def _places(self, header: Candidate) -> list[tuple[int, int]]:
        """For each wanted name that it has, the column that this heads and the column so far."""
        names = header.folded
        return [
            (names.index(folded(name)), self._old.positions[role])
            for role, name in self._schema.roles.items()
            if folded(name) in names
        ]


def _readings(text: bytes, layout: CsvLayout, schema: EventSchema) -> Iterator[Candidate]:
    """The ways to read a record as a header."""
    for line in dict.fromkeys([text, text.lstrip(b"# ")]):
        for delimiter in dict.fromkeys([layout.delimiter, *DELIMITERS]):
            if len(cells := _cells(line, delimiter, layout)) > 1 or delimiter == layout.delimiter:
                yield Candidate(0, 0, delimiter, cells)
        if layout.is_aligned:
            yield Candidate(0, 0, NO_DELIMITER, re.split(rb"\s{2,}", line.strip()))

    yield from _after_a_row(_cells(text, layout.delimiter, layout), layout, schema)


def _after_a_row(cells: list[bytes], layout: CsvLayout, schema: EventSchema) -> Iterator[Candidate]:
    """A file without a last line end leaves its last row, whole or torn, before the next header.

    One cell then has the end of the row and the first name. Most rows with too many cells give
    no sign of that, and no candidate.
    """
    last, wanted = layout.width - 1, len(schema.roles)
    data = [at for at, cell in enumerate(cells[: layout.width]) if is_data(cell)]
    if layout.is_aligned and len(cells) > layout.width:  # Its padding may keep the two apart.
        yield Candidate(0, 0, layout.delimiter, cells[layout.width :])
    first_joint = data[-1] if data and wanted > 1 else last
    for at in reversed(range(first_joint, min(layout.width, len(cells) - 1))):
        joint, *rest = cells[at:]
        absent = Candidate(0, 0, layout.delimiter, rest).lacks(schema)
        ending = folded(joint.decode(errors="replace").replace('"', ""))
        first = max((name for name in absent if ending.endswith(folded(name))), key=len, default="")
        header = Candidate(0, 0, layout.delimiter, [text_bytes(first or "first name"), *rest])
        if not header.lacks(schema):
            is_likely = bool(wanted > 1 or first or not is_value(joint))
        else:
            # A word after the digits, but not the Z of a time.
            has_word = at == last and bool(re.search(r"\d(?!z$)[^\W\d]\D*$", ending))
            has_name = last > 1 and len(absent) < wanted
            # One of another width counts only if the row under it has that width too.
            is_other = at == last and len(rest) != last and not is_value(joint)
            is_likely = is_other or (len(rest) >= last and (has_word or has_name))
        if is_likely:
            yield header


def _aligned_layouts(record: bytes, schema: EventSchema, source: str) -> list[CsvLayout]:
    """For the line, and for each of its ends, since a row without a line end may come first."""
    names = "|".join(map(_name, schema.roles.values())).encode()
    starts = [0]
    if any(map(is_data, record.split())):
        start = rb"(?=(?<!\S)\S|(?<=\d)%s|%s)" % (_LETTER.encode(), names)
        starts = [found.start() for found in re.finditer(start, record)]
    return [found for start in starts for found in aligned_layouts(record[start:], schema, source)]


def _cells(line: bytes, delimiter: str, layout: CsvLayout) -> list[bytes]:
    if layout.is_aligned and delimiter == NO_DELIMITER:
        return re.split(rb"\s+(?!\d\d:\d\d)", line.strip())  # A date keeps its clock.
    return split_record(line, delimiter) or [
        cell.strip(b'"') for cell in line.rstrip(b"\r\n").split(delimiter.encode())
    ]


def _is_name(cell: bytes) -> bool:
    return bool(re.search(_LETTER.encode(), cell)) and not is_value(cell)


def _may_mention(block: Block, name: str) -> bool:
    """Whether it has the name's letters. The search for a byte is far quicker than for a word."""
    letters = (letter.encode() for letter in set(name) if letter.isascii())
    return all(letter.lower() in block.data or letter.upper() in block.data for letter in letters)


def _name(name: str) -> str:
    """The pattern of a column's name in any case, at the end of a word."""
    forms = [name] if name.isascii() else [name, name.lower(), name.upper(), name.capitalize()]
    literals = dict.fromkeys(buffers.literal(text_bytes(form.strip())) for form in forms)
    return rf"(?i:{'|'.join(literals)})[^A-Za-z0-9]"


def _first_name(layout: CsvLayout, schema: EventSchema) -> str:
    """The pattern of a first cell that is a wanted name."""
    names = "|".join(buffers.literal(text_bytes(name)) for name in schema.roles.values())
    return rf'(?:\xef\xbb\xbf)?"?(?i:{names})"?{_mark(layout)}'


def _mark(layout: CsvLayout) -> str:
    return r"\x20" if layout.is_aligned else layout.mark


def _word_as_value(layout: CsvLayout, words: Sequence[str]) -> str:
    """The pattern of a row whose value is a known word. In aligned text, of one that has any."""
    known = (buffers.literal(text_bytes(word)) for word in [*MISSING_WORDS, "nan", *words] if word)
    value, position = "|".join(known), layout.positions["value"]
    if layout.is_aligned or position > WIDEST_PATTERN:
        return rf"(?i)(?:^|[{_mark(layout)}])(?:{value})[{_mark(layout)}\r\n]"
    value += "|" + _PLACEHOLDER
    return rf'(?i)^{_cell(layout)}{{{position}}}[ "]*(?:{value})?[ "]*[{_mark(layout)}\r\n]'


def _cell(layout: CsvLayout) -> str:
    """The pattern of any cell, with the delimiter after it."""
    mark = _mark(layout)
    return rf'(?:(?:"[^"]*"|[^"{mark}][^{mark}]*|){mark})'


def _word(layout: CsvLayout) -> str:
    """The pattern of a cell whose first letter or digit, if it has any, is a letter."""
    return rf"[^\w\n{_mark(layout)}]*(?:[A-Za-z_][^\n{_mark(layout)}]*)?"


def _words(layout: CsvLayout) -> str:
    return rf"{_word(layout)}(?:{_mark(layout)}{_word(layout)})*"
