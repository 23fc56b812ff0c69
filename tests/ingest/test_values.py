import pytest

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.numbers.column import (
    HUGE,
    MISSING,
    NOT_A_NUMBER,
    NOT_FINITE,
    OFF_SCALE,
    OTHER_DECIMAL,
    SEVERAL_NUMBERS,
)
from tests.ingest.reading import VALUE, Result, read_file, read_stream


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
def test_distinct_texts(read, cell, value):
    assert read(table([cell]), VALUE).values == [value]


@pytest.mark.parametrize("other", ["2.5", "2", "2,5"])
@pytest.mark.parametrize(
    ("reason", "cells"),
    [
        (MISSING, ["", "NA", "null", " n/a"]),
        (NOT_FINITE, ["NaN", "-inf", "Infinity"]),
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


def test_a_value_with_the_other_mark_is_used_and_remarked_on(tmp_path, small_blocks):
    data = table(["0.5"] * 500 + ["0,5"] * 1000 + ["1.234"])
    for result in (read_file(tmp_path, data, VALUE), read_stream(data, VALUE, 999, restart=True)):
        assert result == Result([0.5] * 1500 + [1.234], remarks={OTHER_DECIMAL})


def test_counts_do_not_show_which_live_rows_have_a_fraction():
    result = read_stream("spend\n1.500\n2.250\n7\n7,5\n9\n8,25\n", VALUE, size=6)
    assert result == Result([1.5, 2.25, 7, 7.5, 9, 8.25], remarks={OTHER_DECIMAL})


LARGE = ["1e400", "9" * 400, "9" * 5000, "9" * 400 + ".5", "1e99999999999999999999"]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("others", [1, 100])
@pytest.mark.parametrize("digits", LARGE, ids=lambda digits: f"{digits[:6]}:{len(digits)}")
def test_a_number_too_large_for_a_float_is_used(read, digits, others, sign):
    cells = [("-" if sign < 0 else "") + digits] + ["2.5"] * others
    expected = Result([sign * HUGE] + [2.5] * others)
    assert read(table(cells), VALUE) == expected
    for line in ('{{"spend": {}}}\n', '{{"spend": "{}"}}\n'):
        assert read("".join(map(line.format, cells)), VALUE) == expected


@pytest.mark.parametrize("others", [1, 100])
def test_the_word_for_infinity_is_not_a_large_number(read, others):
    result = read('{"spend": Infinity}\n' + '{"spend": 1}\n' * others, VALUE)
    assert result.lines == {NOT_FINITE: [1]}


def test_words_for_values_off_the_scale(read):
    data = "spend\nLow\nHIGH\n90\n<5\n150\n"
    assert read(data, VALUE, below=["low", "<5"], above="High") == Result(
        [-HUGE, HUGE, 90, -HUGE, 150]
    )
    unnamed = read(data, VALUE)
    assert (unnamed.lines, unnamed.remarks) == ({NOT_A_NUMBER: [2, 3, 5]}, {OFF_SCALE})
    assert "--below and --above" in OFF_SCALE


@pytest.mark.parametrize("word", ["NA", "", "inf", "NaN"])
def test_any_word_can_stand_for_a_large_value(read, word):
    assert read(table([word, "2"]), VALUE, above=word) == Result([HUGE, 2])


@pytest.mark.parametrize("word", ["-1", -1, -1.0, "-1,0"])
@pytest.mark.parametrize("cell", ["-1", "-1.00", "−1", "(1)", "-1e0"])
def test_a_sentinel_is_missing_in_any_spelling(read, cell, word):
    result = read(table([cell, "0.08", "0", "-", "NA"]), VALUE, missing=[word, "-"])
    assert (result.values, result.lines) == ([0.08, 0], {MISSING: [2, 5, 6]})


def test_a_cell_that_is_no_number_is_not_the_sentinel_zero(read):
    result = read(table(["0", "soon", "", "1"]), VALUE, below=0)
    assert (result.values, result.lines) == ([-HUGE, 1], {NOT_A_NUMBER: [3], MISSING: [4]})


@pytest.mark.parametrize("cell", ['"5.001, 0.095"', '"0.1 : 0.2"', '"-, 3"', '"1.5;2"', "[1, 2]"])
def test_several_numbers_in_a_cell(read, cell):
    result = read(f'{{"spend": "0.120"}}\n{{"spend": {cell}}}\n', VALUE)
    assert (result.values, result.lines) == ([0.12], {SEVERAL_NUMBERS: [2]})
