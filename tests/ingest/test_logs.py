"""Tables that are not plain CSV: aligned text, W3C logs and surplus delimiters."""

import pytest

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.csv.rows import WRONG_WIDTH
from streamldp._ingest.schema import EventSchema
from tests.ingest.reading import KEYED, VALUE, Result, at, read_stream

NINE = at("2026-03-14 09:00")
REQUESTS = EventSchema("time-taken", ["date", "time"], "sc-status")
W3C = """#Software: Microsoft Internet Information Services 10.0
#Version: 1.0
#Fields: date time sc-status time-taken
2026-03-14 09:00:00 200 120
2026-03-14 09:00:00 404 95
"""


@pytest.fixture
def read_every_way(read):
    def every_way(data, schema, **options):
        result = read(data, schema, **options)
        assert read_stream(data, schema, size=7, restart=True, **options) == result
        return result

    return every_way


@pytest.mark.parametrize(
    "data",
    [
        "  id   spend  items\n   1   11.70      1\n  22  104.00     12\n",
        "id spend items\r\n 1  11.7     1\r\n22 104.0    12\r\n",
        "id spend\n1 11.7\n22 104\n",
        "Spend by order\n\nid  spend\n--  -----\n1   11.7\n22  104\n\n",
        "# id spend\n1 11.7\n22 104\n",
        '"id" "spend"\n"a b" 11.7\n"c" 104\n',
        "order id   spend  note\n1          11.7   to go\n22         104    eat in\n",
        "id  spend  items\n1    11.7      1\n22 104.00000 12\n",
    ],
)
def test_aligned_columns(read_every_way, data):
    assert read_every_way(data, VALUE) == Result([11.7, 104])


def test_aligned_cells_may_hold_a_space_but_not_be_empty(read_every_way):
    data = (
        "time                 city      spend\n"
        "2026-03-14 09:00:00  New York    1.5\n"
        "2026-03-14 09:00:00 Copenhagen 2.125\n"
        "2026-03-14 09:00:00                3\n"
        "                     New York      4\n"
    )
    result = read_every_way(data, KEYED)
    assert (result.values, result.keys) == ([1.5, 2.125], ["New York", "Copenhagen"])
    assert (result.times, sum(result.reasons.values())) == ([NINE] * 2, 2)


def test_part_of_a_name_is_not_an_aligned_column(read):
    with pytest.raises(StreamLDPError, match="no column 'spend'"):
        read("item,total spend\nSize 12,5\n", VALUE)


def test_a_space_as_the_delimiter(read):
    assert read(" id  spend\n  1    2.5\n", VALUE, delimiter="space").values == [2.5]
    assert read("a b spend\n1  2.5\n", VALUE, delimiter="space").values == [2.5]


@pytest.mark.parametrize(
    "data",
    [
        W3C,
        W3C.replace("\n", " \r\n"),
        W3C.replace(" 09:00:00 200 ", "\t09:00:00\t200\t").replace(
            " 09:00:00 404 ", "\t09:00:00\t404\t"
        ),
        W3C.replace("120\n", "120\n#Version: 1.0\n#Fields: date time sc-status time-taken\n"),
        W3C.replace("2026-03-14 09:00:00 404 95", "#Fields: time-taken s-ip sc-status date time")
        + "95 ::1 404 2026-03-14 09:00:00",
    ],
    ids=["plain", "crlf", "tabs", "restart", "other fields"],
)
def test_w3c_logs_are_in_utc(read_every_way, data):
    result = read_every_way(data, REQUESTS, timezone="Asia/Tokyo")
    assert result == Result([120, 95], [NINE] * 2, ["200", "404"])


def test_a_w3c_log_that_loses_a_field_stops(read):
    with pytest.raises(StreamLDPError, match="input:6 has no column 'time-taken'"):
        read(W3C + "#Fields: date time sc-status sc-bytes\n2026-03-14 09:00:00 200 7\n", REQUESTS)


def test_a_w3c_log_without_rows(read):
    assert read(W3C.partition("2026")[0], REQUESTS) == Result()


@pytest.mark.parametrize(
    "data",
    [
        "day,spend,check\n03/14/2026,12.50,,\n03/15/2026,30.00,,\n",
        "day;spend\r\n14.03.2026;12,5;\r\n15.03.2026;30;\r\n",
        "day\tspend\na\t12.5\t\t\nb\t30\t\t\n",
        'day,spend,\n"a",12.5\n"b",30\n',
    ],
)
def test_a_surplus_delimiter_on_every_row_or_on_the_header(read_every_way, data):
    assert read_every_way(data, VALUE) == Result([12.5, 30])


def test_a_split_number_is_not_taken_for_a_surplus_delimiter(read_every_way):
    result = read_every_way(
        "spend,city,note\n31,337,Oslo,\n5,Bern,\n", EventSchema("spend", key="city")
    )
    assert (result.values, result.keys, result.lines) == ([5], ["Bern"], {WRONG_WIDTH: [2]})
