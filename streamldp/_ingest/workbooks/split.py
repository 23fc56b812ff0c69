"""A sheet is read as the CSV that it would be saved as, with a line for each of its rows."""

from __future__ import annotations

import csv
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, BinaryIO
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineError

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.columns import MissingColumn
from streamldp._ingest.conventions import Conventions
from streamldp._ingest.numbers.text import without_mark
from streamldp._ingest.schema import EventSchema, ReadOptions, folded
from streamldp._ingest.splits import FileSplit
from streamldp._ingest.splits.text import TextSplit
from streamldp._ingest.workbooks import excel, opendocument
from streamldp._ingest.workbooks.sheet import Sheet, check_size

_ON_ONE_LINE = str.maketrans("\r\n", "  ")
# zipfile raises RuntimeError for a password, and the others for damage.
_UNREADABLE = (
    *(CalamineError, OSError, BadZipFile, zlib.error, ParseError),
    *(KeyError, ValueError, EOFError, RuntimeError),
)


class _EmptySheet(Exception):
    pass


def sheet_splits(
    path: str, size: int, schema: EventSchema, options: ReadOptions
) -> list[FileSplit]:
    """A split for each sheet that --sheet names, or else for the one that has the columns."""
    visible = _sheet_names(path)
    by_name = {folded(name): name for name in visible}
    names = list(filter(visible.get, visible))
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
            splits.append(split.checked())
        except MissingColumn as error:
            errors.append(error)
        except _EmptySheet:
            continue
    if errors and (options.sheet or not splits):
        raise errors[0]
    if not (splits or options.sheet or all(visible.values())):
        raise StreamLDPError(f"{path} has no rows, unless on a hidden sheet. Name it with --sheet.")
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

    def _chunks(self, size: int) -> Iterator[tuple[bytes, int]]:
        assert isinstance(self.schema, EventSchema)
        sheet = _read_sheet(self.path, self.sheet)
        if not sheet.height:
            raise _EmptySheet
        text, done = io.StringIO(), 0
        for number, row in _as_text(sheet, self.schema):
            text.write("\n" * (number - done))
            csv.writer(text).writerow(row)
            done = number + 1
            if text.tell() >= size:
                yield text.getvalue().encode(errors="replace"), self.size * done // sheet.height
                text = io.StringIO()
        yield text.getvalue().encode(errors="replace"), self.size


def _as_text(sheet: Sheet, schema: EventSchema) -> Iterator[tuple[int, list[str]]]:
    """The filled rows. A cell that is merged downward is in each, but a value only in the first."""
    wanted, value = set(map(folded, schema.roles.values())), folded(schema.value)
    values: set[int] = set()
    upcoming = sorted(sheet.merged, reverse=True)
    # By column, the last row and the content of the merged cell that reaches down from above.
    reaching: dict[int, tuple[int, Any]] = {}
    for number, row in sheet.rows:
        if row.count("") == len(row):
            continue
        for at, (bottom, cell) in reaching.items():
            if number <= bottom and (at not in values or folded(str(cell)) == value):
                row[at] = cell
        while upcoming and upcoming[-1][0] <= number:
            top, bottom, at = upcoming.pop()
            if top == number:
                reaching[at] = bottom, row[at]
        if not any(type(row[at]) is float for at in values):
            names = [folded(cell) if isinstance(cell, str) and cell else "" for cell in row]
            if wanted <= set(names):
                values = {at for at, name in enumerate(names) if name == value}
        yield number, [_written(cell, at in values) for at, cell in enumerate(row)]


def _written(cell: Any, is_value: bool) -> str:
    if isinstance(cell, str):
        return cell.translate(_ON_ONE_LINE)
    if isinstance(cell, float):
        if cell.is_integer():
            return f"{cell:.0f}"
        # Text cells beside it may have a decimal comma, which must not bear on this one.
        return without_mark(cell) if is_value else repr(cell)
    return str(cell).lower()


def _sheet_names(path: str) -> dict[str, bool]:
    with _opened(path) as (file, archive):
        if archive and opendocument.CONTENT in archive.namelist():
            sheets = opendocument.read_sheets(path, archive)
            return {name: is_visible for name, (_, is_visible) in sheets.items()}
        if archive:
            excel.check_strings(path, archive)
        file.seek(0)
        return excel.sheet_names(file)


def _read_sheet(path: str, name: str) -> Sheet:
    with _opened(path) as (file, archive):
        if archive and opendocument.CONTENT in archive.namelist():
            return opendocument.read_sheets(path, archive)[name][0]
        return excel.read_sheet(path, file, archive, name)


@contextmanager
def _opened(path: str) -> Iterator[tuple[BinaryIO, ZipFile | None]]:
    """The file, and its archive unless it is in the older format of xls."""
    try:
        with open(path, "rb") as file:
            archive = ZipFile(file) if file.read(2) == b"PK" else None
            if archive:
                check_size(path, archive)
            yield file, archive
        return
    except StreamLDPError:
        raise
    except _UNREADABLE:
        pass  # Raised below, so that the library's message is not even its context.
    raise StreamLDPError(
        f"Cannot read {path} as a workbook: it is damaged, has a password or is another kind of "
        "archive. Unpack it, or save it as xlsx or CSV."
    )
