from datetime import time, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.conventions import NEEDS_UNIT
from streamldp._ingest.elements import to_batch
from streamldp._ingest.numbers.column import HUGE, NOT_A_NUMBER, TWO_PARTS
from streamldp._ingest.schema import ReadOptions
from tests.ingest.reading import INPUTS, VALUE, Result, collect, read_paths, read_stream

DAY = 86_400_000


def lines(*cells):
    return "".join(f'{{"spend": "{cell}"}}\n' for cell in cells)


@pytest.mark.parametrize(
    ("cell", "milliseconds"),
    [
        ("12.5ms", 12.5),
        ("1.2s", 1200),
        ("0.07 s", 70),
        ("1.234ms", 1.234),
        ("12,5 ms", 12.5),
        ("1,234.5 ms", 1234.5),
        ("850µs", 0.85),
        ("850μs", 0.85),
        ("850 usec", 0.85),
        ("1500ns", 0.0015),
        ("1e3MS", 1000),
        ("1m30.5s", 90_500),
        ("-1m30s", -90_000),
        ("1h 2m 3s", 3_723_000),
        ("2 mins", 120_000),
        ("1 hour, 1 minute and 1 second", 3_661_000),
        ("PT1.5S", 1500),
        ("P1DT2M", DAY + 120_000),
        ("PT-1M-30S", -90_000),
        ("00:00:01.234", 1234),
        ("00:00:01,234", 1234),
        ("1:23.5", 83_500),
        ("36:00:00", 1.5 * DAY),
        ("-00:00:01", -1000),
        ("1.00:00:01", DAY + 1000),
        ("1-00:00:01", DAY + 1000),
        (timedelta(days=2, seconds=1.5), 2 * DAY + 1500),
        (timedelta(seconds=-1), -1000),
        (pd.Timedelta(milliseconds=-1200), -1200),
        ("1e400s", HUGE),
    ],
    ids=str,
)
def test_distinct_texts(read, cell, milliseconds):
    assert read(lines(cell, "7"), VALUE, unit="ms") == Result([milliseconds, 7])
    with pytest.raises(StreamLDPError, match=r"input:1: .*--unit ms"):
        read(lines(cell), VALUE)


@pytest.mark.parametrize("cell", ["P1M", "P", "5 parsecs", "s", "1:75", "1s 2", "12 mg"])
def test_what_is_no_duration(read, cell):
    assert read(lines(cell, "1s"), VALUE, unit="s").lines == {NOT_A_NUMBER: [1]}


@pytest.mark.parametrize(("unit", "length"), [("s", 90), ("min", 1.5), ("h", 1.5)])
def test_a_clock_of_two_parts_is_remarked_on(read, unit, length):
    assert read(lines("1:30"), VALUE, unit=unit) == Result([length], remarks={TWO_PARTS})


def test_a_stray_duration_among_numbers_costs_only_its_row():
    assert read_stream("spend\n1\n2\n12:30\n", VALUE, size=2).lines == {NEEDS_UNIT: [4]}


@pytest.mark.parametrize(
    "column",
    [
        pa.array([timedelta(seconds=1.2), None], pa.duration("ns")),
        pa.array([timedelta(seconds=1.2), None], pa.duration("ms")),
        pa.array([time(0, 0, 1, 200_000), None], pa.time32("ms")),
    ],
    ids=lambda column: str(column.type),
)
def test_parquet(tmp_path, column):
    pq.write_table(pa.table({"spend": column}), path := tmp_path / "input")
    result = read_paths([path], VALUE, unit="ms")
    assert (result.values, result.reasons) == ([1200], {"missing value": 1})
    with pytest.raises(StreamLDPError, match="--unit"):
        read_paths([path], VALUE)


def test_sql_intervals_in_parquet():
    result = read_paths([INPUTS / "intervals.parquet"], VALUE, unit="ms")
    assert (result.values, result.reasons) == ([1200, 2 * DAY + 1], {"missing value": 1})


@pytest.mark.parametrize(
    "length",
    [timedelta(seconds=1.2), pd.Timedelta(seconds=1.2), np.timedelta64(1_200_000_000, "ns")],
    ids=lambda length: type(length).__name__,
)
def test_python_objects(length):
    for rows, schema in (([length], None), ([{"spend": length}], VALUE)):
        assert collect([to_batch(rows, schema, ReadOptions(unit="ms"))]) == Result([1200])
