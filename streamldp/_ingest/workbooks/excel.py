"""Excel's formats, by calamine.

It holds a sheet as one rectangle, so a note in a far corner would cost gigabytes. The empty rows
and columns of such an xlsx sheet are taken out before calamine sees it.
"""

from __future__ import annotations

import io
import re
from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO
from xml.etree import ElementTree
from zipfile import ZIP_DEFLATED, ZipFile

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from streamldp._ingest.workbooks.sheet import Sheet, check_spread, packed_columns, xml_chunks

# The start of a cell that has content: before its column's letters, those, and its row.
_CELL = re.compile(rb"""(<(?:\w+:)?c\s(?:[^>]*?\s)??r=["'])([A-Z]+)(\d+)(?=[^>]*[^/]>)""")
# A rectangle up to this many cells, or with a quarter of them filled, is read as it is.
_SMALL, _DENSE = 2**18, 4
_WORKBOOK, _RELATIONS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"


def check_strings(path: str, archive: ZipFile) -> None:
    """calamine reads the shared strings of all sheets when it opens a workbook."""
    for member in archive.namelist():
        if member.lower().endswith("sharedstrings.xml"):
            deque(xml_chunks(path, archive, member), 0)


def sheet_names(file: BinaryIO) -> dict[str, bool]:
    """The worksheets, and whether each is visible."""
    # From its content, since the library would go by the ending of a path.
    with CalamineWorkbook.from_filelike(file) as book:
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return {sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in sheets}


def read_sheet(path: str, file: BinaryIO, archive: ZipFile | None, name: str) -> Sheet:
    packed = _packed(path, archive, name) if archive and _WORKBOOK in archive.namelist() else None
    file.seek(0)
    with CalamineWorkbook.from_filelike(packed.file if packed else file) as book:
        sheet = book.get_sheet_by_name(name)
    if sheet.start is None or sheet.end is None:
        return Sheet([], 0, [])
    numbers = packed.rows if packed else range(sheet.end[0] + 1)
    merged = []
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        place = (packed.columns.get(left, -1) if packed else left) - sheet.start[1]
        if 0 <= place < sheet.width:
            merged.append((top, bottom, place))
    return Sheet(zip(numbers, sheet.iter_rows(), strict=False), numbers[-1] + 1, merged)


@dataclass(frozen=True)
class _Packed:
    """A workbook with one sheet's filled `rows` and `columns` moved together."""

    file: BinaryIO
    rows: Sequence[int]
    columns: dict[int, int]


def _packed(path: str, archive: ZipFile, name: str) -> _Packed | None:
    """None if the sheet is compact as it is."""
    members = _sheet_members(archive)
    letters, digits, filled = set(), set(), 0
    for text in xml_chunks(path, archive, members[name]):
        cells = _CELL.findall(text)
        letters |= {cell[1] for cell in cells}
        digits |= {cell[2] for cell in cells}
        filled += len(cells)
    rows = sorted(int(number) - 1 for number in digits)
    columns = packed_columns(set(map(_column, letters)))
    if not filled or (rows[-1] + 1) * (max(columns) + 1) <= max(_SMALL, _DENSE * filled):
        return None
    check_spread(path, len(rows), max(columns.values()) + 1, filled)
    new_letters = {old: _letters(columns[_column(old)]) for old in letters}

    def moved(cell: re.Match[bytes]) -> bytes:
        return b"%s%s%d" % (cell[1], new_letters[cell[2]], bisect_left(rows, int(cell[3]) - 1) + 1)

    file = io.BytesIO()
    with ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as copy:
        for member in set(archive.namelist()) - set(members.values()) | {members[name]}:
            if member.endswith((".xml", ".rels")):
                with copy.open(member, "w", force_zip64=True) as written:
                    for text in xml_chunks(path, archive, member):
                        written.write(_CELL.sub(moved, text) if member == members[name] else text)
    file.seek(0)
    return _Packed(file, rows, columns)


def _sheet_members(archive: ZipFile) -> dict[str, str]:
    """For each sheet's name, its file in the archive."""
    relations = ElementTree.fromstring(archive.read(_RELATIONS))
    targets = {link.attrib["Id"]: link.attrib["Target"].lstrip("/") for link in relations}
    stored = {member.lower(): member for member in archive.namelist()}
    members = {}
    for sheet in ElementTree.fromstring(archive.read(_WORKBOOK)).iterfind(".//{*}sheet"):
        links = (link for attribute, link in sheet.items() if attribute.endswith("}id"))
        target = "xl/" + targets.get(next(links, ""), "").removeprefix("xl/")
        members[sheet.attrib["name"]] = stored.get(target.lower(), "")
    return members


def _column(letters: bytes) -> int:
    """A is 0, and AA is 26."""
    return sum((letter - ord("@")) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def _letters(column: int) -> bytes:
    return (_letters(column // 26 - 1) if column >= 26 else b"") + bytes([ord("A") + column % 26])
