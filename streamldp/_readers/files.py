"""Files as batches."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from streamldp._core.batch import Batch
from streamldp._core.errors import StreamLDPError
from streamldp._readers.schema import ReadOptions, Schema
from streamldp._readers.stream import StreamDecoder
from streamldp._readers.tables import decode_table


@dataclass(frozen=True)
class Part:
    path: str
    size: int
    schema: Schema
    options: ReadOptions

    def split(self, pieces: int) -> list[Part]:
        return [self]


def plan(inputs: Sequence[str], schema: Schema, options: ReadOptions) -> list[Part]:
    paths: list[str] = []
    for pattern in inputs:
        if not (found := sorted(glob.glob(pattern))):
            raise StreamLDPError(f"No file matches {pattern}. Check the path.")
        paths += found
    return [Part(path, os.path.getsize(path), schema, options) for path in dict.fromkeys(paths)]


def read(part: Part, progress: Callable[[int], None] | None = None) -> Iterator[Batch]:
    if part.path.endswith(".parquet"):
        for rows in pq.ParquetFile(part.path).iter_batches():
            yield decode_table(rows, part.schema, part.options, part.path)
    else:
        decoder = StreamDecoder(part.path, part.schema, part.options)
        with pa.input_stream(part.path) as file:
            while chunk := file.read(2**20):
                yield from decoder.feed(chunk)
        yield from decoder.finish()
    if progress:
        progress(part.size)
