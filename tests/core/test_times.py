import pytest

from streamldp import StreamLDPError
from streamldp._core.times import format_time, parse_duration, parse_time


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("0", 0),
        ("500ms", 0.5),
        ("10s", 10),
        ("5m", 300),
        ("5 min", 300),
        ("2h", 7200),
        ("1w", 604800),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text, "--every") == seconds * 10**6


@pytest.mark.parametrize("text", ["", "10", "-1s", "1.5h", "1M", "1mo", "h"])
def test_a_bad_duration_names_its_option(text):
    with pytest.raises(StreamLDPError, match="--every"):
        parse_duration(text, "--every")


@pytest.mark.parametrize(
    ("micros", "text"),
    [(0, "1970-01-01T00:00:00Z"), (-500_000, "1969-12-31T23:59:59.500000Z")],
)
def test_times_round_trip(micros, text):
    assert (format_time(micros), parse_time(text)) == (text, micros)
