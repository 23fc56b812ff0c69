import gzip
import json
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.util import assert_that, equal_to
from hypothesis import given, settings
from hypothesis import strategies as st

from streamldp._core.batch import Labels
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol, randomise
from streamldp._formats.blocks import TOO_LONG
from streamldp._formats.json_objects import NOT_AN_OBJECT, NOT_TEXT, TOO_DEEP
from streamldp._ingest.elements import to_batch
from streamldp._ingest.messages import decode_messages
from streamldp._ingest.schema import ReadOptions, ReportSchema
from streamldp._sums import report_checks as reports
from streamldp._sums.report_writer import report_lines, report_table
from streamldp._sums.reports import Reports
from streamldp.beam import Estimate, ParseReports, SumReports
from tests.ingest.reading import Result, collect, read_file, read_paths, read_stream

GOLDEN = Path(__file__).parents[1] / "golden"
CELLS = Protocol.load(GOLDEN / "reports-1-protocol.json")
SCHEMA = ReportSchema(CELLS, timed=True)
TIME = 1772355600
HONEST = {"format": 1, "protocol": CELLS.fingerprint, "time": TIME, "key": "eu", "z": [50]}


def line(**changes):
    return json.dumps(HONEST | changes).encode()


def test_golden_parquet():
    times = np.array([TIME + 59, TIME + 60, -1]) * 10**6
    batch = Reports(
        np.array([[50], [51], [52]], np.uint16), times, Labels(np.array([0, 1, 0]), ["é", None])
    )
    assert report_table(batch, CELLS).equals(pq.read_table(GOLDEN / "reports-1.parquet"))
    assert read_paths([GOLDEN / "reports-1.parquet"], SCHEMA) == Result(
        [[50], [51], [52]], [TIME * 10**6, (TIME + 60) * 10**6, -60 * 10**6], ["é", None, "é"]
    )


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("paper", [True, False])
def test_written_reports_are_read_back(read, tmp_path, paper, timed):
    protocol = (
        Protocol.laplace(alpha=1, range=(0, 1), at=[0.2, 0.5], paper=True) if paper else CELLS
    )
    sent = randomise(protocol, np.linspace(0, 1, 100))
    keys = Labels(np.arange(100) % 2, ['a"\\\n😀', None]) if timed else None
    batch = Reports(sent, np.full(100, TIME * 10**6 + 5) if timed else None, keys)
    schema = ReportSchema(protocol, timed)
    expected = Result(
        sent.tolist(), [TIME * 10**6] * 100 * timed, keys.names * 50 if keys else [None] * 100
    )

    lines, table = report_lines(batch, protocol), report_table(batch, protocol)
    assert [json.loads(text) for text in lines.splitlines()] == table.to_pylist()
    assert read(lines, schema) == expected
    assert read_file(tmp_path, gzip.compress(lines), schema, "reports.gz") == expected
    pq.write_table(table, tmp_path / "reports")
    assert read_paths([tmp_path / "reports"], schema) == expected


def test_an_empty_batch_is_written_as_nothing():
    batch = Reports(np.empty((0, 1), np.int64), np.empty(0, np.int64))
    assert (report_lines(batch, CELLS), len(report_table(batch, CELLS))) == (b"", 0)


FORGED = [
    (line(format=2, z={}), reports.OTHER_FORMAT),
    (line(format=True), reports.OTHER_FORMAT),
    (line(format=None), reports.NOT_A_REPORT),
    (line(protocol="0" * 16), reports.OTHER_PROTOCOL),
    (line(protocol=5), reports.OTHER_PROTOCOL),
    (line(time=None), "missing time"),
    (line(time=TIME + 1), reports.OFF_GRID),
    (line(time=TIME + 0.5), reports.NOT_SECONDS),
    (line(time="2026-03-01"), reports.NOT_SECONDS),
    (line(time=TIME * 1000), reports.NOT_SECONDS),
    (line(time=-55_000_000_020), reports.ABSURD_TIME),
    (line(time=99_999_999_960), reports.ABSURD_TIME),
    (line(time=-(2**63)), reports.NOT_SECONDS),
    (line(key=5), "key is not text"),
    (line(key="\ud800"), "key is not text"),
    (line().replace(b"eu", b"\xff"), "key is not text"),
    (line(key="x" * 257), "key is longer than 256 characters"),
    (line(z=[]), reports.WRONG_SHAPE),
    (line(z=[50, 50]), reports.WRONG_SHAPE),
    (line(z=[50.5]), reports.WRONG_SHAPE),
    (line(z=[True]), reports.WRONG_SHAPE),
    (line(z=[None]), reports.WRONG_SHAPE),
    (line(z=50), reports.WRONG_SHAPE),
    (line(z=[-1]), "out of bounds"),
    (line(z=[2**64 + 50]), "out of bounds"),
    (line(z=[2**16 - 1]), "impossible level"),
    (line(key="x" * 2**22), TOO_LONG),
    (b'{"z":' + b"[" * 2000 + b"]" * 2000 + b"}", TOO_DEEP),
    (b'{"a":"\x95\\","z":' + b"[" * 2000 + b"]" * 2000 + b"}", NOT_TEXT),
    (line().replace(b"[50]", b"[" + b"9" * 4000 + b"]"), "out of bounds"),
    (line().replace(b"%d" % TIME, b"1e999"), reports.NOT_SECONDS),
    (line() + line(), NOT_AN_OBJECT),
    (line()[:-1] + b', "a":', NOT_AN_OBJECT),
    (line().replace(b"eu", b"\\q"), NOT_AN_OBJECT),
    (b"null", NOT_AN_OBJECT),
    (b"[" + line(), NOT_AN_OBJECT),
    (b"PAR1\x15", NOT_AN_OBJECT),
    (b"\x1f\x8b\x08", NOT_TEXT),
    (b"\xff\xfe{\0", NOT_TEXT),
]


@pytest.mark.parametrize("count", [1, 70])
@pytest.mark.parametrize(("forged", "reason"), FORGED, ids=range(len(FORGED)))
def test_a_forged_line_costs_only_itself(read, forged, reason, count):
    result = read(b"\n".join([forged, *[line()] * count, forged, line()]), SCHEMA)
    assert (result.values, result.lines) == ([[50]] * (count + 1), {reason: [1, count + 2]})


def test_one_envelope_is_judged_as_a_column_is():
    def judged(text):
        return reports.check_envelope(CELLS, *map(json.loads(text).get, list(HONEST)[:4]))

    assert judged(line(key=" eu ")) == (TIME, "eu")
    assert judged(line(time=None, key=None)) == (None, None)
    cases = [case for case in FORGED[:14] if case[1] != "missing time"]
    assert [judged(text) for text, _ in cases] == [reason for _, reason in cases]


@pytest.mark.parametrize("count", [1, 70])
@pytest.mark.parametrize("write", [float, str, "{}.0".format, "{:E}".format])
def test_whole_numbers_may_be_written_in_other_ways(read, write, count):
    resaved = line(format=write(1), time=write(1772355000), z=[write(50)]) + b"\n"
    assert read(resaved * count, SCHEMA) == Result(
        [[50]] * count, [1772355000 * 10**6] * count, ["eu"] * count
    )


def test_time_and_key_may_be_absent(read):
    bare = json.dumps({"z": [50], "protocol": CELLS.fingerprint, "format": 1}) + "\n"
    assert read(bare * 40, ReportSchema(CELLS, timed=False)) == Result(
        [[50]] * 40, keys=[None] * 40
    )


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.just(TIME),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("z"), inner),
    max_leaves=3,
)
SPLICED = st.builds(
    lambda at, cut, junk: line()[:at] + junk + line()[at + cut :],
    st.integers(0, len(line())),
    st.integers(0, 3),
    st.binary(max_size=3) | st.sampled_from([b"}", b"{", b'"', b"null", b"\\", b"\x0c", b"-0"]),
)
HOSTILE = SPLICED | st.dictionaries(st.sampled_from(list(HONEST)), JSON).map(lambda c: line(**c))


@settings(derandomize=True, max_examples=80, deadline=None, database=None)
@given(st.lists(HOSTILE, min_size=1, max_size=5))
def test_no_message_crashes_or_bears_on_another(hostile):
    def decoded(messages, first):
        offsets = range(first, first + len(messages))
        return decode_messages(messages, offsets, "topic", SCHEMA, ReadOptions())

    together = collect([decoded([*hostile, *[line()] * 40], 0)])
    apart = [decoded([message], offset) for offset, message in enumerate(hostile)]
    assert together == collect([*apart, decoded([line()] * 40, 0)])
    assert len(together.values) + sum(together.reasons.values()) == len(hostile) + 40


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.binary(max_size=40) | HOSTILE, st.integers(20, 200))
def test_no_first_line_stops_a_stream(first, size):
    result = read_stream(first + b"\n" + line(key="last") + b"\n", SCHEMA, size, restart=True)
    assert result.keys[-1] == "last"


def test_forged_rows_of_a_table():
    table = pa.table(
        {
            "format": pa.array([1] * 6, pa.int8()),
            "protocol": pa.array([CELLS.fingerprint] * 6).dictionary_encode(),
            "time": [TIME, TIME, TIME, TIME, float("nan"), float("inf")],
            "z": pa.array(
                [[50], None, [None], [2**64 - 1], [50], [50]], pa.large_list(pa.uint64())
            ),
        }
    )
    result = collect([to_batch(table, SCHEMA, ReadOptions())])
    assert (result.values, result.times) == ([[50]], [TIME * 10**6])
    assert result.lines == {
        reports.WRONG_SHAPE: [2, 3],
        "out of bounds": [4],
        "missing time": [5],
        reports.NOT_SECONDS: [6],
    }


def test_a_table_of_events_is_not_reports():
    with pytest.raises(StreamLDPError, match="streamldp privatise"):
        to_batch(pa.table({"spend": [1.5]}), SCHEMA, ReadOptions())


def test_only_the_option_changes_the_encoding_of_a_stream(read):
    data = line().decode().encode("utf-16")
    assert read_stream(data, SCHEMA).reasons == {NOT_TEXT: 1}
    assert read(data, SCHEMA, encoding="utf-16").values == [[50]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("count", [1, 3, 1000])
@pytest.mark.parametrize(
    "write",
    [
        lambda rows: "\r\n".join(map(json.dumps, rows)),
        json.dumps,
        lambda rows: json.dumps(rows, indent=2),
        lambda rows: "[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n",
        lambda rows: "\n".join(json.dumps(row, indent=1) for row in rows),
        lambda rows: "".join(map(json.dumps, rows)) + "\n",
    ],
    ids=["lines", "array", "indented", "array of lines", "jq", "joined"],
)
def test_a_file_that_was_saved_again(tmp_path, write, count, encoding):
    result = read_file(tmp_path, write([HONEST] * count).encode(encoding), SCHEMA)
    assert result == Result([[50]] * count, [TIME * 10**6] * count, ["eu"] * count)


@pytest.mark.parametrize("first", [b"[", b'[{"a": "', b"\xff\xfe", b"format,protocol,z"])
def test_a_forged_first_line_does_not_make_it_such_a_file(tmp_path, first):
    result = read_file(tmp_path, b"\n".join([first, line(), line()]), SCHEMA)
    assert (len(result.values), sum(result.reasons.values())) == (2, 1)


def test_a_report_from_the_year_227_costs_a_beam_pipeline_only_itself():
    lines = [line(time=-55_000_000_020), *[line()] * 99]
    pipeline = beam.Pipeline(FnApiRunner())
    sums = (
        pipeline
        | beam.Create(lines)
        | beam.WindowInto(beam.window.FixedWindows(3600))
        | ParseReports(CELLS, timed=True)
        | beam.CombinePerKey(SumReports(CELLS))
    )
    sizes = sums | Estimate(CELLS, min_n=1000) | beam.Map(lambda record: record["n"])
    assert_that(sizes, equal_to([99]))
    counters = pipeline.run().metrics().query()["counters"]
    counted = {counter.key.metric.name: counter.result for counter in counters}
    assert counted[f"rejected: {reports.ABSURD_TIME}"] == 1
