from datetime import date, datetime, timedelta
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.elements import to_batch
from streamldp._ingest.schema import EventSchema, ReadOptions
from tests.ingest.reading import KEYED, TIMED, VALUE, Result, at, collect, read_paths

NINE = datetime(2026, 3, 1, 9)


@pytest.fixture(params=["table", "parquet"])
def decode(request, tmp_path):
    def through(columns, schema, **options):
        # Sliced and chunked, so that offsets into buffers matter.
        table = pa.concat_tables([pa.table(columns)] * 2)
        table = table.slice(1, len(table) // 2)
        if request.param == "table":
            return collect([to_batch(table, schema, ReadOptions(**options))])
        pq.write_table(table, tmp_path / "input")
        return read_paths([tmp_path / "input"], schema, **options)

    return through


@pytest.mark.parametrize(
    ("column", "value"),
    [
        (pa.array([None, 7], pa.int8()), 7),
        (pa.array([None, 2**64 - 1], pa.uint64()), 2.0**64),
        (pa.array([None, 1.5], pa.float32()), 1.5),
        (pa.array(np.array([0, 1.5], np.float16), mask=np.array([True, False])), 1.5),
        (pa.array([None, Decimal("12.35")]), 12.35),
        (pa.array([None, "1,234.5"], pa.large_string()), 1234.5),
        (pa.array([None, "1.5"]).dictionary_encode(), 1.5),
    ],
)
def test_value_types(decode, column, value):
    result = decode({"Spend": column}, VALUE)
    assert (result.values, result.lines) == ([value], {"missing value": [2]})


@pytest.mark.parametrize(
    ("column", "meaning"),
    [
        (pa.array([None, NINE], pa.timestamp("ns", "America/Lima")), "2026-03-01 09:00"),
        (pa.array([None, NINE], pa.timestamp("s")), "2026-03-01 09:00+09:00"),
        (pa.array([None, date(2026, 3, 1)]), "2026-03-01 00:00+09:00"),
        (pa.array([None, 1772355600], pa.uint32()), "2026-03-01 09:00"),
        (pa.array([float("nan"), 1772355600000.0]), "2026-03-01 09:00"),
        (pa.array([None, "2026-03-01T09:00Z"]).dictionary_encode(), "2026-03-01 09:00"),
    ],
)
def test_time_types(decode, column, meaning):
    result = decode({"spend": [1, 1], "time": column}, TIMED, timezone="Asia/Tokyo")
    assert (result.times, result.lines) == ([at(meaning)], {"missing time": [2]})


@pytest.mark.parametrize(
    ("column", "keys"),
    [
        (pa.array([None, 7]), ["7", None]),
        (pa.array([float("nan"), 7.0]), ["7", None]),
        (pa.array([False, True]), ["true", "false"]),
        (pa.array([None, date(2026, 3, 1)]), ["2026-03-01", None]),
        (pa.nulls(2), [None, None]),
        (pa.DictionaryArray.from_arrays([None, 1], ["unused", "a"]), ["a", None]),
    ],
)
def test_key_types(decode, column, keys):
    assert decode({"spend": [1, 1], "city": column}, EventSchema("spend", key="city")).keys == keys


def test_nested_columns(decode):
    payload = pa.array([None, {"ms": 1.5, "by": {"id": 7}, "rest": [1]}])
    result = decode({"payload": payload}, EventSchema("payload.ms", user="payload.by.id"))
    assert (result.values, result.users, result.reasons) == ([1.5], ["7"], {"missing value": 1})


def test_a_time_that_would_overflow_is_rejected():
    table = pa.table({"spend": [1], "time": pa.array([2**64 // 10**6 + 1], pa.timestamp("s"))})
    assert collect([to_batch(table, TIMED, ReadOptions())]).reasons == {
        "time is outside the years 200 to 9799": 1
    }


def test_no_rows(decode):
    kinds = {"spend": pa.float64(), "time": pa.string(), "city": pa.string()}
    assert decode({name: pa.array([], kind) for name, kind in kinds.items()}, KEYED) == Result()


def test_a_missing_column_lists_those_that_exist(decode):
    with pytest.raises(StreamLDPError, match=r"no column 'spend'.*'cost', 'p95'"):
        decode({"cost": [1], "p95": [1]}, VALUE)


def test_booleans_are_not_numbers(tmp_path):
    table = pa.table({"spend": [True]})
    assert to_batch(table, VALUE, ReadOptions()).dropped.reasons == {"value is not a number": 1}
    pq.write_table(table, tmp_path / "input")
    with pytest.raises(StreamLDPError, match="has the type bool"):
        read_paths([tmp_path / "input"], VALUE)


def test_legacy_parquet_timestamps_are_instants(tmp_path):
    table = pa.table({"spend": [1], "time": [NINE]})
    pq.write_table(table, tmp_path / "input", use_deprecated_int96_timestamps=True)
    result = read_paths([tmp_path / "input"], TIMED, timezone="Asia/Tokyo")
    assert result.times == [at("2026-03-01 09:00")]


def test_a_date_and_a_clock_of_their_own_types(decode):
    schema = EventSchema("spend", ["day", "clock"])
    for day, clock in ((NINE.date(), NINE.time()), (datetime(2026, 3, 1), timedelta(hours=9))):
        result = decode({"spend": [1, 1], "day": [day] * 2, "clock": [None, clock]}, schema)
        assert (result.times, result.reasons) == ([at("2026-03-01 09:00")], {"missing time": 1})


def test_a_sentinel_in_single_precision(decode):
    result = decode({"spend": pa.array([-999.9, 2], pa.float32())}, VALUE, missing="-999.9")
    assert (result.values, result.reasons) == ([2], {"missing value": 1})


def test_a_uuid_is_a_key(decode):
    name = UUID(int=2**127 + 10)
    keys = pa.array([None, name.bytes], pa.binary(16)).cast(pa.uuid())
    result = decode({"spend": [1, 1], "city": keys}, EventSchema("spend", key="city"))
    assert result.keys == [str(name), None]


def test_names_inside_a_struct_are_not_listed(decode):
    with pytest.raises(StreamLDPError, match=r"Its columns: 'spend.\*'\. "):
        decode({"spend": [{"alice": 4}]}, VALUE)


def test_a_page_that_fails_its_checksum_is_refused(tmp_path):
    values = np.arange(1000.0)
    plain = {"compression": None, "use_dictionary": False, "write_page_checksum": True}
    pq.write_table(pa.table({"spend": values}), path := tmp_path / "input", **plain)
    path.write_bytes(path.read_bytes().replace(values[500].tobytes(), values[7].tobytes()))
    with pytest.raises(StreamLDPError, match="damaged"):
        read_paths([path], VALUE)


def test_a_dictionary_in_a_struct_over_several_row_groups(tmp_path):
    keys = [f"city {row // 3}" for row in range(30)]
    inner = pa.StructArray.from_arrays([pa.array(keys).dictionary_encode()], ["city"])
    table = pa.table({"spend": range(30), "at": inner})
    pq.write_table(table, tmp_path / "input", row_group_size=7)
    result = read_paths([tmp_path / "input"], EventSchema("spend", key="at.city"))
    assert (result.values, result.keys) == (list(range(30)), keys)


@pytest.mark.parametrize(
    "frequency",
    ["Y", "Y-JUN", "Q", "Q-MAR", "M", "2M", "W", "W-MON", "W-SAT", "D", "h", "min", "s", "ms"],
)
def test_periods_are_keys_as_pandas_prints_them_and_times_at_their_start(tmp_path, frequency):
    periods = pd.PeriodIndex(["1965-11-03 04:05:06", None, "2026-01-31 17:00"], freq=frequency)
    frame = pd.DataFrame({"spend": [1, 2, 3], "city": periods, "time": periods})
    frame.to_parquet(tmp_path / "input")
    result = read_paths([tmp_path / "input"], KEYED)
    assert result.keys == list(map(str, periods.dropna()))
    assert result.times == [at(str(period.start_time)) for period in periods.dropna()]
    assert result.reasons == {"missing time": 1}
    assert collect([to_batch(frame, KEYED, ReadOptions())]) == result


def test_periods_without_pandas_loaded():
    stored = {"ARROW:extension:name": "pandas.period", "ARROW:extension:metadata": '{"freq": "M"}'}
    fields = pa.schema([("spend", pa.int64()), pa.field("city", pa.int64(), metadata=stored)])
    table = pa.table({"spend": [1, 2], "city": [672, 673]}, fields)
    batch = to_batch(table, EventSchema("spend", key="city"), ReadOptions())
    assert collect([batch]).keys == ["2026-01", "2026-02"]


@pytest.mark.parametrize("rows", [2, 2000])
def test_parquet_files_go_by_their_own_names_and_cannot_be_joined(tmp_path, rows):
    first, second, joined = (tmp_path / name for name in "abc")
    pq.write_table(pa.table({"spend": [731, 48], "city": [200, 404]}), first)
    pq.write_table(pa.table({"city": [200] * rows, "spend": range(rows)}), second)
    schema = EventSchema("spend", key="city")
    assert set(read_paths([first, second], schema).keys) == {"200", "404"}
    joined.write_bytes(first.read_bytes() + second.read_bytes())
    with pytest.raises(StreamLDPError, match="joined end to end"):
        read_paths([joined], schema)
