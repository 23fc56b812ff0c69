import pytest

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.schema import EventSchema, ReadOptions


@pytest.mark.parametrize(
    "columns",
    [
        {"key": " Spend"},
        {"time": "spend"},
        {"user": "SPEND"},
        {"key": "id", "user": "ID"},
        {"time": "id", "user": "id"},
        {"key": ["city", "spend"]},
        {"time": ["day", "id"], "user": "id"},
    ],
)
def test_a_private_column_cannot_be_published(columns):
    with pytest.raises(StreamLDPError, match="same column"):
        EventSchema("spend", **columns)


def test_one_word_cannot_mean_two_things():
    with pytest.raises(StreamLDPError, match="--below and --missing"):
        ReadOptions(below="Low", missing=["-1", "low"])


def test_the_identity_of_a_run_changes_only_with_what_its_sums_mean():
    first_release = {"value": "ms", "time": "t", "key": None, "user": None}
    assert EventSchema("ms", ["t"], ()).identity(ReadOptions(missing=-1)) == first_release
    assert EventSchema("ms", "t", ("a", "b")).identity(ReadOptions(unit="s")) == first_release | {
        "key": ["a", "b"],
        "unit": "s",
    }


def test_several_keys_make_one_that_no_other_combination_has(read):
    rows = ["eu,pc", "eu,phone", "eu,pc", "a|b,c", "a,b|c", "eu,", ",", f"{'x' * 200},{'y' * 99}"]
    data = "spend,region,device\n" + "".join(f"1,{row}\n" for row in rows)
    result = read(data, EventSchema("spend", key=["region", "device"]))
    assert result.keys == ["eu|pc", "eu|phone", "eu|pc", r"a\|b|c", r"a|b\|c", "eu|", None]
    assert result.lines == {"key is longer than 256 characters": [9]}


@pytest.mark.parametrize("count", [2, 150])
def test_several_keys_and_times_in_json(read, count):
    line = '{"spend": 1, "day": "2026-03-01", "at": {"hour": 9}, "ok": true, "status": 200}\n'
    result = read(line * count, EventSchema("spend", ["day", "at.hour"], ["status", "ok"]))
    assert (result.times, result.keys) == ([1772355600 * 10**6] * count, ["200|true"] * count)


def test_the_time_can_be_the_key(read):
    result = read("day,spend\n2026-03-01,1\n", EventSchema("spend", "day", "day"))
    assert (result.times, result.keys) == ([1772323200 * 10**6], ["2026-03-01"])


@pytest.mark.parametrize(
    ("option", "given"),
    [
        ("input_format", "xlsx"),
        ("encoding", "klingon"),
        ("encoding", "hex"),
        ("encoding", "cp037"),
        ("delimiter", "::"),
        ("delimiter", '"'),
        ("decimal", "."),
        ("date_order", "ymd"),
        ("time_format", "seconds"),
        ("time_format", "%H:%M"),
        ("time_format", "%Y-%m-%m"),
        ("time_format", "%Y-%m-%d %Z"),
        ("timezone", "Mars/Olympus"),
        ("timezone", "../x"),
        ("time_format", "%b %d %H:%M"),
        ("unit", "years"),
        ("year", 26),
        ("year", "2026-13"),
        ("missing", [None]),
    ],
)
def test_a_bad_option_is_named(option, given):
    with pytest.raises(StreamLDPError, match="--" + option.replace("_", "-")):
        ReadOptions(**{option: given})
