"""Arrow tables as batches."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from streamldp._core.errors import StreamLDPError
from streamldp._formats import buffers
from streamldp._formats.rows import Origin, Rows
from streamldp._ingest.columns import Path, find_columns, missing_column, outermost
from streamldp._ingest.conventions import Conventions, LazyRows
from streamldp._ingest.schema import ReportSchema, Schema, role_of
from streamldp._ingest.times.periods import frequency, read_periods
from streamldp._sums.report_reader import report_columns

_LIKE_COUNT = re.compile(r"(?i)n|cnt|count|count_star\(\)|count\([1*]\)|reports")


def table_piece(table: pa.Table | pa.RecordBatch, schema: Schema, source: str) -> LazyRows:
    """Its rows count from 1."""
    return partial(table_rows, table, table_paths(table.schema, schema, source), 1, source)


def table_paths(fields: pa.Schema, schema: Schema, source: str) -> dict[str, Path]:
    """The path to the column of each role."""
    if isinstance(schema, ReportSchema):
        return {role: (name,) for role, name in report_columns(fields, schema, source).items()}
    paths = [path for path, _ in leaves(fields)]
    names = [".".join(path) for path in paths]
    positions = find_columns(schema, names, source)
    if len(positions) < len(schema.roles):
        raise missing_column(schema, positions, outermost(paths), source)
    return {role: paths[position] for role, position in positions.items()}


def file_paths(fields: pa.Schema, schema: Schema, source: str) -> dict[str, Path]:
    """`table_paths`, but a file of counted reports must not pass for so many single ones."""
    paths = table_paths(fields, schema, source)
    counts = [name for name in fields.names if _LIKE_COUNT.fullmatch(name)]
    if isinstance(schema, ReportSchema) and not schema.count and counts:
        raise StreamLDPError(
            f"{source} seems to hold counted reports. Pass --count {shlex.quote(counts[0])}, or "
            "drop that column if each row is one report."
        )
    return paths


def table_rows(
    table: pa.Table | pa.RecordBatch,
    paths: dict[str, Path],
    first: int,
    source: str,
    _: Conventions,
) -> Rows:
    columns = {role: buffers.field(table, path) for role, path in paths.items()}
    for role, path in paths.items():
        if period := frequency(table.schema.field(path[0])):
            columns[role] = read_periods(columns[role], period, role_of(role) in ("key", "user"))
    return Rows(columns, np.arange(first, first + table.num_rows), Origin(source))


def leaves(fields: Iterable[pa.Field], parent: Path = ()) -> Iterator[tuple[Path, pa.DataType]]:
    """The path and type of each column, inside structs too."""
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from leaves(field.type, (*parent, field.name))
        else:
            yield (*parent, field.name), field.type
