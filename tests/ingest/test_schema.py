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
    ],
)
def test_a_private_column_cannot_be_published(columns):
    with pytest.raises(StreamLDPError, match="same column"):
        EventSchema("spend", **columns)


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
    ],
)
def test_a_bad_option_is_named(option, given):
    with pytest.raises(StreamLDPError, match="--" + option.replace("_", "-")):
        ReadOptions(**{option: given})
