"""Parquet files."""

from __future__ import annotations

import os
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, repeat

import pyarrow as pa
import pyarrow.parquet as pq

from streamldp._core.errors import StreamLDPError
from streamldp._core.prefetch import prefetched
from streamldp._device.protocol import mechanism_of
from streamldp._formats import buffers
from streamldp._formats.rows import Rows
from streamldp._ingest.conventions import Conventions
from streamldp._ingest.decoder import Decoder, Piece
from streamldp._ingest.json.layout import Path
from streamldp._ingest.parts.part import Part
from streamldp._ingest.schema import EventSchema, ReadOptions, ReportSchema, Schema
from streamldp._ingest.tables import leaves, table_paths, table_rows
from streamldp._ingest.times.column import holds_times
from streamldp._ingest.values import Decoded

_FIRST_ROWS = 2**12
_BATCH_NUMBERS = 2**18
# With a buffer, Arrow reads a column page by page and not a whole row group at once.
_BUFFER_BYTES = 2**20

_FITS = {
    "value": lambda kind: buffers.is_number(kind) or buffers.is_text(kind),
    "time": holds_times,
    "key": lambda kind: not pa.types.is_nested(kind),
    "user": lambda kind: not pa.types.is_nested(kind),
}


@dataclass(frozen=True)
class ParquetPart(Part):
    """The row groups in `groups`, of a file whose groups have `group_rows` rows."""

    conventions: Conventions
    paths: dict[str, Path]
    group_rows: tuple[int, ...]
    groups: range

    @classmethod
    def checked(cls, path: str, size: int, schema: Schema, options: ReadOptions) -> ParquetPart:
        with _opened(path) as file:
            fields, groups = file.schema_arrow, range(file.num_row_groups)
            group_rows = tuple(file.metadata.row_group(group).num_rows for group in groups)
        paths = table_paths(fields, schema, path)
        if isinstance(schema, EventSchema):
            _check_types(dict(leaves(fields)), paths, path)
        decoder = Decoder(schema, Conventions.given(options))
        part = cls(path, size, schema, options, decoder.conventions, paths, group_rows, groups)
        with closing(part._pieces(_FIRST_ROWS)) as pieces:
            if first := next(pieces, None):
                decoder.complete(first[0], decoder.attempt(first[0]), part._whole_file)
        return replace(part, conventions=decoder.conventions)

    def split(self, pieces: int) -> list[Part]:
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

    def batches(self) -> Iterator[tuple[Decoded | None, int]]:
        decoder = Decoder(self.schema, self.conventions)
        total = sum(self.group_rows[group] for group in self.groups)
        width = (
            mechanism_of(self.schema.protocol).width if isinstance(self.schema, ReportSchema) else 1
        )
        pieces = self._pieces(max(1, _BATCH_NUMBERS // width))

        def attempt(_: None) -> tuple[Piece, Decoded, int] | None:
            found = next(pieces, None)
            return found and (found[0], decoder.attempt(found[0]), found[1])

        # One thread keeps the batches in order. Arrow's own threads share out the columns.
        with closing(pieces), closing(prefetched(attempt, repeat(None), threads=1)) as attempts:
            while found := next(attempts):
                piece, batch, done = found
                yield decoder.complete(piece, batch, self._whole_file), self.size * done // total

    def _whole_file(self) -> Iterator[Piece]:
        whole = replace(self, groups=range(len(self.group_rows)))
        return (piece for piece, _ in whole._pieces(_BATCH_NUMBERS))

    def _pieces(self, rows: int) -> Generator[tuple[Piece, int], None, None]:
        """Each piece, with the number of the part's rows up to its end."""
        if not self.groups:
            return
        first, done = 1 + sum(self.group_rows[: self.groups.start]), 0
        columns = list(dict.fromkeys(".".join(path) for path in self.paths.values()))
        with _opened(self.path) as file:
            legacy = {column.path for column in file.schema if column.physical_type == "INT96"}
            parse = _utc_rows if ".".join(self.paths.get("time", ())) in legacy else table_rows
            for table in file.iter_batches(rows, row_groups=self.groups, columns=columns):
                piece = partial(parse, table, self.paths, first + done, self.path)
                done += table.num_rows
                yield piece, done


def _utc_rows(
    table: pa.RecordBatch, paths: dict[str, Path], first: int, source: str, conventions: Conventions
) -> Rows:
    """Spark and Hive store instants as INT96, which Arrow reads as times without a zone."""
    rows = table_rows(table, paths, first, source, conventions)
    rows.columns["time"] = rows.columns["time"].cast(pa.timestamp("us", "UTC"))
    return rows


@contextmanager
def _opened(path: str) -> Iterator[pq.ParquetFile]:
    try:
        with pa.OSFile(os.fsencode(path)) as file:
            yield pq.ParquetFile(
                file, buffer_size=_BUFFER_BYTES, pre_buffer=False, coerce_int96_timestamp_unit="us"
            )
        return
    except (OSError, ValueError, pa.ArrowException):
        pass  # Raised below, so that Arrow's message is not even its context.
    raise StreamLDPError(
        f"Cannot read {path} as Parquet: it is damaged, unfinished or in another format. "
        "Write or copy it again."
    )


def _check_types(types: dict[Path, pa.DataType], paths: dict[str, Path], source: str) -> None:
    for role, path in paths.items():
        kind = buffers.entry_type(types[path])
        if kind != pa.null() and not _FITS[role](kind):
            raise StreamLDPError(
                f"{source}: the column {'.'.join(path)!r} has the type {kind}, which cannot be a "
                f"{role}. Convert it, or give --{role} another column."
            )
