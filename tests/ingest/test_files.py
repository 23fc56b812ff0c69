import csv
import gzip
import os
import pickle
import subprocess
import sys
import threading
from importlib.resources import files as resources

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.files import plan, read
from streamldp._ingest.schema import EventSchema, ReadOptions
from tests.ingest.reading import TIMED, VALUE, at, collect, read_file, read_paths

FLIGHTS = resources("streamldp") / "_data" / "flights.csv.gz"
NUMBERS = b"spend\n" + b"".join(b"%d\n" % number for number in range(2000))


def test_flights_match_the_csv_module():
    with gzip.open(FLIGHTS, "rt") as file:
        rows = [row for row in csv.reader(file) if row[3]][1:]
    result = read_paths([FLIGHTS], EventSchema("air_time", "time_hour", "origin"))
    assert result.values == [float(row[3]) for row in rows]
    assert result.keys == [row[1] for row in rows]
    assert result.times[::100] == [at(row[0][:-1]) for row in rows[::100]]
    assert (len(rows), result.reasons) == (327_346, {"missing value": 9_430})


def test_globs_are_sorted_and_a_file_is_read_once(tmp_path):
    (tmp_path / "deep").mkdir()
    for name, value in {"b.csv": 2, "a.csv": 1, "deep/c [1].csv": 3}.items():
        (tmp_path / name).write_text(f"spend\n{value}\n")
    (tmp_path / "link.csv").symlink_to(tmp_path / "a.csv")
    inputs = [tmp_path / "deep/c [1].csv", tmp_path / "**/*.csv", tmp_path / "b.csv"]
    assert read_paths(inputs, VALUE).values == [3, 1, 2]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"cost\n1\n", "no column 'spend'"),
        (b'{"cost": 1}\n', "no column 'spend'"),
        (b'spend\n"1,234"\n', "--decimal"),
        (b"PK\x03\x04....", "as a workbook"),
        (b"PAR1....PAR1", "damaged"),
        (b"\x1f\x8b......", "damaged"),
        (bytes(range(256)), "no header"),
    ],
)
def test_plan_raises_before_any_work(tmp_path, data, message):
    (tmp_path / "a").write_bytes(NUMBERS)
    (tmp_path / "b").write_bytes(data)
    with pytest.raises(StreamLDPError, match=message):
        plan([str(tmp_path / "*")], VALUE, ReadOptions())


@pytest.mark.parametrize(("name", "message"), [("", "is a folder"), ("*.csv", "No file matches")])
def test_paths_that_name_no_file(tmp_path, name, message):
    with pytest.raises(StreamLDPError, match=message):
        read_paths([tmp_path / name], VALUE)


@pytest.mark.parametrize("codec", ["gzip", "zstd"])
def test_compressed_files_of_several_members(tmp_path, small_blocks, codec):
    data = b"".join(
        pa.compress(half, codec, asbytes=True) for half in (NUMBERS[:999], NUMBERS[999:])
    )
    assert read_file(tmp_path, data, VALUE).values == list(range(2000))
    with pytest.raises(StreamLDPError, match="damaged or cut short"):
        read_file(tmp_path, data[:-20], VALUE)


@pytest.mark.parametrize("data", [NUMBERS, gzip.compress(NUMBERS)], ids=["plain", "gzip"])
def test_progress_adds_up_to_the_size(tmp_path, small_blocks, data):
    (tmp_path / "input").write_bytes(data)
    (part,) = plan([str(tmp_path / "input")], VALUE, ReadOptions())
    steps = []
    assert len(list(read(part, steps.append))) > 5
    assert sum(steps) == part.size == len(data)


def split_and_read(path, schema, pieces):
    (whole,) = plan([str(path)], schema, ReadOptions())
    parts = pickle.loads(pickle.dumps(whole.split(pieces)))
    assert len(parts) == pieces
    assert sum(part.size for part in parts) == whole.size
    return collect(batch for part in parts for batch in read(part))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("time;spend;a\r\n", '01/02/2026;{};"x\r\ny"\r\n' * 99 + '13/02/2026;;\r\n1;1;"z\r\n'),
        ("", '{{"time": "01/02/2026", "spend": {}}}\n' * 99 + '{{"time": "13/02/2026"}}\n"\n'),
    ],
    ids=["csv", "json"],
)
def test_split_text_gives_the_same_rows_and_lines(tmp_path, small_blocks, header, rows, encoding):
    text = header + "".join(rows.format(*range(start, start + 99)) for start in (0, 99, 198))
    whole = read_file(tmp_path, text.encode(encoding), TIMED)
    assert (whole.values, sum(whole.reasons.values())) == (list(range(297)), 6)
    assert split_and_read(tmp_path / "input", TIMED, 5) == whole


def test_split_parquet_gives_the_same_rows_and_numbers(tmp_path):
    values = [None if row % 30 == 29 else row for row in range(100)]
    pq.write_table(pa.table({"spend": values}), tmp_path / "input", row_group_size=10)
    result = split_and_read(tmp_path / "input", VALUE, 3)
    assert result.values == [value for value in values if value is not None]
    assert result.lines == {"missing value": [30, 60, 90]}


def test_a_document_is_not_split(tmp_path, small_blocks):
    (tmp_path / "input").write_text("[\n" + '{"spend": 1},\n' * 20_000 + '{"spend": 1}]')
    (whole,) = plan([str(tmp_path / "input")], VALUE, ReadOptions())
    assert len(whole.split(4)) == 1


def write_partitions(folder, kind):
    rows = {"region=eu/day=2026-03-01": 1, "region=a%2Fb/day=2026-03-02": 2}
    for name, value in (rows | {"region=__HIVE_DEFAULT_PARTITION__/day=2026-03-03": 3}).items():
        (path := folder / name / "part-0").parent.mkdir(parents=True)
        if kind == "parquet":
            pq.write_table(pa.table({"spend": [value], "os": ["x"]}), path)
        else:
            path.write_text(kind % value)
    for name in ("_SUCCESS", "region=eu/.part-0.crc", "_temporary/part-0"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("spend\n9\n")


@pytest.mark.parametrize("pattern", ["", "r*/*/part-*"])
@pytest.mark.parametrize("kind", ["parquet", "spend,os\n%d,x\n", '{"spend": %d, "os": "x"}'])
def test_keys_and_times_come_from_folders_where_the_files_lack_them(tmp_path, kind, pattern):
    write_partitions(folder := tmp_path / "os=unrelated", kind)
    result = read_paths([folder / pattern], EventSchema("spend", "day", ["Region", "os"]))
    assert (result.values, result.keys) == ([3, 2, 1], ["|x", "a/b|x", "eu|x"])
    assert result.times == [at(f"2026-03-0{day}") for day in (3, 2, 1)]


def test_a_value_never_comes_from_a_folder(tmp_path):
    write_partitions(tmp_path, "parquet")
    with pytest.raises(StreamLDPError, match="no column 'day'"):
        read_paths([tmp_path], EventSchema("day", key="region"))


def test_a_table_that_keeps_deleted_rows_is_refused(tmp_path):
    write_partitions(tmp_path, "parquet")
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(StreamLDPError, match="Delta"):
        read_paths([tmp_path], VALUE)


def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[NUMBERS], daemon=True).start()
    assert read_paths([pipe], VALUE).values == list(range(2000))


def test_an_abandoned_read_leaves_no_thread(tmp_path, small_blocks):
    (tmp_path / "input").write_bytes(NUMBERS)
    before = set(threading.enumerate())
    batches = read(plan([str(tmp_path / "input")], VALUE, ReadOptions())[0])
    next(batches)
    batches.close()
    assert set(threading.enumerate()) <= before


def test_reading_imports_neither_pandas_nor_beam(tmp_path):
    pq.write_table(
        pa.table({"spend": [1, None], "time": [1772355600] * 2, "city": ["a", None]}),
        tmp_path / "a",
    )
    (tmp_path / "b").write_text("time;spend;city\n13.03.2026;1,5;a\nx;y\n2026-03-01;z;\n")
    (tmp_path / "c").write_text('{"time": 1772355600, "spend": 1, "city": "a"}\n' * 50 + "{}")
    program = f"""
import sys
from streamldp._ingest.files import plan, read
from streamldp._ingest.schema import EventSchema, ReadOptions
parts = plan([{str(tmp_path / "*")!r}], EventSchema("spend", "time", "city"), ReadOptions())
print(sum(len(batch) for part in parts for batch in read(part)))
print(sorted({{"pandas", "apache_beam"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "52\n[]\n"
