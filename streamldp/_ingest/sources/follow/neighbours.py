"""The files beside a followed name that rotation may have made of it."""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from contextlib import closing, suppress
from dataclasses import dataclass

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.sources.follow.log_file import LogFile

_COMPRESSED = (".gz", ".zst")
_TWIN_BYTES = 2**16
# A count or a date, as in events.csv.1 and events.csv-2026-03-01.
_STAMP = r"[._-]\d[\dT:._-]*"
# logrotate adds this to a rotated file that is in its way, as when `compress` is turned on.
_SET_ASIDE = r"(-\d+\.backup)?"
# A lone number below this is a count, and one above it a date or a time.
_LEAST_DATE = 10_000


@dataclass(frozen=True)
class Neighbour:
    path: str
    inode: int
    modified: int
    # events.csv.1.gz is surely a rotated events.csv. events-1.csv may be another program's log.
    is_surely_rotated: bool
    is_named_alike: bool

    @property
    def turn(self) -> tuple[int, ...]:
        """Lower for a file that was rotated earlier, going by its name: counts rise with age."""
        stamp = re.search(f"{_STAMP}(?=(\\.[a-z]+)?$)", os.path.basename(self.path))
        numbers = tuple(map(int, re.findall(r"\d+", stamp[0]))) if stamp else ()
        return (-numbers[0],) if len(numbers) == 1 and numbers[0] < _LEAST_DATE else numbers


def neighbours(path: str, inodes: Collection[int]) -> list[Neighbour]:
    """The files that are named like a rotated `path` or have one of `inodes`, oldest first."""
    folder, name = os.path.split(os.path.realpath(path))
    stem, extension = map(re.escape, os.path.splitext(name))
    compressed = f"({'|'.join(map(re.escape, _COMPRESSED))})?"
    sure = re.compile(f"{stem}{extension}{_STAMP}{compressed}{_SET_ASIDE}")
    alike = re.compile(f"{stem}({_STAMP}{extension}|{extension}[.~_-].*){compressed}")
    entries = {}
    for searched in {folder, os.path.realpath(os.path.dirname(path))}:
        with suppress(FileNotFoundError, PermissionError), os.scandir(searched) as listing:
            entries.update({entry.path: entry for entry in listing})
    entries.pop(os.path.join(folder, name), None)
    found = []
    for entry in entries.values():
        is_alike = bool(alike.fullmatch(entry.name))
        if is_alike or entry.inode() in inodes:
            with suppress(FileNotFoundError):
                if entry.is_file(follow_symlinks=False) and not _is_twin(entry.path, entries):
                    status, is_sure = entry.stat(), bool(sure.fullmatch(entry.name))
                    found.append(
                        Neighbour(entry.path, status.st_ino, status.st_mtime_ns, is_sure, is_alike)
                    )
    return sorted(found, key=lambda neighbour: (neighbour.modified, neighbour.turn))


def _is_twin(path: str, paths: Collection[str]) -> bool:
    """Whether this is a plain file compressed, perhaps in part, and not just its namesake."""
    plain, suffix = os.path.splitext(path)
    if suffix not in _COMPRESSED or plain not in paths:
        return False
    with closing(LogFile(path)) as packed:
        try:
            with closing(LogFile(plain)) as original:
                start = original.read(0, _TWIN_BYTES)
            unpacked = packed.read(0, _TWIN_BYTES)
        except FileNotFoundError:
            return False
        except (OSError, StreamLDPError):
            return True
    return not packed.compression or start.startswith(unpacked)
