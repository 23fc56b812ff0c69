import codecs
import csv
import io
import traceback

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamldp._core.errors import StreamLDPError
from streamldp._formats.blocks import LONGEST_LINE, TOO_LONG
from streamldp._ingest.csv.records import STRAY_QUOTE
from streamldp._ingest.csv.rows import TOTALS, WRONG_WIDTH
from streamldp._ingest.schema import EventSchema
from tests.ingest.reading import INPUTS, KEYED, TIMED, VALUE, Result, at, read_paths, read_stream

T = "2026-03-01T09:00:00Z"
CLEAN = f"time,city,spend\n{T},Zürich,12.5\n{T},Oslo,7\n"
EXPECTED = Result([12.5, 7], [at("2026-03-01 09:00")] * 2, ["Zürich", "Oslo"])


@pytest.mark.parametrize(
    ("name", "rejected"),
    [
        ("clean.csv", []),
        ("epoch-millis.jsonl", []),
        ("semicolon-decimal-comma.csv", []),
        ("utf16-tabs.txt", []),
        ("bad-rows.csv", [7, 8, 9, 10, 11]),
    ],
)
def test_samples(name, rejected):
    result = read_paths([INPUTS / name], TIMED)
    clocks = ["01 09:00", "01 17:30", "02 08:15", "02 11:00", "02 23:59:59"]
    assert result.values == [12.5, 40.25, 7, 88, 51.5]
    assert result.times == [at(f"2026-03-{clock}") for clock in clocks]
    assert sorted(line for lines in result.lines.values() for line in lines) == rejected
    assert read_stream((INPUTS / name).read_bytes(), TIMED, size=3, restart=True) == result


def test_ambiguous_sample_names_the_option():
    with pytest.raises(StreamLDPError, match=r"csv:2: .*--date-order dmy"):
        read_paths([INPUTS / "ambiguous-dates.csv"], TIMED)


FORMS = {
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 1),
    "no last line end": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "declared delimiter": "sep=^\n" + CLEAN.replace(",", "^"),
    "spaces": CLEAN.replace(",", " , "),
    "quotes": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "spaces around quotes": '"' + CLEAN.replace(",", '" , "').replace("\n", '"\n"')[:-1],
    "header case": CLEAN.replace("time,city,spend", "TIME ,City, Spend"),
    "title": "Spend by city, 2026\n\n" + CLEAN,
    "title with a stray quote": '"Spend\n' + CLEAN,
    "export details": "Source,shop\nRows,2\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "padding": CLEAN.replace("Oslo", "Oslo\0\0"),
    "header on two lines": CLEAN.replace("spend\n", 'spend,"a\nb"\n').replace("5\n", "5,\n")[:-1]
    + ",",
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_of_a_file_read_the_same(read, form):
    assert read(FORMS[form], KEYED) == EXPECTED
    assert read_stream(FORMS[form], KEYED, size=1) == EXPECTED
    assert read_stream(FORMS[form], KEYED, size=5, restart=True) == EXPECTED


@pytest.mark.parametrize("title", ["Spend", "Column,spend", "Column,spend\nRows,2"])
def test_a_title_that_names_the_column_is_not_the_header(read, title):
    assert read(f"{title}\n{CLEAN}", VALUE) == Result([12.5, 7])


def test_a_row_that_names_the_column_is_not_the_header(read):
    assert read("kind,spend\nspend,\nspend,4\n", VALUE).values == [4]


def test_one_column(read):
    assert read("spend\n12,5\n\n7\n", VALUE) == Result([12.5, 7])
    assert read('spend\n1.234\n""\n', VALUE).reasons == {"missing value": 1}


def test_given_delimiter(read):
    assert read(CLEAN.replace(",", " "), KEYED, delimiter="space") == EXPECTED


@pytest.mark.parametrize("data", ["", "\n\n", "time,city,spend", codecs.BOM_UTF8])
def test_an_input_without_rows_gives_none(read, data):
    assert read(data, KEYED) == Result()


@pytest.mark.parametrize(("encoding", "city"), [("cp1252", "Zürich"), ("cp932", "表ソ")])
def test_a_code_page_matters_only_for_keys(read, encoding, city):
    data = CLEAN.replace("Zürich", city).encode(encoding)
    assert read(data, TIMED).values == [12.5, 7]
    assert len(set(read(data, EventSchema("spend", user="city")).users)) == 2
    with pytest.raises(StreamLDPError, match="--encoding"):
        read(data, KEYED)
    assert read(data, KEYED, encoding=encoding).keys == [city, "Oslo"]


def test_a_stray_byte_in_utf8_costs_its_row(read):
    data = (CLEAN + f"{T},Tromsø,1\n" * 2).encode() + f"{T},Bodø,2\n".encode("cp1252")
    assert read(data, KEYED).lines == {"key is not text": [6]}


def test_keys_are_text_and_only_an_empty_one_is_missing(read):
    rows = "".join(f"{T},{key},1\n" for key in ["NA", "007", "", " ", "x" * 257])
    result = read("time,city,spend\n" + rows, KEYED)
    assert result.keys == ["NA", "007", None, None]
    assert result.lines == {"key is longer than 256 characters": [6]}


def test_a_shifted_row_is_rejected(read):
    result = read(
        f"time,spend,city\n{T},1,Oslo\n{T},31,337,Oslo\n{T},31337\n{T},Oslo,31337\n", KEYED
    )
    assert result.keys == ["Oslo"]
    assert result.lines == {WRONG_WIDTH: [3, 4], "value is not a number": [5]}


def test_a_shifted_row_in_a_wide_table_is_rejected(read):
    header = ",".join(["spend", *(f"c{number}" for number in range(300))])
    result = read(f"{header}\n1{',' * 300}\n2{',' * 301}\n", VALUE)
    assert (result.values, result.lines) == ([1], {WRONG_WIDTH: [3]})


@pytest.mark.parametrize("rows_after", [0, 1, 50])
@pytest.mark.parametrize("city", ["Oslo", '"Oslo"', 'Oslo"'])
def test_a_stray_quote_costs_only_its_row(read, city, rows_after):
    data = f'time,city,spend\n{T},Bern,1\n{T},"Bern,31337\n' + f"{T},{city},2\n" * rows_after
    result = read(data, KEYED)
    assert result.values == [1] + [2] * rows_after
    assert result.lines == {STRAY_QUOTE: [3]}
    assert read_stream(data, KEYED, size=40, restart=True) == result


def test_a_cut_row_and_a_later_quote_put_no_value_in_a_key(read):
    result = read(f'time,spend,city\n{T},1,Oslo\n{T},2,"Os\n{T},31337,Bern\nx"\n', KEYED)
    assert (result.values, result.keys) == ([1, 31337], ["Oslo", "Bern"])


def test_quoted_line_breaks_keep_line_numbers_true(read):
    data = f'a,time,spend,b\n"x\ny",{T},1,"say ""a,b""\r\n\r\nc, d"\n5" disk,{T},2,\n,{T},,\n'
    result = read(data, TIMED)
    assert (result.values, result.lines) == ([1, 2], {"missing value": [7]})


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    notes=st.lists(st.tuples(*[st.text('a,;" \n\r', max_size=6)] * 2), min_size=1, max_size=8),
    delimiter=st.sampled_from(",;"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    size=st.integers(1, 80),
)
def test_reads_whatever_the_csv_module_writes(notes, delimiter, quoting, size):
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerow(["before", "time", "spend", "after"])
    writer.writerows([before, T, number, after] for number, (before, after) in enumerate(notes))
    result = read_stream(text.getvalue(), TIMED, size, restart=True)
    assert (result.values, result.reasons) == (list(range(len(notes))), {})


@settings(derandomize=True, max_examples=80, deadline=None, database=None)
@given(
    pieces=st.lists(
        st.sampled_from([T, "1.5", "7", "x", ",", ",", '"', " ", "\n", "\r", "\0", f"\n{T},a,2\n"]),
        max_size=30,
    ),
    size=st.integers(1, 60),
)
def test_damage_reads_the_same_however_it_is_cut(pieces, size):
    data = CLEAN + "".join(pieces)
    assert read_stream(data, KEYED, size, restart=True) == read_stream(data, KEYED)


@pytest.mark.parametrize("total", ["3", '"$3.00"', "3 €"])
def test_a_row_of_totals_is_not_a_value(read, total):
    data = f"city,spend\nOslo,1\nBern,2\nTotal,{total}\n"
    assert read(data, VALUE) == Result([1, 2], reasons={TOTALS: 1}, lines={TOTALS: [4]})
    assert read(data, EventSchema("spend", key="city")).keys == ["Oslo", "Bern", "Total"]


@pytest.mark.parametrize("length", [LONGEST_LINE, 5 * LONGEST_LINE])
def test_a_long_line_costs_only_itself(read, length):
    data = f"spend,note\n1,a\n2,{'x' * length}\n3,b\n"
    result = read(data, VALUE)
    assert (result.values, result.lines) == ([1, 3], {TOO_LONG: [3]})
    assert read_stream(data, VALUE, size=300_000) == result


def test_a_missing_column_lists_those_that_exist(read):
    with pytest.raises(StreamLDPError, match=r"no column 'cost'.*'time', 'city', 'spend'.*--value"):
        read("Report\n" + CLEAN, EventSchema("cost"))


def test_a_header_in_a_code_page_names_the_option(read):
    with pytest.raises(StreamLDPError, match="--encoding"):
        read("Größe,n\n1,2\n".encode("cp1252"), EventSchema("Größe"))


def test_a_repeated_column_is_refused_unless_one_matches_exactly(read):
    assert read("Spend,spend\n1,2\n", VALUE).values == [2]
    with pytest.raises(StreamLDPError, match="2 columns called 'spend'"):
        read("spend,spend\n1,2\n", VALUE)


@pytest.mark.parametrize(
    "data",
    [
        f"{T},alice,31337.5\n{T},bob,31337\n",
        "alice,31337\nbob,31337\n",
        "alice,NA\nbob,31337\n",
        "alice,\nbob,31337\n",
        "alice,about 31337\nbob,31337\n",
        "alice,USD31337\nbob,31337\n",
        "bob,31337\nalice,oops\nbob,31337\n",
        "alice,spend,31337\nbob,refund,31337\n",
        "alice;31337,5\nbob;31337,5\n",
        "alice\nbob\n",
        "31337\n",
        "time,spend\n01/02/2026,31337\n",
        f'time,spend\n{T},"31,337"\n',
        "time,spend\n31337,31337\n",
    ],
)
def test_errors_quote_no_cell(read, data):
    with pytest.raises(StreamLDPError) as raised:
        read(data, TIMED)
    assert raised.value.__context__ is None
    message = traceback.format_exception_only(raised.value)[0].split("input", 1)[1]
    assert not any(cell in message for cell in ("alice", "bob", "337"))
