"""Finds what to keep of the files that a stopped or killed run left.

A write publishes estimates.jsonl last, so that file says which windows are out. The others can
be one write ahead of it, and are cut back.
"""

from __future__ import annotations

import json
import mmap
import re
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from streamldp._core.errors import StreamLDPError
from streamldp._publish.table import CSV_HEADER, csv_rows
from streamldp._sums.record import Record
from streamldp._sums.record_lines import identity, parse_record

_BUFFER = 2**20
# Parsing whole records would make a restart take minutes after 100,000 windows.
_HEAD = [
    re.compile(rb'"%b": ?(null|true|false|"(?:[^"\\]|\\.)*")' % name)
    for name in (b"window_end", b"key", b"final")
]


class KeptWindows:
    """The final windows at the start of an estimates file."""

    def __init__(self, path: Path):
        self.size = 0
        hashes = array("q")
        last_line = None
        with open(path, "rb", buffering=_BUFFER) as file:
            for number, line in enumerate(file, 1):
                head = _head(line)
                if head is None or (not head[2] and _has_final(file)):
                    raise _not_resumable(path, number)
                if not head[2]:
                    break
                hashes.append(hash(head[:2]))
                self.size += len(line)
                last_line = line
        self._hashes = np.sort(np.array(hashes, np.int64))
        try:
            self.last: Record | None = None if last_line is None else parse_record(last_line)
        except StreamLDPError as error:
            raise StreamLDPError(f"{path}, line {len(hashes)}: {error}") from None

    def __len__(self) -> int:
        return len(self._hashes)

    def __contains__(self, window: object) -> bool:
        wanted = hash(window)
        at = np.searchsorted(self._hashes, wanted)
        return bool(at < len(self._hashes) and self._hashes[at] == wanted)


def kept_csv_size(path: Path, last: Record) -> int:
    """Where the rows of `last` end, or 0 if the file has to be made again."""
    rows = csv_rows(last)
    with _mapped(path) as content:
        at = content.rfind(b"\n" + rows) if content[: len(CSV_HEADER)] == CSV_HEADER else -1
    return 0 if at < 0 else at + 1 + len(rows)


def kept_summaries_size(path: Path, last: Record) -> int:
    """Where the line of `last` ends. Sums cannot be made again, so without it every line stays."""
    with _mapped(path) as content:
        whole = end = content.rfind(b"\n") + 1
        while end:
            start = content.rfind(b"\n", 0, end - 1) + 1
            try:
                if identity(json.loads(content[start:end])) == identity(last):
                    return end
            except (ValueError, KeyError, TypeError):
                break
            end = start
    return whole


def _head(line: bytes) -> tuple[str | None, str | None, bool] | None:
    found = [match[1] for pattern in _HEAD if (match := pattern.search(line))]
    try:
        end, key, final = map(json.loads, found)
    except ValueError:
        return None
    return (end, key, final) if line.endswith(b"\n") else None


def _has_final(lines: Iterator[bytes]) -> bool:
    return any((head := _head(line)) and head[2] for line in lines)


def _not_resumable(path: Path, number: int) -> StreamLDPError:
    return StreamLDPError(
        f"{path}, line {number}: this is not as a run left it, so it cannot be continued. "
        "Restore the file, or give --out another folder."
    )


@contextmanager
def _mapped(path: Path) -> Iterator[mmap.mmap | bytes]:
    if not path.exists() or not path.stat().st_size:
        yield b""
        return
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield content
