"""The files beside a followed name that rotation may have made of it."""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

_COMPRESSED = (".gz", ".zst")
# A count or a date, as in events.csv.1 and events.csv-2026-03-01.
_STAMP = r"[._-]\d[\dT:._-]*"


@dataclass(frozen=True)
class Neighbour:
    path: str
    inode: int
    modified: int
    # events.csv.1.gz is surely a rotated events.csv. events-1.csv may be another program's log.
    is_surely_rotated: bool
    is_named_alike: bool


def neighbours(path: str, inodes: Collection[int]) -> list[Neighbour]:
    """The files that are named like a rotated `path` or have one of `inodes`, oldest first."""
    folder, name = os.path.split(os.path.realpath(path))
    stem, extension = map(re.escape, os.path.splitext(name))
    compressed = f"({'|'.join(map(re.escape, _COMPRESSED))})?"
    sure = re.compile(f"{stem}{extension}{_STAMP}{compressed}")
    alike = re.compile(f"{stem}({_STAMP}{extension}|{extension}[.~_-].*){compressed}")
    entries = {}
    for searched in {folder, os.path.realpath(os.path.dirname(path))}:
        with suppress(FileNotFoundError, PermissionError), os.scandir(searched) as listing:
            entries.update({entry.path: entry for entry in listing})
    entries.pop(os.path.join(folder, name), None)
    found = []
    for entry in entries.values():
        is_alike = bool(alike.fullmatch(entry.name))
        plain, suffix = os.path.splitext(entry.path)
        # While the plain file is there, its compressed twin may be half written.
        if (is_alike or entry.inode() in inodes) and not (
            suffix in _COMPRESSED and plain in entries
        ):
            with suppress(FileNotFoundError):
                if entry.is_file(follow_symlinks=False):
                    status, is_sure = entry.stat(), bool(sure.fullmatch(entry.name))
                    found.append(
                        Neighbour(entry.path, status.st_ino, status.st_mtime_ns, is_sure, is_alike)
                    )
    # Of two that were written within a tick of the clock, the higher count is the older.
    found.sort(key=lambda neighbour: neighbour.path, reverse=True)
    return sorted(found, key=lambda neighbour: neighbour.modified)
