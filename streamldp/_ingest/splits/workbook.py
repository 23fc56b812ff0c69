"""Excel and OpenDocument workbooks. A sheet is read as the CSV that it would be saved as."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.columns import MissingColumn
from streamldp._ingest.conventions import Conventions
from streamldp._ingest.csv.header import HEADER_LINES
from streamldp._ingest.numbers.text import without_mark
from streamldp._ingest.schema import EventSchema, ReadOptions, folded
from streamldp._ingest.splits import FileSplit
from streamldp._ingest.splits.text import TextSplit

_ROWS_PER_CHUNK = 20_000
# So that a line of the CSV is a row of the sheet.
_ON_ONE_LINE = str.maketrans("\r\n", "  ")


def sheet_splits(
    path: str, size: int, schema: EventSchema, options: ReadOptions
) -> list[FileSplit]:
    """A split for each sheet that --sheet names, or else for the one that has the columns."""
    with _opened(path) as book:
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    by_name = {folded(sheet.name): sheet.name for sheet in sheets}
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if options.sheet:
        if absent := [name for name in options.sheet if folded(name) not in by_name]:
            raise StreamLDPError(f"{path} has no sheet {absent[0]!r}. Check --sheet.")
        names = list(dict.fromkeys(by_name[folded(name)] for name in options.sheet))

    as_csv = replace(options, input_format="csv", delimiter=",", encoding="utf-8")
    splits: list[FileSplit] = []
    errors = []
    for name in names:
        split = SheetSplit(path, size, schema, as_csv, None, Conventions.given(as_csv), sheet=name)
        try:
            if not split.is_empty():
                splits.append(split.checked())
        except MissingColumn as error:
            errors.append(error)
    if errors and (options.sheet or not splits):
        raise errors[0]
    if len(splits) > 1 and not options.sheet:
        # One may be a copy or a digest of another, whose rows would then be randomised twice.
        raise StreamLDPError(
            f"{path} has these columns on {len(splits)} sheets. Name each one to read with --sheet."
        )
    return [replace(split, size=size // len(splits)) for split in splits]


@dataclass(frozen=True)
class SheetSplit(TextSplit):
    sheet: str = ""

    @property
    def source(self) -> str:
        return f"{self.path}[{self.sheet}]" if len(self.options.sheet or ()) > 1 else self.path

    def split(self, pieces: int) -> list[FileSplit]:
        return [self]

    def is_empty(self) -> bool:
        with _opened(self.path) as book:
            return book.get_sheet_by_name(self.sheet).start is None

    def _chunks(self, size: int) -> Iterator[tuple[bytes, int]]:
        assert isinstance(self.schema, EventSchema)
        with _opened(self.path) as book:
            sheet = book.get_sheet_by_name(self.sheet)
        rows, done = sheet.iter_rows(), 0
        values: set[int] = set()
        while chunk := list(islice(rows, _ROWS_PER_CHUNK)):
            if done == 0:
                values = _columns_named(self.schema.value, chunk[:HEADER_LINES])
            done += len(chunk)
            yield _as_csv(chunk, values), self.size * done // (sheet.total_height + 1)


def _columns_named(name: str, rows: list[list[Any]]) -> set[int]:
    wanted = folded(name)
    return {at for row in rows for at, cell in enumerate(row) if folded(str(cell)) == wanted}


def _as_csv(rows: list[list[Any]], values: set[int]) -> bytes:
    text = io.StringIO()
    written = ([_written(cell, at in values) for at, cell in enumerate(row)] for row in rows)
    csv.writer(text).writerows(row if any(row) else [] for row in written)
    return text.getvalue().encode(errors="replace")


def _written(cell: Any, is_value: bool) -> str:
    if isinstance(cell, str):
        return cell.translate(_ON_ONE_LINE)
    if isinstance(cell, float):
        if cell.is_integer():
            return f"{cell:.0f}"
        # Text cells beside it may have a decimal comma, which must not bear on this one.
        return without_mark(cell) if is_value else repr(cell)
    return str(cell).lower()


@contextmanager
def _opened(path: str) -> Iterator[CalamineWorkbook]:
    try:
        # From its content, since the library would go by the ending of a path.
        with open(path, "rb") as file, CalamineWorkbook.from_filelike(file) as book:
            yield book
        return
    except (CalamineError, OSError):
        pass  # Raised below, so that the library's message is not even its context.
    raise StreamLDPError(
        f"Cannot read {path} as a workbook: it is damaged, has a password or is another kind of "
        "archive. Unpack it, or save it as xlsx or CSV."
    )
