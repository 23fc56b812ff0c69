"""Files as batches: `plan` checks them before any work starts, and `read` decodes them."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterator, Sequence

from streamldp._core.errors import StreamLDPError
from streamldp._formats.encodings import COMPRESSIONS, PARQUET, SIGNATURE_LENGTH, WORKBOOKS
from streamldp._ingest.columns import MissingColumn
from streamldp._ingest.conventions import Conventions
from streamldp._ingest.parts import FileSplit
from streamldp._ingest.parts.folders import expand, with_partition
from streamldp._ingest.parts.parquet import ParquetPart
from streamldp._ingest.parts.text import PipePart, TextPart
from streamldp._ingest.schema import EventSchema, ReadOptions, ReportSchema, Schema
from streamldp._ingest.values import Decoded

__all__ = ["FileSplit", "plan", "read"]

_COMPRESSED_NAMES = (".gz", ".gzip", ".zst", ".zstd")
_PARQUET_NAMES = (".parquet", ".pq")
_JSON_NAMES = (".jsonl", ".ndjson", ".json")


def plan(inputs: Sequence[str], schema: Schema, options: ReadOptions) -> list[FileSplit]:
    """The parts of each file that the paths, globs and folders name, however often they do."""
    parts: dict[object, list[FileSplit]] = {}
    for path in (path for pattern in inputs for path in expand(os.fspath(pattern))):
        try:
            status = os.stat(path)
            identity = (status.st_dev, status.st_ino or os.path.realpath(path))
            if identity not in parts:
                parts[identity] = _in_its_folders(path, status, schema, options)
        except OSError as error:
            raise StreamLDPError(
                f"Cannot read {path}: {error.strerror}. Check the path and its permissions."
            ) from None
    return [part for found in parts.values() for part in found]


def read(part: FileSplit, progress: Callable[[int], None] | None = None) -> Iterator[Decoded]:
    """The part's batches in order. `progress` gets increments that add up to its size."""
    reported = 0
    for batch, position in part.batches():
        if progress and (position := min(position, part.size)) > reported:
            progress(position - reported)
            reported = position
        if batch is not None:
            yield batch
    if progress and reported < part.size:
        progress(part.size - reported)


def _in_its_folders(
    path: str, status: os.stat_result, schema: Schema, options: ReadOptions
) -> list[FileSplit]:
    """A column that the file lacks may be in the name of a folder."""
    try:
        return _parts(path, status, schema, options)
    except MissingColumn as error:
        lacking = error
    assert isinstance(schema, EventSchema)
    for partial_schema in with_partition(schema, path):
        try:
            return _parts(path, status, partial_schema, options)
        except MissingColumn as error:
            lacking = error
    raise lacking


def _parts(
    path: str, status: os.stat_result, schema: Schema, options: ReadOptions
) -> list[FileSplit]:
    if not stat.S_ISREG(status.st_mode):
        return [PipePart(path, 0, schema, options)]
    with open(path, "rb") as file:
        start = file.read(SIGNATURE_LENGTH)
        file.seek(max(0, status.st_size - len(PARQUET)))
        end = file.read(len(PARQUET))

    name = path.lower()
    is_parquet = start.startswith(PARQUET) and (end == PARQUET or name.endswith(_PARQUET_NAMES))
    compression = next(
        (kind for mark, kind in COMPRESSIONS.items() if start.startswith(mark)), None
    )
    if isinstance(schema, ReportSchema):
        # Anyone may have sent the first line, but only the operator can have named the file.
        is_parquet &= not name.endswith(_JSON_NAMES)
        compression = compression if name.endswith(_COMPRESSED_NAMES) else None
    if options.input_format == "parquet" or (options.input_format is None and is_parquet):
        return [ParquetPart.checked(path, status.st_size, schema, options)]
    if start.startswith(WORKBOOKS) and isinstance(schema, EventSchema):
        from streamldp._ingest.parts.workbook import sheet_parts

        return sheet_parts(path, status.st_size, schema, options)
    if options.sheet:
        raise StreamLDPError(f"{path} is not a workbook. Leave out --sheet.")
    conventions = Conventions.given(options)
    return [TextPart(path, status.st_size, schema, options, compression, conventions).checked()]
