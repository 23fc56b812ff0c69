"""Finds the header and the delimiter of a table, below any title rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from streamldp._ingest.columns import MissingColumn, find_columns, missing_column
from streamldp._ingest.csv.layout import NO_DELIMITER, OVERFLOW, W3C, CsvLayout, split_record
from streamldp._ingest.numbers.column import is_value
from streamldp._ingest.schema import EventSchema, folded

HEADER_LINES = 100
DELIMITERS = (",", ";", "\t", "|")
# How a W3C extended log names its columns. Zeek, whose logs are otherwise alike, has no colon.
FIELDS = re.compile(rb"(?i)#fields[:\t]")

_TALLEST_HEADER = 10
# Rows that make a table of live input whose header has none of the wanted names.
_ROWS_OF_A_TABLE = 5
# A name that cannot be a mistyped number: it has no digits, or one or two as in p95.
_WORDS = re.compile(rb"\D+|[A-Za-z_]+\d\d?[A-Za-z_]*")


@dataclass(frozen=True, repr=False)
class Candidate:
    """One way to read lines `start` to `stop` as a header."""

    start: int
    stop: int
    delimiter: str
    cells: list[bytes]

    @property
    def names(self) -> list[str]:
        return [cell.decode(errors="replace") for cell in self.cells]

    @cached_property
    def folded(self) -> list[str]:
        return list(map(folded, self.names))

    def lacks(self, schema: EventSchema) -> list[str]:
        """The wanted names that it does not have."""
        names = self.folded
        return [wanted for wanted in schema.roles.values() if folded(wanted) not in names]

    def layout(
        self, below: list[bytes], schema: EventSchema, source: str, earlier_width: int | None
    ) -> CsvLayout:
        """`earlier_width` is that of the table above, 0 for none, or None while rows may come."""
        layout = CsvLayout(
            self.delimiter, len(self.cells), find_columns(schema, self.names, source)
        )
        width = _width_of_rows(self, layout, below, earlier_width)
        named = max(at for at, cell in enumerate(self.cells) if cell.strip()) + 1
        overflow = {OVERFLOW: named} if named < width and len(schema.roles) > 1 else {}
        return CsvLayout(self.delimiter, width, layout.positions | overflow)

    def rows_below(self, lines: list[bytes]) -> list[list[bytes]]:
        rows = (split_record(line, self.delimiter) for line in lines[self.stop :] if line.strip())
        return [row for row in rows if row and len(row) == len(self.cells)]


def find_header(
    lines: list[bytes], schema: EventSchema, delimiter: str | None, source: str, complete: bool
) -> tuple[CsvLayout, int] | None:
    """The layout and the number of lines before its rows, or None if they do not show it (yet)."""
    best: tuple[CsvLayout, int] | None = None
    for candidate in _candidates(lines, delimiter, mention(schema)):
        if not candidate.lacks(schema) and (best is None or _supersedes(candidate, *best, lines)):
            below = lines[candidate.stop :]
            best = candidate.layout(below, schema, source, 0 if complete else None), candidate.stop
    if best and (complete or _has_row(best[0], lines[best[1] :])):
        return best
    return None


def header_error(
    lines: list[bytes], schema: EventSchema, delimiter: str | None, source: str, complete: bool
) -> MissingColumn | None:
    """Why there is no header, unless one may still come. Only what is surely a header is quoted."""
    ranked = []
    for candidate in _candidates(lines, delimiter):
        wanted = len(schema.roles) - len(candidate.lacks(schema))
        rows = _rows_of_numbers(candidate, lines)
        if wanted == len(schema.roles):
            return None
        if any(map(is_data, candidate.cells)) and not (wanted and rows):
            continue
        if (wanted and (rows or complete)) or rows >= (1 if complete else _ROWS_OF_A_TABLE):
            ranked.append(((wanted, len(candidate.cells), -candidate.start), candidate))
    if ranked:
        header = max(ranked, key=lambda entry: entry[0])[1]
        if _heads_its_table(header, lines):
            remedy = ""
            if any("\ufffd" in name for name in header.names):
                remedy = " The header is not UTF-8: pass --encoding, such as cp1252."
            found = find_columns(schema, header.names, source)
            named = [name for name in header.names if name.strip()]
            return missing_column(schema, found, named, source, remedy)
    if not complete:
        return None
    names = ", ".join(map(repr, schema.roles.values()))
    return MissingColumn(
        f"{source} has no header with {names} in its first {HEADER_LINES} lines. Add a line that "
        "names the columns, or check the names, --delimiter, --encoding and --input-format."
    )


def find_fields(lines: list[bytes], schema: EventSchema, source: str) -> CsvLayout | None:
    """The layout of a W3C log, once a row has followed the directives that it starts with."""
    fields = None
    for line in lines:
        if FIELDS.match(line):
            fields = line
        elif line.strip() and not line.startswith(b"#"):
            return fields_layout(fields, line, schema, source) if fields else None
    return None


def fields_layout(fields: bytes, row: bytes, schema: EventSchema, source: str) -> CsvLayout:
    """The layout that a #Fields line gives to the row under it."""
    delimiter = "," if b"," in fields else "\t" if b"\t" in (row or fields) else " "
    names = FIELDS.sub(b"", fields, count=1).decode(errors="replace").replace(",", " ").split()
    positions = find_columns(schema, names, source)
    if len(positions) < len(schema.roles):
        raise missing_column(schema, positions, names, source)
    return CsvLayout(delimiter, len(names), positions, W3C)


def mention(schema: EventSchema) -> str:
    """A word that the header must contain, to pass over other lines quickly."""
    return max(re.split(r'[\s"]', folded(schema.value)), key=len)


def _candidates(lines: list[bytes], delimiter: str | None, word: str = "") -> Iterator[Candidate]:
    declared = re.fullmatch(rb'"?sep=([ -!#-~\t])"?\s*', lines[0]) if lines else None
    if delimiter is None and declared:
        delimiter = declared[1].decode()
    for start, line in enumerate(lines[:HEADER_LINES]):
        if not line.strip() or (
            b'"' not in line and word not in folded(line.decode(errors="replace"))
        ):
            continue
        for choice in [delimiter] if delimiter else [NO_DELIMITER, *DELIMITERS]:
            cells, stop = split_record(line, choice), start + 1
            while cells == [] and stop < min(len(lines), start + _TALLEST_HEADER):
                stop += 1
                cells = split_record(b"".join(lines[start:stop]), choice)
            if cells and (len(cells) > 1 or choice in (delimiter, NO_DELIMITER)):
                yield Candidate(start, stop, choice, cells)


def _width_of_rows(
    header: Candidate, layout: CsvLayout, below: list[bytes], earlier_width: int | None
) -> int:
    """Some exports end every row with a delimiter but not the header, or the other way round."""
    rows = [row for line in below if line.strip() and (row := split_record(line, header.delimiter))]
    if not rows or any(map(layout.resembles_row, below)):
        return layout.width
    width, count = Counter(map(len, rows)).most_common(1)[0]
    rows = [row for row in rows if len(row) == width]
    surplus = (cell for row in [header.cells, *rows] for cell in row[min(width, layout.width) :])
    if any(cell.strip() for cell in surplus) or width <= max(layout.positions.values()):
        return layout.width
    # A row whose 1,001 is not in quotes looks the same, so one such row is not enough.
    value = layout.positions["value"]
    maybe_split = all(re.match(rb"-?\d+,\d", b",".join(row[value:]).strip()) for row in rows)
    enough = _ROWS_OF_A_TABLE if earlier_width is None else 2
    is_sure = header.delimiter != "," or not maybe_split or count >= enough
    return width if is_sure or width == earlier_width else layout.width


def _supersedes(later: Candidate, layout: CsvLayout, stop: int, lines: list[bytes]) -> bool:
    """Whether the earlier match was only a title, or a note, that mentions the column."""
    if later.start < stop:
        return len(later.cells) > layout.width
    if layout.resembles_row(lines[later.start]) or any(map(is_data, later.cells)):
        return False
    between = lines[stop : later.start]
    is_one_name = len(layout.positions) == 1
    if not _has_row(layout, between):
        return len(later.cells) >= layout.width or not is_one_name
    # Details of an export, such as "Column,spend" and "Rows,2". More rows make a table.
    is_note = is_one_name and sum(map(layout.resembles_row, between)) == 1
    return is_note and len(later.cells) > layout.width and _rows_of_numbers(later, lines) > 0


def _has_row(layout: CsvLayout, lines: list[bytes]) -> bool:
    # A row with a quoted line break is not one line, so the rest is also tried as a whole.
    joined = (
        b"".join(lines[:stop]) for stop in range(2, len(lines) + 1) if b'"' in lines[stop - 1]
    )
    return any(map(layout.resembles_row, lines)) or any(map(layout.resembles_row, joined))


def is_data(cell: bytes) -> bool:
    """Whether a cell starts like a number or a date, or is a word for a missing one."""
    return bool(cell.strip()) and (is_value(cell) or bool(re.match(rb"\W*\d", cell)))


def _rows_of_numbers(header: Candidate, lines: list[bytes]) -> int:
    """The most numbers below any one name that does not recur in its column."""
    rows = header.rows_below(lines[: header.stop + 2 * _ROWS_OF_A_TABLE])
    counts = [0]
    for name, *cells in zip(header.cells, *rows, strict=True):
        if name.strip() and name in cells:
            return 0
        if _WORDS.fullmatch(name.strip()):
            counts.append(sum(bool(re.search(rb"\d", cell)) and is_value(cell) for cell in cells))
    return max(counts)


def _heads_its_table(header: Candidate, lines: list[bytes]) -> bool:
    """Whether no row of the same shape is right above: then this is a row with a typing error."""
    above = split_record(lines[header.start - 1], header.delimiter) if header.start else None
    return not (above and len(above) == len(header.cells) and any(map(is_data, above)))
