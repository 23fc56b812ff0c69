"""The result of GROUP BY, as query engines write it."""

import gzip
import json
from datetime import datetime, timezone
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol
from streamldp._ingest.reader import Reader
from streamldp._ingest.schema import ReadOptions
from streamldp._sums.report_checks import BAD_COUNT, OTHER_PROTOCOL
from streamldp._sums.reports import ReportSchema

CELLS = Protocol.cells(alpha=1, range=(0, 100))
ID, TIME = CELLS.fingerprint, 1772355600
HEADER = "format,protocol,time,key,z,n\n"


def reader(count="n", protocol=CELLS):
    return Reader(protocol, ReportSchema(protocol, True, count), ReadOptions())


def read(path, data=None, **options):
    """Rows of (time, key, z, count), and the reports that were rejected."""
    if data is not None:
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
    rows, counts, source = [], Counts(), reader(**options)
    for split in source.plan([str(path)]):
        for batch in source.file(split):
            keys = [batch.keys.names[code] for code in batch.keys.codes]
            columns = batch.times // 10**6, keys, batch.data.tolist(), batch.weights
            rows += zip(*columns, strict=True)
            counts.add(batch.dropped)
    return rows, counts.reasons


@pytest.mark.parametrize(
    "data",
    [
        f"{HEADER}1,{ID},{TIME},eu,[5],70\n",
        f"\ufeff{HEADER}1.0,{ID},1.7723556E9,eu,5,70.0\n".replace("\n", "\r\n"),
        f'n;z;key;time;protocol;format\n70;"{{5}}";"eu";{TIME}.0;{ID};1',
        f"1,{ID},{TIME},eu,[5],70\n",
        f"Counts\r\r{HEADER.upper()}  \r1, {ID}, {TIME}, eu, [5], 70\r",
        json.dumps({"format": "1", "protocol": ID, "time": TIME, "key": "eu", "z": [5], "n": "70"}),
    ],
)
def test_text(tmp_path, data):
    expected = [(TIME, "eu", [5], 70)], {}
    assert read(tmp_path / "counts", data) == expected
    assert read(tmp_path / "counts.gz", gzip.compress(data.encode())) == expected


@pytest.mark.parametrize(
    ("written", "key"),
    [
        ('"a ""b"", c\\"', 'a "b", c\\'),
        ('"a \\"b\\", c\\\\"', 'a "b", c\\'),
        ("a\\b", "a\\b"),
        ('"a\nb"', "a\nb"),
        ('""', None),
    ],
)
def test_keys_as_duckdb_and_spark_quote_them(tmp_path, written, key):
    assert read(tmp_path / "a", f"{HEADER}1,{ID},{TIME},{written},[5],1\n")[0][0][1] == key


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be"])
def test_the_unicode_text_of_excel_and_powershell(tmp_path, encoding):
    data = f"{HEADER}1,{ID},{TIME},Zürich,[5],70\n".replace(",", "\t").encode(encoding)
    assert read(tmp_path / "a", data) == ([(TIME, "Zürich", [5], 70)], {})


def test_joined_results_must_have_the_same_columns(tmp_path):
    part = f"{HEADER}1,{ID},{TIME},eu,5,7\n"
    assert read(tmp_path / "a", 2 * part)[0] == 2 * [(TIME, "eu", [5], 7)]
    with pytest.raises(StreamLDPError, match="a:3 is another header"):
        read(tmp_path / "a", part + part.replace("z,n", "n,z"))


def test_reports_of_several_integers(tmp_path):
    protocol = Protocol.laplace(alpha=1, range=(0, 1), at=[0.5])
    data = f'{HEADER}1,{protocol.fingerprint},{TIME},,"[0, 3]",2\n'
    assert read(tmp_path / "a", data, protocol=protocol) == ([(TIME, None, [0, 3], 2)], {})


@pytest.mark.parametrize(
    "time", [float(TIME), Decimal(TIME), str(TIME), datetime.fromtimestamp(TIME, timezone.utc)]
)
def test_parquet(tmp_path, time):
    row = {"format": 1, "protocol": ID, "time": time, "key": None, "z": [5], "n": Decimal(70)}
    pq.write_table(pa.Table.from_pylist([row]), tmp_path / "a")
    assert read(tmp_path / "a") == ([(TIME, None, [5], 70)], {})


@pytest.mark.parametrize(
    "data",
    [f"format,protocol,z,n\n1,{ID},[5],7\n", f'{{"format":1,"protocol":"{ID}","z":[5],"n":7}}'],
)
def test_a_partitioned_folder_with_empty_parts(tmp_path, data):
    (folder := tmp_path / f"time={TIME}" / "key=e%2Fu").mkdir(parents=True)
    parts = {"part-0": data, "part-1": "", "part-2": "format,protocol,z,n\n", "_SUCCESS": ""}
    for name, text in parts.items():
        (folder / name).write_text(text)
    assert read(tmp_path) == ([(TIME, "e/u", [5], 7)], {})


def test_a_rejected_row_counts_as_its_reports(tmp_path):
    rows = [f"1,{'0' * 16},{TIME},,[5],40"]
    rows += [f"1,{ID},{TIME},,[5],{count}" for count in ("", 0, -3, 1.5, 10**12, "1.000")]
    assert read(tmp_path / "a", HEADER + "\n".join(rows)) == (
        [],
        {OTHER_PROTOCOL: 40, BAD_COUNT: 6},
    )


@pytest.mark.parametrize(
    ("data", "count", "message"),
    [
        (f"{HEADER}1,{ID},{TIME},,[5],7\n", None, "--count n"),
        (f"{HEADER}1,{ID},{TIME},,[5],7\n", "total", "called 'total'"),
        (f"1,{ID},{TIME},,[5],7\n", None, "--count"),
        (f"{HEADER}1,{ID},{TIME},,[5],7\n1,{ID}", "n", "cut short"),
    ],
)
def test_errors(tmp_path, data, count, message):
    with pytest.raises(StreamLDPError, match=message):
        read(tmp_path / "a", data, count=count)


def test_live_input_takes_no_counts():
    live = reader()
    for start in (
        live.standard_input,
        lambda: live.followed(["a"], None),
        lambda: live.topic("kafka://localhost:1/a", None, None),
    ):
        with pytest.raises(StreamLDPError, match="only finished files"):
            start()
