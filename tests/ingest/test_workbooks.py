from datetime import date, datetime, time, timedelta

import pytest
import xlsxwriter

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.csv.rows import TOTALS
from streamldp._ingest.schema import EventSchema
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
