"""Arrow tables as batches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from streamldp._formats import buffers
from streamldp._formats.rows import Origin, Rows
from streamldp._ingest.columns import Path, find_columns, missing_column, outermost
from streamldp._ingest.conventions import Conventions, LazyRows
from streamldp._ingest.schema import ReportSchema, Schema
from streamldp._sums.report_reader import report_columns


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


def table_rows(
    table: pa.Table | pa.RecordBatch,
    paths: dict[str, Path],
    first: int,
    source: str,
    _: Conventions,
) -> Rows:
    columns = {role: buffers.field(table, path) for role, path in paths.items()}
    return Rows(columns, np.arange(first, first + table.num_rows), Origin(source))


def leaves(fields: Iterable[pa.Field], parent: Path = ()) -> Iterator[tuple[Path, pa.DataType]]:
    """The path and type of each column, inside structs too."""
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from leaves(field.type, (*parent, field.name))
        else:
            yield (*parent, field.name), field.type
