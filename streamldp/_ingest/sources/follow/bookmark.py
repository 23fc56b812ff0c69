"""Reads one file onward, and keeps the place in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from streamldp._ingest.sources.follow.log_file import LogFile
from streamldp._ingest.sources.follow.position import FilePosition
from streamldp._ingest.sources.sample import SAMPLE_ROWS, Sample
from streamldp._ingest.stream import StreamDecoder
from streamldp._ingest.values import Decoded, Values
from streamldp._sums.source import CHUNK_BYTES

CUT_OFF = "line was cut off by a rotation"

# Each read repeats this much of the one before, to see that the file has only grown.
_OVERLAP_BYTES = 4096

NewDecoder = Callable[[dict[str, Any] | None], StreamDecoder]


class Bookmark:
    """A place among rows, and the file that holds them now, if one is known."""

    def __init__(self, place: FilePosition, new_decoder: NewDecoder):
        self.place = place
        self.new_decoder = new_decoder
        self.first = Sample.of_times(place.first_times)
        self.last = Sample.of_times(place.last_times)
        self.file: LogFile | None = None
        self.is_at_end = True
        self._overlap = b""
        self._rewind()

    @classmethod
    def at_start_of(cls, file: LogFile, new_decoder: NewDecoder) -> Bookmark:
        bookmark = cls(FilePosition(file.inode, file.born, file.modified), new_decoder)
        bookmark.attach(file, Sample.of([]), Sample.of([]))
        return bookmark

    @property
    def line(self) -> int:
        """The number of the first line that has not been read."""
        return int(self._decoder.state()["text"]["line"])

    @property
    def has_open_line(self) -> bool:
        return self._read_to > self.place.offset

    def has_inode_of(self, file: LogFile) -> bool:
        born = (self.place.born, file.born)
        return file.inode == self.place.inode and (None in born or born[0] == born[1])

    def attach(self, file: LogFile, first: Sample, last: Sample) -> None:
        """Go on in a file that holds the rows read so far, of which these are the outermost."""
        self.close()
        place = self.place
        place.copied |= not self.has_inode_of(file)
        self.file, self.first, self.last, self.is_at_end = file, first, last, False
        place.inode, place.born, place.has_rows = file.inode, file.born, len(first) > 0
        self._note_times(last)
        self._rewind()
        start = place.offset if file.compression else max(place.offset - _OVERLAP_BYTES, 0)
        self._overlap = b"" if file.compression else file.read(start, place.offset - start)

    def read(self) -> list[Decoded] | None:
        """The next rows, or None if there are no new bytes. A rewritten file is let go."""
        if self.file is None:
            return None
        modified, known = self.file.modified, len(self._overlap)
        data = self.file.read(self._read_to - known, known + CHUNK_BYTES)
        if not data.startswith(self._overlap):
            self.close()
            return None
        self.place.modified = modified
        chunk = data[known:]
        self.is_at_end = len(chunk) < CHUNK_BYTES
        if not chunk:
            return None
        self._read_to += len(chunk)
        self._overlap = b"" if self.file.compression else data[-_OVERLAP_BYTES:]
        if self.place.flushed:
            chunk = self._after_flushed_line(chunk)
        return self._noted(self._decoder.feed(chunk))

    def flush(self, source: str) -> list[Decoded]:
        """Settle a last line that has no end. In a copy it was likely cut while being written."""
        if not self.has_open_line:
            return []
        self.place.flushed = True
        if self.file and not self.place.copied:
            batches = self._noted(self._decoder.finish())
            self._rewind()
            return batches
        lost = Values(np.zeros(0))
        lost.dropped.reject(CUT_OFF, 1, [(source, self.line)])
        self.place.offset = self._read_to
        self._rewind()
        return [lost]

    def saved(self) -> dict[str, Any]:
        return vars(replace(self.place))

    def close(self) -> None:
        if self.file:
            self.file.close()
        self.file, self.is_at_end = None, True

    def _rewind(self) -> None:
        self._read_to = self._decoder_start = self.place.offset
        self._decoder = self.new_decoder(self.place.decoder)

    def _after_flushed_line(self, chunk: bytes) -> bytes:
        """The rest of a line that was settled without it must not pass for a row."""
        line_end = "\n".encode(self._decoder.state()["text"]["encoding"] or "utf-8")
        _, ended, rest = chunk.partition(line_end)
        self.place.flushed = not ended
        self._decoder_start += len(chunk) - len(rest)
        return rest

    def _noted(self, batches: list[Decoded]) -> list[Decoded]:
        self.place.offset = self._decoder_start + self._decoder.consumed
        self.place.decoder = self._decoder.state()
        for batch in filter(len, batches):
            self.place.has_rows = True
            if len(self.first) < SAMPLE_ROWS:
                start = Sample.of([batch.select(slice(SAMPLE_ROWS))])
                self.first = (self.first + start)[:SAMPLE_ROWS]
            end = Sample.of([batch.select(slice(-SAMPLE_ROWS, None))])
            self.last = (self.last + end)[-SAMPLE_ROWS:]
            self._note_times(batch)
        return batches

    def _note_times(self, rows: Sample | Decoded) -> None:
        if rows.times is not None and rows.times.any():
            place, latest = self.place, int(rows.times.max())
            place.first_times = self.first.times.tolist()
            place.last_times = self.last.times.tolist()
            place.latest_time = max(latest, place.latest_time or latest)
