"""OpenDocument sheets. calamine would spell out every empty cell, and drop what is merged."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, XMLPullParser
from zipfile import ZipFile

from streamldp._ingest.workbooks.sheet import Sheet, check_spread, packed_columns, xml_chunks

CONTENT = "content.xml"

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "style", "table", "text")
)
_DURATION = re.compile(r"(-?)PT(\d+)H(\d+)M(\d+)(\.\d+)?S")
# No spreadsheet has more, however often a file says that a cell is repeated.
_MOST_ROWS, _MOST_COLUMNS = 2**24, 2**14


def read_sheets(path: str, archive: ZipFile) -> dict[str, tuple[Sheet, bool]]:
    """Each sheet by its name, and whether it is visible."""
    sheets, hidden = {}, set()
    rows: list[tuple[range, dict[int, Any]]] = []
    merged: list[tuple[int, int, int]] = []
    number = 0
    for element in _elements(path, archive):
        if element.tag == f"{_STYLE}style":
            if element.find(f"*[@{_TABLE}display='false']") is not None:
                hidden.add(element.get(f"{_STYLE}name"))
        elif element.tag == f"{_TABLE}table-row":
            numbers = range(number, min(number + _count(element, "rows-repeated"), _MOST_ROWS))
            if cells := _cells(element, number, merged):
                rows.append((numbers, cells))
            number = numbers.stop
            element.clear()
        elif element.tag == f"{_TABLE}table":
            is_visible = element.get(f"{_TABLE}style-name") not in hidden
            sheets[element.get(f"{_TABLE}name", "")] = _sheet(path, rows, merged), is_visible
            rows, merged, number = [], [], 0
    return sheets


def _elements(path: str, archive: ZipFile) -> Iterator[Element]:
    parser: Any = XMLPullParser()
    for text in xml_chunks(path, archive, CONTENT):
        parser.feed(text)
        yield from (element for _, element in parser.read_events())
    parser.close()


def _sheet(
    path: str, rows: list[tuple[range, dict[int, Any]]], merged: list[tuple[int, int, int]]
) -> Sheet:
    places = packed_columns({column for _, cells in rows for column in cells})
    width = max(places.values(), default=0) + 1
    filled = sum(len(cells) for _, cells in rows)
    check_spread(path, sum(len(numbers) for numbers, _ in rows), width, filled)

    def spelt_out() -> Iterator[tuple[int, list[Any]]]:
        for numbers, cells in rows:
            row = [""] * width
            for column, cell in cells.items():
                row[places[column]] = cell
            yield from ((number, row.copy()) for number in numbers)

    merged = [(top, bottom, places[column]) for top, bottom, column in merged]
    return Sheet(spelt_out(), rows[-1][0].stop if rows else 0, merged)


def _cells(row: Element, number: int, merged: list[tuple[int, int, int]]) -> dict[int, Any]:
    """The filled cells by column. Those that are merged downward are added to `merged`."""
    cells, column = {}, 0
    for cell in row:
        columns = range(column, min(column + _count(cell, "columns-repeated"), _MOST_COLUMNS))
        if cell.tag == f"{_TABLE}table-cell" and (content := _content(cell)) != "":
            cells.update(dict.fromkeys(columns, content))
            if (height := _count(cell, "rows-spanned")) > 1:
                merged += [(number, number + height - 1, at) for at in columns]
        column = columns.stop
    return cells


def _content(cell: Element) -> str | float:
    kind = cell.get(f"{_OFFICE}value-type")
    if kind in ("float", "percentage", "currency"):
        return float(cell.attrib[f"{_OFFICE}value"])
    stored = cell.get(f"{_OFFICE}{kind}-value")
    if kind == "time" and (clock := _DURATION.fullmatch(stored or "")):
        sign, hours, minutes, seconds, fraction = clock.groups("")
        return f"{sign}{hours:0>2}:{minutes:0>2}:{seconds:0>2}{fraction}"
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " " * min(int(space.get(f"{_TEXT}c", 1)), _MOST_COLUMNS)
    return stored or "\n".join("".join(line.itertext()) for line in cell.iterfind(f"{_TEXT}p"))


def _count(element: Element, name: str) -> int:
    return int(element.get(f"{_TABLE}number-{name}", 1))
