import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamldp._core.errors import StreamLDPError
from streamldp._formats.json_objects import NOT_AN_OBJECT, TOO_DEEP
from streamldp._ingest.messages import decode_messages
from streamldp._ingest.numbers.column import MISSING, NOT_A_NUMBER, NOT_FINITE
from streamldp._ingest.schema import EventSchema, ReadOptions
from tests.ingest.reading import KEYED, TIMED, VALUE, Result, at, collect, read_file, read_stream

GOOD = '{"time": 1772355600, "spend": 1.5, "city": "Oslo"}\n'
TIME = at("2026-03-01 09:00")
# Python reads a few lines, and Arrow reads many.
few_and_many = pytest.mark.parametrize("count", [2, 150])


@few_and_many
@pytest.mark.parametrize(
    ("line", "name"),
    [
        ('{"payload": {"ms": 1.5}}', "payload.ms"),
        ('{"payload.ms": 1.5}', "payload.ms"),
        ('{"Payload": {"a.b": {"MS": 1.5}}}', "payload.a.b.ms"),
        ('{"ms": "1.5"}', "ms"),
        ('{"ms": "1,5"}', "ms"),
        (' {"größe": 15e-1, "other": [{"größe": "x"}]} ', "größe"),
    ],
)
def test_fields(read, line, name, count):
    assert read(f"{line}\n" * count, EventSchema(name)) == Result([1.5] * count)


@few_and_many
@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (GOOD.replace("1.5", "true"), NOT_A_NUMBER),
        (GOOD.replace("1.5", "[1.5]"), NOT_A_NUMBER),
        (GOOD.replace("1.5", '"soon"'), NOT_A_NUMBER),
        (GOOD.replace("1.5", "null"), MISSING),
        (GOOD.replace("1.5", "NaN"), NOT_FINITE),
        (GOOD.replace("1772355600", "false"), "unreadable time"),
        (GOOD.replace('"Oslo"', '{"spend": 1.5}'), "key is not text"),
        (GOOD.replace('"Oslo"', "[" * 100_000 + "]" * 100_000), TOO_DEEP),
        (GOOD[:30] + "\n", NOT_AN_OBJECT),
        (GOOD[:30] + GOOD, NOT_AN_OBJECT),
        (GOOD.strip() + " null " + GOOD, NOT_AN_OBJECT),
        ('{"a": {}\n', NOT_AN_OBJECT),
        ("null\n", NOT_AN_OBJECT),
        ("// note\n", NOT_AN_OBJECT),
    ],
    ids=lambda parameter: parameter[-30:],
)
def test_a_bad_line_costs_only_itself(read, line, reason, count):
    result = read(line + GOOD * count + "\n" + line + GOOD, KEYED)
    assert (result.values, result.lines) == ([1.5] * (count + 1), {reason: [1, count + 3]})


@few_and_many
def test_types_may_vary_between_rows(read, count):
    others = [
        {"time": "2026-03-01T09:00:00Z", "spend": "2,5", "city": 7},
        {"time": 1772355600.0, "spend": 3, "city": 7.0},
        {"time": "1772355600", "spend": 4.125, "city": True},
        {"time": 1772355600, "spend": "5"},
    ]
    result = read(GOOD * count + "".join(json.dumps(row) + "\n" for row in others) + GOOD, KEYED)
    assert result.values[count:] == [2.5, 3, 4.125, 5, 1.5]
    assert result.keys[count:] == ["7", "7", "true", None, "Oslo"]
    assert set(result.times) == {TIME}


def test_a_field_may_first_appear_late(tmp_path, small_blocks):
    result = read_file(
        tmp_path,
        '{"spend": 1}\n' * 500 + '{"spend": 2, "City": "Oslo"}',
        EventSchema("spend", key="city"),
    )
    assert result.keys == [None] * 500 + ["Oslo"]


def test_a_missing_field_lists_no_name_that_may_be_data(read):
    data = '{"a": 1, "b": {"alice": 2}, "31337.5": 3, "bob": 1}\n{"a": 1, "b": {"alice": 2}}\n'
    with pytest.raises(StreamLDPError, match=r"no column 'spend'.*: 'a', 'b.\*', 2 not shown"):
        read(data, VALUE)
    with pytest.raises(StreamLDPError, match=r"Its columns: 'spend.\*'\. "):
        read('{"spend": {"alice": 4}}\n', VALUE)


ROWS = [{"note": 'a "}, {\\', "spend": number, "more": [{"spend": 9}]} for number in range(50)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        json.dumps(ROWS),
        "\n " + json.dumps(ROWS, indent=2).replace("\n", "\r\n"),
        "[\n" + ",\n".join(map(json.dumps, ROWS)) + "\n]\n",
        "\n".join(json.dumps(row, indent=1) for row in ROWS),
        json.dumps(ROWS[:20]) + "\n" + json.dumps(ROWS[20:]),
        '```json\n// the "rows\n' + json.dumps(ROWS, indent=1),
    ],
    ids=["one line", "indented", "an object to a line", "objects from jq", "two pages", "comments"],
)
def test_a_document_of_objects(read, text, encoding):
    data = text.encode(encoding)
    assert read(data, VALUE) == read_stream(data, VALUE, size=37) == Result(list(range(50)))


def test_an_array_longer_than_any_line(read):
    data = json.dumps([{"spend": 1, "note": "x" * 1000}] * 3000)
    assert read(data, VALUE) == Result([1] * 3000)


def test_other_entries_of_an_array_are_counted(read):
    result = read('[{"spend": 1}, null, "a, b", {"spend": 2}, 7]', VALUE)
    assert (result.values, result.lines) == ([1, 2], {NOT_AN_OBJECT: [2, 3, 5]})
    assert read("[]\n", VALUE) == Result()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"spend": 1}, {"spend": 2', "cut short"),
        ('[{"spend": 1}, {"spend: 2}, {"spend": 3}]', "cut short"),
        (json.dumps({"rows": [{"spend": 1}]}, indent=2), "no column 'spend'.*jq"),
        (json.dumps({"rows": [{"spend": 1}] * 100_000}, indent=2), "jq"),
    ],
    ids=["cut", "quote", "wrapped", "wrapped and large"],
)
def test_a_document_that_cannot_be_read(read, text, message):
    with pytest.raises(StreamLDPError, match=message):
        read(text, VALUE)


def test_a_document_cannot_be_followed():
    with pytest.raises(StreamLDPError, match="--follow"):
        read_stream('[{"spend": 1}]', VALUE, restart=True)


@few_and_many
@pytest.mark.parametrize(
    ("encoding", "note"), [("cp932", "表示"), ("cp932", "ｱ表"), ("big5", "功"), ("cp1252", "é")]
)
def test_a_code_page_in_an_unused_field_costs_nothing(read, encoding, note, count):
    data = f'{{"note": "{note}", "spend": 2}}\n'.encode(encoding) * count
    assert read(data, VALUE) == Result([2] * count)
    with pytest.raises(StreamLDPError, match="--encoding"):
        read(data, EventSchema("spend", key="note"))


FIELDS = st.sampled_from(
    [
        "null",
        "true",
        "7",
        "-0.5",
        "1e400",
        '"7"',
        '"é"',
        '"\\ud800"',
        '""',
        "[]",
        "{}",
        "1772355600",
    ]
)
LINES = st.one_of(
    st.builds('{{"time": {}, "spend": {}, "city": {}}}'.format, FIELDS, FIELDS, FIELDS),
    st.lists(st.sampled_from([*'{}[]":, \0', "null", '"spend"', "1"]), max_size=9).map("".join),
)


@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(lines=st.lists(LINES, max_size=8), usual=LINES)
def test_lines_read_the_same_in_bulk_as_one_by_one(lines, usual):
    messages = [line.encode() for line in [*lines, *[usual] * 40]]

    def decoded(size):
        cuts = [range(at, min(at + size, len(messages))) for at in range(0, len(messages), size)]
        return collect(
            decode_messages([messages[n] for n in cut], cut, "topic", KEYED, ReadOptions())
            for cut in cuts
        )

    assert decoded(100) == decoded(20)


@few_and_many
def test_messages(count):
    pretty = json.dumps(json.loads(GOOD), indent=2).encode()
    odd = [
        None,
        b'{"spend": 1.5,',
        b'"time": 1772355600}',
        b'{"time": 1772355600}',
        b'{"time": 17, "spend": 1}',
        b'{"time": "01/03/2026", "spend": 1}',
        b"\0\0\0\0\x07{\x08Oslo",
        b"\0\0\0\0\n" + GOOD.encode(),
        b'{"time": 1772355600000, "spend": "1.5", "city": "Oslo"}',
    ]
    messages = odd + [pretty] * count
    batch = decode_messages(messages, range(10, 10 + len(messages)), "topic", KEYED, ReadOptions())
    result = collect([batch])
    assert (result.values, result.times) == ([1.5] * (count + 2), [TIME] * (count + 2))
    assert result.lines == {
        "empty message": [10],
        NOT_AN_OBJECT: [11, 12],
        MISSING: [13],
        "time needs --time-format": [14],
        "date needs --date-order": [15],
        "message is Avro or Protobuf, not JSON": [16],
    }


@pytest.mark.parametrize(("text", "number"), [("1,001", 1001), ("7,5", 7.5), ("1.000.000", 1e6)])
def test_a_message_that_may_have_a_decimal_comma_asks_and_is_never_dropped(text, number):
    messages = [json.dumps({"spend": cell}).encode() for cell in ("999", text)]
    with pytest.raises(StreamLDPError, match=r"topic:8: .*--decimal point"):
        decode_messages(messages, [7, 8], "topic", VALUE, ReadOptions())
    batch = decode_messages(messages, [7, 8], "topic", VALUE, ReadOptions(decimal="point"))
    assert batch.data.tolist() == [999, number]


def test_no_messages():
    assert collect([decode_messages([], [], "topic", KEYED, ReadOptions())]) == Result()


@pytest.mark.parametrize("between", ["", " ", ",", ",\n", "\n\x1e", "\t\t"])
@pytest.mark.parametrize("count", [3, 2000])
def test_objects_without_line_ends_between_them(read, between, count):
    objects = (f'{{"spend": {n}, "note": "}}{{ and some more text"}}' for n in range(count))
    assert read(between.join(objects), VALUE) == Result(list(range(count)))


def test_such_objects_may_outgrow_any_line(read):
    assert read(json.dumps({"spend": 1, "note": "x" * 1000}) * 3000, VALUE) == Result([1] * 3000)


def test_files_joined_without_a_line_end_keep_their_line_numbers(read):
    result = read(GOOD + GOOD.strip() + GOOD + "oops\n" + GOOD, KEYED)
    assert (result.values, result.lines) == ([1.5] * 4, {NOT_AN_OBJECT: [3]})


@pytest.mark.parametrize("between", ["\n", ",\n", " "])
def test_objects_whose_first_field_is_beside_the_brace(read, between):
    data = between.join(f'{{"id": "a",\n "spend": {number}}}' for number in (1, 2, 3))
    assert read(data, VALUE) == read_stream(data, VALUE, size=3) == Result([1, 2, 3])


def test_the_dates_of_powershell(read):
    data = "".join(
        f'{{"time": "\\/Date(1773478800000{offset})\\/", "spend": 1}}\n' for offset in ("", "+0100")
    )
    assert read(data, TIMED).times == 2 * [at("2026-03-14 09:00")]
