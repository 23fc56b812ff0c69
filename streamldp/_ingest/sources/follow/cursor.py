"""Reads one file onward, and keeps the position in it.

No byte of a file is saved, nor a hash of any: whoever knew the other rows could try every value
against it. Times, counts and sizes are, which the privacy model does not hide.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamldp._ingest.sources.follow.log_file import LogFile
from streamldp._ingest.sources.position import SAMPLE_ROWS, RowSample, format_of
from streamldp._ingest.stream import StreamDecoder
from streamldp._ingest.values import Decoded, Values
from streamldp._sums.source import CHUNK_BYTES


@dataclass
class FilePosition:
    """How far one file was read, and how to know it again. Its fields are the stored format."""

    inode: int
    # When the file was made and last written, in nanoseconds, where that is known.
    born: int | None
    modified: int | None
    offset: int = 0
    decoder: dict[str, Any] | None = None
    has_rows: bool = False
    # The times of the first and last rows that were read, and the latest of all.
    first_times: list[int] = field(default_factory=list)
    last_times: list[int] = field(default_factory=list)
    latest_time: int | None = None
    # Its rows were found under another name, or its successor was shown to hold none of them.
    rotated: bool = False
    # It is not the file that the writer had open.
    copied: bool = False
    # It has a successor and has been quiet for the grace period.
    drained: bool = False
    # Its file was no longer watched, being compressed, deleted or old.
    closed: bool = False
    # Its last line had no end, and was taken as it stood.
    flushed: bool = False


def saved_names(position: dict[str, Any]) -> dict[str, Any]:
    """For each followed name, what `FollowedName.position` gave."""
    if format_of(position) == 1:
        return {name: _from_format_1(old) for name, old in position.items()}
    return dict(position["names"])


def _from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    # Inodes after the first belong to files that had not been read from, and are found again.
    files = [
        FilePosition(
            inode,
            born=None,
            modified=None,
            offset=old["offset"],
            decoder=old["decoder"],
            has_rows=True,
            first_times=[] if old["first_time"] is None else [old["first_time"]],
        )
        for inode in old["inodes"][:1]
        if old["offset"]
    ]
    return {"files": [vars(position) for position in files], "unread": [], "seen_until": None}


CUT_OFF = "line was cut off by a rotation"

# Each read repeats this much of the one before, to see that the file has only grown.
_OVERLAP_BYTES = 4096

NewDecoder = Callable[[dict[str, Any] | None], StreamDecoder]


class Cursor:
    """A position among rows, and the file that holds them now, if one is known."""

    def __init__(self, position: FilePosition, new_decoder: NewDecoder):
        self.position = position
        self.new_decoder = new_decoder
        self.first = RowSample.of_times(position.first_times)
        self.last = RowSample.of_times(position.last_times)
        self.file: LogFile | None = None
        self.is_at_end = True
        self._overlap = b""
        self._rewind()

    @classmethod
    def at_start_of(cls, file: LogFile, new_decoder: NewDecoder) -> Cursor:
        cursor = cls(FilePosition(file.inode, file.born, file.modified), new_decoder)
        cursor.attach(file, RowSample.of([]), RowSample.of([]))
        return cursor

    @property
    def line(self) -> int:
        """The number of the first line that has not been read."""
        return self._decoder.line

    @property
    def has_open_line(self) -> bool:
        return self._read_to > self.position.offset

    def has_inode_of(self, file: LogFile) -> bool:
        born = (self.position.born, file.born)
        return file.inode == self.position.inode and (None in born or born[0] == born[1])

    def attach(self, file: LogFile, first: RowSample, last: RowSample) -> None:
        """Go on in a file that holds the rows read so far, of which these are the outermost."""
        self.close()
        position = self.position
        position.copied |= not self.has_inode_of(file)
        self.file, self.first, self.last, self.is_at_end = file, first, last, False
        position.inode, position.born, position.has_rows = file.inode, file.born, len(first) > 0
        self._note_times(last)
        self._rewind()
        start = position.offset if file.compression else max(position.offset - _OVERLAP_BYTES, 0)
        self._overlap = b"" if file.compression else file.read(start, position.offset - start)

    def read(self) -> list[Decoded] | None:
        """The next rows, or None if there are no new bytes. A rewritten file is let go."""
        if self.file is None:
            return None
        modified, known = self.file.modified, len(self._overlap)
        data = self.file.read(self._read_to - known, known + CHUNK_BYTES)
        if not data.startswith(self._overlap):
            self.close()
            return None
        self.position.modified = modified
        chunk = data[known:]
        self.is_at_end = len(chunk) < CHUNK_BYTES
        if not chunk:
            return None
        self._read_to += len(chunk)
        self._overlap = b"" if self.file.compression else data[-_OVERLAP_BYTES:]
        if self.position.flushed:
            chunk = self._after_flushed_line(chunk)
        return self._noted(self._decoder.feed(chunk))

    def flush(self, source: str) -> list[Decoded]:
        """Take a last line that has no end, but reject it in a copy, where it was likely cut."""
        if not self.has_open_line:
            return []
        self.position.flushed = True
        if self.file and not self.position.copied:
            batches = self._noted(self._decoder.finish())
            self._rewind()
            return batches
        lost = Values(np.zeros(0))
        lost.dropped.reject(CUT_OFF, 1, [(source, self.line)])
        self.position.offset = self._read_to
        self._rewind()
        return [lost]

    def saved(self) -> dict[str, Any]:
        return vars(replace(self.position))

    def close(self) -> None:
        if self.file:
            self.file.close()
        self.file, self.is_at_end = None, True

    def _rewind(self) -> None:
        self._read_to = self._decoder_start = self.position.offset
        self._decoder = self.new_decoder(self.position.decoder)

    def _after_flushed_line(self, chunk: bytes) -> bytes:
        """The rest of a line that was taken without it must not pass for a row."""
        line_end = "\n".encode(self._decoder.state()["text"]["encoding"] or "utf-8")
        _, ended, rest = chunk.partition(line_end)
        self.position.flushed = not ended
        self._decoder_start += len(chunk) - len(rest)
        return rest

    def _noted(self, batches: list[Decoded]) -> list[Decoded]:
        self.position.offset = self._decoder_start + self._decoder.consumed
        self.position.decoder = self._decoder.state()
        for batch in filter(len, batches):
            self.position.has_rows = True
            if len(self.first) < SAMPLE_ROWS:
                start = RowSample.of([batch.select(slice(SAMPLE_ROWS))])
                self.first = (self.first + start)[:SAMPLE_ROWS]
            end = RowSample.of([batch.select(slice(-SAMPLE_ROWS, None))])
            self.last = (self.last + end)[-SAMPLE_ROWS:]
            self._note_times(batch)
        return batches

    def _note_times(self, rows: RowSample | Decoded) -> None:
        if rows.times is not None and rows.times.any():
            position, latest = self.position, int(rows.times.max())
            position.first_times = self.first.times.tolist()
            position.last_times = self.last.times.tolist()
            position.latest_time = max(latest, position.latest_time or latest)
