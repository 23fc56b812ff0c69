import pytest

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.numbers import MISSING, NOT_A_NUMBER, NOT_FINITE, OTHER_DECIMAL
from tests.ingest.reading import VALUE, read_file, read_stream


def table(cells, delimiter="\t"):
    return f"id{delimiter}spend\n" + "".join(f'a{delimiter}"{cell}"\n' for cell in cells)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1e3", 1000),
        ("+.5", 0.5),
        (" 12.50 ", 12.5),
        ("0.123", 0.123),
        ("1234.567", 1234.567),
        ("1,234.5", 1234.5),
        ("1,234,567", 1234567),
        ("12,34,567.5", 1234567.5),
        ("1'234.5", 1234.5),
        ("12,5", 12.5),
        ("1,5E+03", 1500),
        ("1.234,5", 1234.5),
        ("1.234.567", 1234567),
        ("1\u00a0234,5", 1234.5),
        ("1 234", 1234),
        ("−7.5", -7.5),
        ("(7.5)", -7.5),
        ("7.5-", -7.5),
        ("-$1,200.50", -1200.5),
        ("12,50 €", 12.5),
        ("１２．５", 12.5),
    ],
)
def test_spellings(read, cell, value):
    assert read(table([cell]), VALUE).values == [value]


@pytest.mark.parametrize("other", ["2.5", "2", "2,5"])
@pytest.mark.parametrize(
    ("reason", "cells"),
    [
        (MISSING, ["", "NA", "null", " n/a"]),
        (NOT_FINITE, ["NaN", "-inf", "Infinity", "1e999"]),
        (
            NOT_A_NUMBER,
            ["true", "0x10", "1_000", "12%", "10²", "1.2.3", "1 2", "--1", "(1", "-", "."],
        ),
    ],
)
def test_what_is_not_a_finite_number_is_rejected(read, other, reason, cells):
    for cell in cells:
        result = read(table([other, cell]), VALUE)
        assert (len(result.values), result.lines) == (1, {reason: [3]})


def test_a_no_break_space_in_a_code_page(read):
    assert read(table(["1\u00a0234,5 €"]).encode("cp1252"), VALUE).values == [1234.5]


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [
        (["1,234", "12"], ","),
        (["1,234"], ";"),
        (["1.234", "12"], ";"),
        (["1.234"], "\t"),
        (["1.5", "2,5"], ";"),
        (["1.234", "1.5", "1.5", "2,5"], ";"),
        (["1.234"] * 3 + ["2,5"], ","),
        (["1.234"] * 100 + ["2,5"], "\t"),
    ],
)
def test_an_ambiguous_mark_names_the_option(read, cells, delimiter):
    with pytest.raises(StreamLDPError, match="--decimal point or --decimal comma"):
        read(table(cells, delimiter), VALUE)


def test_the_option_or_another_row_settles_the_mark(read):
    assert read(table(["1,234"]), VALUE, decimal="point").values == [1234]
    assert read(table(["1,234"]), VALUE, decimal="comma").values == [1.234]
    assert read(table(["1,234", "0.5"]), VALUE).values == [1234, 0.5]
    assert read(table(["1.234", "0,5"]), VALUE).values == [1234, 0.5]
    assert read(table(["1.234", "12"], ","), VALUE).values == [1.234, 12]


def test_a_late_row_settles_the_mark_for_the_whole_file(tmp_path, small_blocks):
    cells = ["7"] * 500 + ["1.234"] + ["7"] * 500 + ["0,5"]
    assert read_file(tmp_path, table(cells), VALUE).values[500] == 1234


def test_the_mark_never_changes_within_an_input(tmp_path, small_blocks):
    data = table(["0.5"] * 500 + ["0,5"] * 1000)
    for result in (read_file(tmp_path, data, VALUE), read_stream(data, VALUE, 999, restart=True)):
        assert (result.values, result.reasons) == ([0.5] * 500, {OTHER_DECIMAL: 1000})
