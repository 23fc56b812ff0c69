import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamldp._core.errors import StreamLDPError
from streamldp._formats.json_objects import NOT_AN_OBJECT, TOO_DEEP
from streamldp._ingest.numbers import MISSING, NOT_A_NUMBER, NOT_FINITE
from streamldp._ingest.schema import EventSchema, ReadOptions
from streamldp._ingest.stream import decode_messages
from tests.ingest.reading import KEYED, VALUE, Result, at, collect, read_file, read_stream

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
        (GOOD.replace("1.5", "9" * 400), NOT_FINITE),
        (GOOD.replace("1772355600", "false"), "unreadable time"),
        (GOOD.replace('"Oslo"', '{"spend": 1.5}'), "key is not text"),
        (GOOD.replace('"Oslo"', "[" * 100_000 + "]" * 100_000), TOO_DEEP),
        (GOOD[:30] + "\n", NOT_AN_OBJECT),
        (GOOD.strip() + GOOD, NOT_AN_OBJECT),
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


def test_a_field_that_no_object_has_lists_those_that_exist(read):
    with pytest.raises(StreamLDPError, match=r"no column 'spend'.*'a', 'b.c', 1 not shown"):
        read('{"a": 1, "b": {"c": 2, "31337.5": 3}}\n', VALUE)


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("document", [[{"spend": 1}], {"rows": [{"spend": 1}], "n": 1}])
def test_a_json_document_is_refused(document, indent):
    with pytest.raises(StreamLDPError, match=r"jq -c|no column 'spend'"):
        read_stream(json.dumps(document, indent=indent), VALUE, size=1)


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
        b'{"time": 1772355600, "spend": "1,234"}',
        b'{"time": 1772355600000, "spend": "1.5", "city": "Oslo"}',
    ]
    messages = odd + [pretty] * count
    batch = decode_messages(messages, range(10, 10 + len(messages)), "topic", KEYED, ReadOptions())
    result = collect([batch])
    assert (result.values, result.times) == ([1.5] * (count + 1), [TIME] * (count + 1))
    assert result.lines == {
        "empty message": [10],
        NOT_AN_OBJECT: [11, 12],
        MISSING: [13],
        "time needs --time-format": [14],
        "date needs --date-order": [15],
        "number needs --decimal": [16],
    }


def test_no_messages():
    assert collect([decode_messages([], [], "topic", KEYED, ReadOptions())]) == Result()
