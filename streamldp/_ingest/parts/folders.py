"""The files that paths, globs and folders name, and the columns in their folders' names."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterator
from itertools import combinations
from pathlib import PurePath
from urllib.parse import unquote

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.schema import EventSchema, PartitionSchema, folded, role_of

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
    pairs = (_name_and_text(folder) for folder in PurePath(path).parent.parts if "=" in folder)
    named = dict(pairs)
    offered = [
        (column, named[folded(name)])
        for column, name in schema.roles.items()
        if role_of(column) in ("time", "key") and folded(name) in named
    ]
    for count in range(1, len(offered) + 1):
        for chosen in combinations(offered, count):
            yield PartitionSchema(schema.value, schema.time, schema.key, schema.user, chosen)


def _name_and_text(folder: str) -> tuple[str, str]:
    name, _, text = folder.partition("=")
    return folded(unquote(name)), "" if text == _NO_VALUE else unquote(
        text, errors="surrogateescape"
    )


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
