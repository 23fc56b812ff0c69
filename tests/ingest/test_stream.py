import gzip
import json
import pickle
from pathlib import Path

import pytest

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.schema import EventSchema, ReadOptions
from streamldp._ingest.stream import StreamDecoder
from tests.ingest.reading import KEYED, TIMED, VALUE, at, collect

GOLDEN = Path(__file__).parents[1] / "golden" / "decoder-state-1.json"
START = "Umsätze of alice\r\n\r\nTime;City;Spend\r\n13.03.2026;Zürich;31337,5\r".encode("utf-16")


def decoder(schema=TIMED, state=None):
    return StreamDecoder("-", schema, ReadOptions(), state)


@pytest.mark.parametrize(
    "data",
    [
        b"time,spend\n1772355600,2\n",
        b"time,spend\r1772355600,2\r",
        b'{"time":1772355600,"spend":2}\n',
    ],
)
def test_answers_at_the_first_row(data):
    live = decoder()
    assert live.feed(data[:-1]) == []
    assert live.consumed == 0
    assert collect(live.feed(data[-1:])).values == [2]
    assert live.consumed == len(data)


def test_a_wrong_column_is_refused_at_the_first_row():
    with pytest.raises(StreamLDPError, match="no column 'spend'"):
        decoder().feed(b"time,cost\n1772355600,2\n")


def test_an_open_quote_holds_rows_back_only_briefly():
    live = decoder(VALUE)
    live.feed(b"spend,note\n1,a\n")
    assert live.feed(b'2,"b\n3,c\n4,d\n') == []
    assert live.consumed == len(b"spend,note\n1,a\n")
    assert collect(live.feed(b"5,e\n")).values == [3, 4, 5]


def test_state_is_the_golden_one_and_holds_no_content():
    live = decoder(KEYED)
    live.feed(START + "\n14.03".encode("utf-16-le")[:1])
    assert live.consumed == len(START)
    assert live.state() == json.loads(GOLDEN.read_text())
    assert not any(cell in GOLDEN.read_text() for cell in ("alice", "rich", "31337", "2026"))


def test_resumes_with_the_settled_conventions_and_line():
    live = decoder(KEYED, json.loads(GOLDEN.read_text()))
    result = collect(live.feed("\n01.04.2026;Oslo;1.234\r\n;Oslo;1\r\n".encode("utf-16-le")))
    assert (result.values, result.times) == ([1234], [at("2026-04-01")])
    assert result.lines == {"missing time": [6]}


@pytest.mark.parametrize(
    ("schema", "version"), [(EventSchema("city", "time", "spend"), 1), (KEYED, 2)]
)
def test_a_state_for_other_columns_or_another_release_is_refused(schema, version):
    with pytest.raises(StreamLDPError, match="--state"):
        decoder(schema, json.loads(GOLDEN.read_text()) | {"format": version})


def test_can_be_pickled_in_mid_line():
    live = decoder(KEYED)
    live.feed(START[:-7])
    assert collect(pickle.loads(pickle.dumps(live)).feed(START[-7:])).values == [31337.5]


@pytest.mark.parametrize(
    ("data", "remedy"),
    [(gzip.compress(b"spend\n1\n"), "gzip -dc"), (b"PAR1\x15\x04\x15\x10", "Name the file")],
    ids=["gzip", "parquet"],
)
def test_binary_input_is_refused(data, remedy):
    with pytest.raises(StreamLDPError, match=remedy):
        decoder().feed(data)
