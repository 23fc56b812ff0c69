"""Files as batches: `plan` checks them before any work starts, and `read` decodes them."""

from __future__ import annotations

import glob
import os
import stat
from collections.abc import Callable, Iterator, Sequence

from streamldp._core.errors import StreamLDPError
from streamldp._formats.encodings import COMPRESSIONS, PARQUET, SIGNATURE_LENGTH
from streamldp._ingest.conventions import Conventions
from streamldp._ingest.parts.parquet import ParquetPart
from streamldp._ingest.parts.part import Part
from streamldp._ingest.parts.text import PipePart, TextPart
from streamldp._ingest.schema import ReadOptions, ReportSchema, Schema
from streamldp._ingest.values import Decoded

__all__ = ["Part", "plan", "read"]

_COMPRESSED_NAMES = (".gz", ".gzip", ".zst", ".zstd")
_PARQUET_NAMES = (".parquet", ".pq")
_JSON_NAMES = (".jsonl", ".ndjson", ".json")


def plan(inputs: Sequence[str], schema: Schema, options: ReadOptions) -> list[Part]:
    """One part for each file that the paths and globs name, however often they name it."""
    parts: dict[object, Part] = {}
    for path in (path for pattern in inputs for path in _expand(os.fspath(pattern))):
        try:
            status = os.stat(path)
            identity = (status.st_dev, status.st_ino or os.path.realpath(path))
            if identity not in parts:
                parts[identity] = _part(path, status, schema, options)
        except OSError as error:
            raise StreamLDPError(
                f"Cannot read {path}: {error.strerror}. Check the path and its permissions."
            ) from None
    return list(parts.values())


def read(part: Part, progress: Callable[[int], None] | None = None) -> Iterator[Decoded]:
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


def _expand(pattern: str) -> list[str]:
    if os.path.isdir(pattern):
        example = os.path.join(pattern, "*.csv")
        raise StreamLDPError(f"{pattern} is a folder. Name its files, as in '{example}'.")
    if os.path.lexists(pattern):
        return [pattern]
    matches = glob.glob(os.path.expanduser(pattern), recursive=True)
    if paths := sorted(path for path in matches if not os.path.isdir(path)):
        return paths
    raise StreamLDPError(f"No file matches {pattern}. Check the path.")


def _part(path: str, status: os.stat_result, schema: Schema, options: ReadOptions) -> Part:
    if not stat.S_ISREG(status.st_mode):
        return PipePart(path, 0, schema, options)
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
        return ParquetPart.checked(path, status.st_size, schema, options)
    conventions = Conventions.given(options)
    return TextPart(path, status.st_size, schema, options, compression, conventions).checked()
