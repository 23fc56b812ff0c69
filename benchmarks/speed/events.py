"""Writes a synthetic event log: `python -m benchmarks.speed.events PATH ROWS DAYS KEYS`."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

_START_MS = 1_767_225_600_000
_ROWS_PER_TABLE = 1_000_000
_DISORDER_MS = 2_000


def tables(rows: int, days: float, keys: int) -> Iterator[pa.Table]:
    """Log-normal latencies at an even pace, a little out of order. Keys differ a little."""
    rng = np.random.default_rng(0)
    for first in range(0, rows, _ROWS_PER_TABLE):
        numbers = np.arange(first, min(first + _ROWS_PER_TABLE, rows))
        offsets = numbers * ((days * 86_400_000 - _DISORDER_MS) / rows)
        times = _START_MS + offsets.astype(np.int64) + rng.integers(0, _DISORDER_MS, len(numbers))
        columns = {"time": pa.array(times, pa.timestamp("ms", "UTC"))}
        values = rng.lognormal(5, 0.6, len(numbers))
        if keys:
            codes = rng.integers(0, keys, len(numbers))
            columns["key"] = pa.array([f"shop {key}" for key in range(keys)]).take(codes)
            values *= 0.9 + 0.2 * codes / keys
        yield pa.table({**columns, "latency": np.round(values, 2)})


def write(path: Path, rows: int, days: float, keys: int) -> None:
    source = tables(rows, days, keys)
    first = next(source)
    partial = path.with_suffix(".partial")
    if path.suffix == ".parquet":
        writer = parquet.ParquetWriter(partial, first.schema)
    else:
        options = csv.WriteOptions(quoting_style="none")
        writer = csv.CSVWriter(partial, first.schema, write_options=options)
    with writer:
        writer.write_table(first)
        for table in source:
            writer.write_table(table)
    partial.rename(path)


if __name__ == "__main__":
    write(Path(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]))
