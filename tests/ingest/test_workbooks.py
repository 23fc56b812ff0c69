from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import groupby
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import pytest
import xlsxwriter

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.csv.rows import TOTALS
from streamldp._ingest.decoder import OVERFLOWS
from streamldp._ingest.schema import EventSchema
from streamldp._ingest.workbooks import sheet as limits
from tests.ingest.reading import KEYED, VALUE, Result, at, read_paths

FORMATS = {
    datetime: "yyyy-mm-dd hh:mm",
    date: "dd/mm/yy",
    time: "hh:mm",
    timedelta: "[h]:mm:ss.0",
    float: "#,##0",
}


@pytest.fixture
def read_sheets(tmp_path):
    def through(sheets, schema, book_options=None, **options):
        with xlsxwriter.Workbook(path := tmp_path / "input", book_options) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(rows):
                    for column, cell in enumerate(row):
                        shown = book.add_format({"num_format": FORMATS.get(type(cell), "General")})
                        if cell is not None:
                            sheet.write(number, column, cell, shown)
                if name == "hidden":
                    sheet.hide()
        return read_paths([path], schema, **options)

    return through


@pytest.mark.parametrize("book_options", [{}, {"date_1904": True}])
def test_cells_keep_their_types_and_rows_their_numbers(read_sheets, book_options):
    rows = [
        [],
        [None, "Spend by city"],
        [],
        [None, "Time", "City", "Spend", "Note"],
        [None, datetime(2026, 3, 1, 9), "Zürich", 1.234, 'a, "b"\nc'],
        [None, date(2026, 3, 2), 7, "2,5"],
        [None, "2026-03-03", 1.5, 1e22],
        [None, date(2026, 3, 4), "Oslo", None],
    ]
    result = read_sheets({"data": rows}, KEYED, book_options, timezone="Asia/Tokyo")
    assert (result.values, result.keys) == ([1.234, 2.5, 1e22], ["Zürich", "7", "1.5"])
    assert result.times == [at("2026-03-01"), at("2026-03-01 15:00"), at("2026-03-02 15:00")]
    assert result.lines == {"missing value": [8]}


def test_dates_clocks_and_durations(read_sheets):
    rows = [
        ["day", "clock", "took"],
        [date(2026, 3, 1), time(17, 40), timedelta(hours=36, seconds=1.5)],
    ]
    result = read_sheets({"data": rows}, EventSchema("took", ["day", "clock"]), unit="s")
    assert result == Result([129_601.5], [at("2026-03-01 17:40")])


def test_a_row_of_totals_is_not_a_value(read_sheets):
    result = read_sheets({"data": [["id", "spend"], ["a", 1.5], ["Total", 1.5]]}, VALUE)
    assert (result.values, result.lines) == ([1.5], {TOTALS: [3]})


def test_the_sheet_with_the_columns_is_read(read_sheets):
    sheets = {
        "notes": [["about"]],
        "empty": [],
        "data": [["spend"], [1]],
        "hidden": [["spend"], [2]],
    }
    assert read_sheets(sheets, VALUE) == Result([1])


def test_rows_that_are_only_on_a_hidden_sheet_are_pointed_to(read_sheets):
    sheets = {"empty": [], "hidden": [["spend"], [2]]}
    with pytest.raises(StreamLDPError, match=r"hidden sheet.*--sheet"):
        read_sheets(sheets, VALUE)
    assert read_sheets(sheets, VALUE, sheet="hidden") == Result([2])


def test_several_such_sheets_ask_which(read_sheets):
    sheets = {"March": [["spend"], [1]], "April": [["id", "spend"], ["a", 2], ["b", "soon"]]}
    with pytest.raises(StreamLDPError, match=r"2 sheets.*--sheet"):
        read_sheets(sheets, VALUE)
    assert read_sheets(sheets, VALUE, sheet="april").values == [2]
    assert read_sheets(sheets, VALUE, sheet=["March", "April", "march"]).values == [1, 2]
    with pytest.raises(StreamLDPError, match="no sheet 'May'"):
        read_sheets(sheets, VALUE, sheet="May")


def test_a_missing_column_lists_those_that_exist(read_sheets):
    with pytest.raises(StreamLDPError, match=r"no column 'spend'.*'id', 'cost'"):
        read_sheets({"data": [["id", "cost"], ["a", 1]]}, VALUE)


def write_xlsx(path, sheets, merged=(), **options):
    """Each sheet maps (row, column) to a cell. `merged` has (top, left, bottom, right)."""
    with xlsxwriter.Workbook(path, options) as book:
        day = book.add_format({"num_format": FORMATS[date]})
        for name, cells in sheets.items():
            sheet = book.add_worksheet(name)
            for area in merged:
                sheet.merge_range(*area, "", book.add_format())
            for (row, column), cell in sorted(cells.items()):
                sheet.write(row, column, cell, day if isinstance(cell, date) else None)
            if name == "hidden":
                sheet.hide()


def write_ods(path, sheets, merged=()):
    spans = {(top, left): bottom - top + 1 for top, left, bottom, _ in merged}

    def cell_xml(place, cell):
        start = f'<table:table-cell table:number-rows-spanned="{spans.get(place, 1)}"'
        if isinstance(cell, str):
            text = escape(cell).replace(" ", "<text:s/>")
            return f'{start} office:value-type="string"><text:p>{text}</text:p></table:table-cell>'
        if isinstance(cell, date):
            return f'{start} office:value-type="date" office:date-value="{cell}"/>'
        if isinstance(cell, time):
            return f'{start} office:value-type="time" office:time-value="{cell:PT%HH%MM%SS}"/>'
        return f'{start} office:value-type="float" office:value="{cell}"/>'

    def gap(kind, axis, count):
        return f'<table:table-{kind} table:number-{axis}-repeated="{count}"/>' * (count > 0)

    body = ""
    for name, cells in sheets.items():
        body += f'<table:table table:name="{name}" table:style-name="{name}">'
        next_row = 0
        for row, places in groupby(sorted(cells), lambda place: place[0]):
            body += gap("row", "rows", row - next_row) + "<table:table-row>"
            next_row, next_column = row + 1, 0
            for place in places:
                body += gap("cell", "columns", place[1] - next_column)
                body += cell_xml(place, cells[place])
                next_column = place[1] + 1
            body += gap("cell", "columns", 16384 - next_column) + "</table:table-row>"
        body += gap("row", "rows", 2**20 - next_row) + "</table:table>"
    names = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "style", "table", "text")
    )
    hidden = '<style:style style:name="hidden"><style:x table:display="false"/></style:style>'
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", f"<office:doc {names}>{hidden}{body}</office:doc>")


def placed(rows, top=0, left=0):
    return {
        (top + number, left + column): cell
        for number, row in enumerate(rows)
        for column, cell in enumerate(row)
        if cell is not None
    }


@pytest.fixture(params=[write_xlsx, write_ods])
def read_cells(request, tmp_path):
    def through(sheets, schema, merged=(), **options):
        request.param(path := tmp_path / "input", sheets, merged)
        return read_paths([path], schema, **options)

    return through


BY_CITY = EventSchema("spend", key="city")
FAR_NOTES = [{}, {(2999, 16383): "note"}, {(99_999, 16383): "note"}]


@pytest.mark.parametrize("note", FAR_NOTES[:2])
def test_a_merged_key_is_in_each_row_and_a_merged_value_counts_once(read_cells, note):
    rows = [
        ["time", "city", "spend"],
        [date(2026, 3, 1), "New York", 1.5],
        [None, None, 2],
        [None, None, 3],
        [None, "Oslo", 4],
        [None, "Bern", None],
        [None, None, 5],
    ]
    merged = [(3, 1, 8, 1), (3, 2, 5, 2), (6, 3, 7, 3)]
    result = read_cells({"data": placed(rows, 2, 1) | note}, KEYED, merged)
    assert (result.values, result.keys) == ([1.5, 2, 3, 4, 5], ["New York"] * 3 + ["Oslo", None])
    assert result.times == [at("2026-03-01")] * 5
    assert result.lines == {"missing value": [8, *(row + 1 for row, _ in note)]}


def test_a_value_merged_across_the_key_is_no_key(read_cells):
    cells = placed([["spend", "city"], [731, None], [5, "Oslo"]])
    assert read_cells({"data": cells}, BY_CITY, [(1, 0, 1, 1)]).keys == [None, "Oslo"]


@pytest.mark.parametrize("note", FAR_NOTES[1:])
def test_a_far_note_costs_no_memory(read_cells, note):
    """As one rectangle the last of these sheets would take 49 GiB."""
    table = placed([["spend", "city"], *([number, 200] for number in range(50))])
    sheets = {"notes": {(0, 0): "about"} | note, "hidden": table, "data": table | note}
    result = read_cells(sheets, BY_CITY)
    assert (result.values, result.keys) == (list(range(50)), ["200"] * 50)
    assert result.lines == {"missing value": [row + 1 for row, _ in note]}


def test_scattered_cells_are_refused(read_cells):
    with pytest.raises(StreamLDPError, match="limit is 4,194,304"):
        read_cells({"data": {(at, at): at for at in range(2100)}}, VALUE)


@pytest.mark.parametrize("packing", [ZIP_DEFLATED, ZIP_STORED])
@pytest.mark.parametrize(
    "write", [write_xlsx, partial(write_xlsx, constant_memory=True), write_ods]
)
def test_a_huge_cell_is_refused(tmp_path, monkeypatch, write, packing):
    monkeypatch.setattr(limits, "_MOST_BYTES", 2**20)
    write(tmp_path / "small", {"data": placed([["spend", "note"], [1, "HUGE"]])})
    with ZipFile(tmp_path / "small") as small, ZipFile(tmp_path / "huge", "w", packing) as huge:
        for name in small.namelist():
            huge.writestr(name, small.read(name).replace(b"HUGE", b"x" * 2**22))
    with pytest.raises(StreamLDPError, match=r"limit (is|of) 1 MiB"):
        read_paths([tmp_path / "huge"], VALUE)


def test_a_second_table_is_read_by_its_own_header(read_cells):
    first = placed([["city", "spend"], [200, 1.5]])
    second = placed([["spend", "city"], [731.5, 2.5]], top=4, left=1)
    result = read_cells({"data": first | second}, BY_CITY)
    assert (result.values, result.keys) == ([1.5, 731.5], ["200", "2.5"])


@pytest.mark.parametrize("shifted", [[7, 8, 731, 200], [None, 7, 731, 200]])
def test_a_shifted_row_is_rejected(read_cells, shifted):
    rows = [["id", "spend", "city"], shifted, [1, 5, 200], [2, 6, "Oslo", "a note"]]
    result = read_cells({"data": placed(rows)}, BY_CITY)
    assert (result.keys, result.lines) == (["200", "Oslo"], {OVERFLOWS: [2]})


def test_a_clock_in_opendocument(tmp_path):
    rows = [["day", "clock", "spend"], [date(2026, 3, 1), time(7, 40), 1]]
    write_ods(tmp_path / "input", {"data": placed(rows)})
    result = read_paths([tmp_path / "input"], EventSchema("spend", ["day", "clock"]))
    assert result.times == [at("2026-03-01 07:40")]
