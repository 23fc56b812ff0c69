"""Files, globs and folders as batches: `plan` checks them before any work, `read` decodes."""

from __future__ import annotations

import glob
import os
import stat
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import PurePath
from urllib.parse import unquote

from streamldp._core.errors import StreamLDPError
from streamldp._formats.encodings import COMPRESSIONS, PARQUET, SIGNATURE_LENGTH, WORKBOOKS
from streamldp._ingest.columns import MissingColumn
from streamldp._ingest.conventions import Conventions
from streamldp._ingest.schema import (
    EventSchema,
    PartitionSchema,
    ReadOptions,
    ReportSchema,
    Schema,
    folded,
    role_of,
)
from streamldp._ingest.splits import FileSplit
from streamldp._ingest.splits.parquet import ParquetSplit
from streamldp._ingest.splits.report_csv import ReportCsvSplit
from streamldp._ingest.splits.text import PipeSplit, TextSplit
from streamldp._ingest.values import Decoded
from streamldp._sums.report_writer import REPORT_SCHEMA

__all__ = ["FileSplit", "plan", "read"]

_COMPRESSED_NAMES = (".gz", ".gzip", ".zst", ".zstd")
_PARQUET_NAMES = (".parquet", ".pq")
_JSON_NAMES = (".jsonl", ".ndjson", ".json")


def plan(inputs: Sequence[str], schema: Schema, options: ReadOptions) -> list[FileSplit]:
    """The splits of each file that the paths, globs and folders name, however often they do."""
    splits: dict[object, list[FileSplit]] = {}
    for path in (path for pattern in inputs for path in expand(os.fspath(pattern))):
        try:
            status = os.stat(path)
            identity = (status.st_dev, status.st_ino or os.path.realpath(path))
            if identity not in splits:
                splits[identity] = _in_its_folders(path, status, schema, options)
        except OSError as error:
            raise StreamLDPError(
                f"Cannot read {path}: {error.strerror}. Check the path and its permissions."
            ) from None
    return [split for found in splits.values() for split in found]


def read(split: FileSplit, progress: Callable[[int], None] | None = None) -> Iterator[Decoded]:
    """The split's batches in order. `progress` gets increments that add up to its size."""
    reported = 0
    for batch, position in split.batches():
        if progress and (position := min(position, split.size)) > reported:
            progress(position - reported)
            reported = position
        yield batch
    if progress and reported < split.size:
        progress(split.size - reported)


def _in_its_folders(
    path: str, status: os.stat_result, schema: Schema, options: ReadOptions
) -> list[FileSplit]:
    """A column that the file lacks may be in the name of a folder."""
    if isinstance(schema, ReportSchema):
        named = _folder_columns(path).items()
        constants = tuple(pair for pair in named if pair[0] in REPORT_SCHEMA.names)
        return _splits(path, status, replace(schema, constants=constants), options)
    try:
        return _splits(path, status, schema, options)
    except MissingColumn as error:
        lacking = error
    for partial_schema in with_partition(schema, path):
        try:
            return _splits(path, status, partial_schema, options)
        except MissingColumn as error:
            lacking = error
    raise lacking


def _splits(
    path: str, status: os.stat_result, schema: Schema, options: ReadOptions
) -> list[FileSplit]:
    if not stat.S_ISREG(status.st_mode):
        return [PipeSplit(path, 0, schema, options)]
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
        return [ParquetSplit.checked(path, status.st_size, schema, options)]
    if start.startswith(WORKBOOKS) and isinstance(schema, EventSchema):
        from streamldp._ingest.workbooks.split import sheet_splits

        return sheet_splits(path, status.st_size, schema, options)
    if options.sheet:
        raise StreamLDPError(f"{path} is not a workbook. Leave out --sheet.")
    conventions = Conventions.given(options)
    if isinstance(schema, ReportSchema) and options.input_format != "jsonl":
        table = ReportCsvSplit(path, status.st_size, schema, options, compression, conventions)
        if not name.endswith(_JSON_NAMES) and table.is_csv():
            return [table.checked()]
    return [TextSplit(path, status.st_size, schema, options, compression, conventions).checked()]


# These keep old and deleted rows in their files, and a log of which files still count.
_TABLE_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def expand(pattern: str) -> list[str]:
    if os.path.isdir(pattern):
        if paths := sorted(_files_in(pattern)):
            return paths
        raise StreamLDPError(f"{pattern} is a folder without files. Check the path.")
    if os.path.lexists(pattern):
        return [pattern]
    matches = glob.glob(os.path.expanduser(pattern), recursive=True)
    if paths := sorted(path for path in matches if not os.path.isdir(path)):
        return paths
    raise StreamLDPError(f"No file matches {pattern}. Check the path.")


def with_partition(schema: EventSchema, path: str) -> Iterator[PartitionSchema]:
    """Ways to take keys and times from folders such as region=eu, the fewest first."""
    named = _folder_columns(path)
    offered = [
        (column, named[folded(name)])
        for column, name in schema.roles.items()
        if role_of(column) in ("time", "key") and folded(name) in named
    ]
    for count in range(1, len(offered) + 1):
        for chosen in combinations(offered, count):
            yield PartitionSchema(schema.value, schema.time, schema.key, schema.user, chosen)


def _folder_columns(path: str) -> dict[str, str]:
    pairs = (folder.split("=", 1) for folder in PurePath(path).parent.parts if "=" in folder)
    return {
        folded(unquote(name)): "" if text == _NO_VALUE else unquote(text, errors="surrogateescape")
        for name, text in pairs
    }


def _files_in(folder: str) -> Iterator[str]:
    """Without the markers, checksums and unfinished work, whose names start with _ or a dot."""

    def refuse(error: OSError) -> None:
        raise StreamLDPError(
            f"Cannot read {error.filename}: {error.strerror}. Check its permissions."
        )

    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        for log, kind in _TABLE_LOGS.items():
            if glob.glob(log, root_dir=parent):
                raise StreamLDPError(
                    f"{parent} is a table in {kind} format, whose files may hold rows twice or "
                    "deleted ones. Export it as plain Parquet."
                )
        folders[:] = [name for name in folders if not _is_hidden(name)]
        yield from (os.path.join(parent, name) for name in names if not _is_hidden(name))


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name)
