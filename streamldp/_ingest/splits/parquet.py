"""Parquet files."""

from __future__ import annotations

import mmap
import os
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, repeat

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streamldp._core.errors import StreamLDPError
from streamldp._core.prefetch import prefetched
from streamldp._core.times import DAY
from streamldp._device.protocol import mechanism_of
from streamldp._formats import buffers
from streamldp._formats.encodings import PARQUET
from streamldp._formats.rows import Rows
from streamldp._ingest.columns import Path
from streamldp._ingest.conventions import Conventions, LazyRows
from streamldp._ingest.decoder import Decoder
from streamldp._ingest.numbers.column import holds_values
from streamldp._ingest.schema import EventSchema, ReadOptions, ReportSchema, Schema, role_of
from streamldp._ingest.splits import FileSplit
from streamldp._ingest.tables import file_paths, leaves, table_rows
from streamldp._ingest.times.column import holds_times
from streamldp._ingest.values import Decoded

_FIRST_ROWS = 2**12
_BATCH_NUMBERS = 2**18
# With a buffer, Arrow reads a column page by page and not a whole row group at once.
_BUFFER_BYTES = 2**20

_Repair = Callable[[pa.Array], pa.Array]

_FITS = {
    "value": holds_values,
    "time": holds_times,
    "key": lambda kind: not pa.types.is_nested(kind),
    "user": lambda kind: not pa.types.is_nested(kind),
}


@dataclass(frozen=True)
class ParquetSplit(FileSplit):
    """The row groups in `groups`, of a file whose groups have `group_rows` rows."""

    conventions: Conventions
    paths: dict[str, Path]
    group_rows: tuple[int, ...]
    groups: range

    @classmethod
    def checked(cls, path: str, size: int, schema: Schema, options: ReadOptions) -> ParquetSplit:
        with _opened(path) as file:
            fields, groups = file.schema_arrow, range(file.num_row_groups)
            group_rows = tuple(file.metadata.row_group(group).num_rows for group in groups)
            _refuse_joined(file.metadata, path, size)
        paths = file_paths(fields, schema, path)
        if isinstance(schema, EventSchema):
            _check_types(dict(leaves(fields)), paths, path)
        decoder = Decoder(schema, Conventions.given(options))
        split = cls(path, size, schema, options, decoder.conventions, paths, group_rows, groups)
        with closing(split._pieces(_FIRST_ROWS)) as pieces:
            if first := next(pieces, None):
                decoder.complete(first[0], decoder.attempt(first[0]), split._whole_file)
        return replace(split, conventions=decoder.conventions)

    def split(self, pieces: int) -> list[FileSplit]:
        count = len(self.groups)
        pieces = min(pieces, count)
        if pieces < 2:
            return [self]
        return [
            replace(
                self,
                size=self.size * stop // count - self.size * start // count,
                groups=self.groups[start:stop],
            )
            for start, stop in pairwise(count * piece // pieces for piece in range(pieces + 1))
        ]

    def batches(self) -> Iterator[tuple[Decoded, int]]:
        decoder = Decoder(self.schema, self.conventions)
        total = sum(self.group_rows[group] for group in self.groups)
        width = (
            mechanism_of(self.schema.protocol).width if isinstance(self.schema, ReportSchema) else 1
        )
        pieces = self._pieces(max(1, _BATCH_NUMBERS // width))

        def attempt(_: None) -> tuple[LazyRows, Decoded, int] | None:
            found = next(pieces, None)
            return found and (found[0], decoder.attempt(found[0]), found[1])

        # One thread keeps the batches in order. Arrow's own threads share out the columns.
        with closing(pieces), closing(prefetched(attempt, repeat(None), threads=1)) as attempts:
            while found := next(attempts):
                piece, batch, done = found
                yield decoder.complete(piece, batch, self._whole_file), self.size * done // total

    def _whole_file(self) -> Iterator[LazyRows]:
        whole = replace(self, groups=range(len(self.group_rows)))
        return (piece for piece, _ in whole._pieces(_BATCH_NUMBERS))

    def _pieces(self, rows: int) -> Generator[tuple[LazyRows, int], None, None]:
        """Each piece, with the number of the split's rows up to its end."""
        if not self.groups:
            return
        first, done = 1 + sum(self.group_rows[: self.groups.start]), 0
        columns = list(dict.fromkeys(".".join(path) for path in self.paths.values()))
        with _opened(self.path) as file:
            stored = {column.path: column for column in file.schema}
            repairs = {
                role: repair
                for role, path in self.paths.items()
                if ".".join(path) in stored and (repair := _repair(stored[".".join(path)]))
            }
            # Arrow cannot join the dictionaries of several row groups inside a struct.
            nested = any(len(path) > 1 for path in self.paths.values())
            for groups in [[group] for group in self.groups] if nested else [self.groups]:
                for table in file.iter_batches(rows, row_groups=groups, columns=columns):
                    piece = partial(_rows, table, self.paths, repairs, first + done, self.path)
                    done += table.num_rows
                    yield piece, done
        if done != sum(self.group_rows[group] for group in self.groups):
            raise _damaged(self.path)


def _rows(
    table: pa.RecordBatch,
    paths: dict[str, Path],
    repairs: dict[str, _Repair],
    first: int,
    source: str,
    conventions: Conventions,
) -> Rows:
    rows = table_rows(table, paths, first, source, conventions)
    rows.columns.update({role: repair(rows.columns[role]) for role, repair in repairs.items()})
    return rows


def _repair(column: pq.ColumnSchema) -> _Repair | None:
    """For the types of Parquet whose meaning Arrow drops."""
    if column.physical_type == "INT96":  # The instants of Spark and Hive.
        return lambda times: times.cast(pa.timestamp("us", "UTC"))
    if column.logical_type.type == "UUID":
        return lambda raw: raw.cast(pa.uuid())
    return _intervals if column.converted_type == "INTERVAL" else None


def _intervals(raw: pa.Array) -> pa.Array:
    """Months, days and milliseconds as durations. A month is 30 days, as in SQL."""
    counts = buffers.view(raw, np.dtype("<u4, <u4, <u4"))
    months, days, milliseconds = (counts[name].astype(np.float64) for name in ("f0", "f1", "f2"))
    total = np.minimum((30 * months + days) * (DAY // 1000) + milliseconds, 2.0**62)
    return buffers.to_arrow(total.astype(np.int64), buffers.present(raw)).view(pa.duration("ms"))


@contextmanager
def _opened(path: str) -> Iterator[pq.ParquetFile]:
    try:
        with pa.OSFile(os.fsencode(path)) as file:
            yield pq.ParquetFile(
                file,
                buffer_size=_BUFFER_BYTES,
                pre_buffer=False,
                coerce_int96_timestamp_unit="us",
                page_checksum_verification=True,
            )
        return
    except StreamLDPError:
        raise
    except pa.ArrowNotImplementedError:
        problem = StreamLDPError(
            f"{path} is Parquet with a compression or a type that Arrow cannot read. Write it "
            "again with zstd or snappy, and only the columns that you need."
        )
    except (OSError, ValueError, pa.ArrowException):
        problem = _damaged(path)
    raise problem  # Only here, so that Arrow's message is not even its context.


def _refuse_joined(metadata: pq.FileMetaData, path: str, size: int) -> None:
    """After `cat a b`, the last footer would give its column names to the first file's pages."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    pages = sum(g.column(at).total_compressed_size for g in groups for at in range(g.num_columns))
    # The first file ends within as many bytes as the footer does not account for.
    end = max(size - pages - metadata.serialized_size, 0) + len(PARQUET)
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data.find(2 * PARQUET, 0, end) >= 0:
            raise StreamLDPError(
                f"{path} is several Parquet files joined end to end. Name the files themselves."
            )


def _damaged(path: str) -> StreamLDPError:
    return StreamLDPError(
        f"Cannot read {path} as Parquet: it is damaged, unfinished or in another format. "
        "Write or copy it again."
    )


def _check_types(types: dict[Path, pa.DataType], paths: dict[str, Path], source: str) -> None:
    for column, path in paths.items():
        role, kind = role_of(column), buffers.entry_type(types[path])
        if kind != pa.null() and not _FITS[role](kind):
            name = str(kind).partition("<")[0]  # The names inside a type may be data.
            raise StreamLDPError(
                f"{source}: the column {'.'.join(path)!r} has the type {name}, which cannot be a "
                f"{role}. Convert it, or give --{role} another column."
            )
