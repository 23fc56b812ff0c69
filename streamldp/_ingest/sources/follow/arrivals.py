"""Files that have turned up under a followed name or beside it, until they are read or refused."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from streamldp._core.errors import StreamLDPError
from streamldp._formats.encodings import PARQUET
from streamldp._ingest.sources.follow.bookmark import Bookmark, NewDecoder
from streamldp._ingest.sources.follow.copies import Copy, copied_from
from streamldp._ingest.sources.follow.evidence import may_repeat_rows
from streamldp._ingest.sources.follow.log_file import LogFile
from streamldp._ingest.sources.follow.neighbours import neighbours
from streamldp._ingest.sources.follow.search import continue_in, copy_notice, was_rotated
from streamldp._ingest.sources.sample import Sample
from streamldp._sums.source import CHUNK_BYTES

# A new file waits this long, for other writers to leave the old one and for a copy to be made.
SETTLE_SECONDS = 2.0
# A file that has not grown for this long is taken to be complete.
GRACE_SECONDS = 5.0
# Rotated files without a row stay open, since a writer may not have left them.
_MOST_EMPTY_FILES = 2


@dataclass(eq=False)
class _Arrival:
    file: LogFile
    had_name: bool
    has_rows_since: float | None = None
    modified: int | None = None
    modified_at: float = field(default_factory=time.monotonic)

    def is_still(self) -> bool:
        if (modified := self.file.modified) != self.modified:
            self.modified, self.modified_at = modified, time.monotonic()
        return time.monotonic() - self.modified_at >= GRACE_SECONDS


class Arrivals:
    def __init__(
        self,
        path: str,
        bookmarks: list[Bookmark],
        new_decoder: NewDecoder,
        followed: Collection[str],
        say: Callable[[str], None],
    ):
        self._path, self._bookmarks, self._new_decoder = path, bookmarks, new_decoder
        self._followed, self._say = {os.path.realpath(name) for name in followed}, say
        self._waiting: list[_Arrival] = []
        # A rotated file that was written after this time has not been seen under the name.
        self._seen_until = 0
        self._passed_over: set[tuple[int, int]] = set()
        self._is_restart = False
        self.is_busy = False

    def start(self) -> None:
        self._waiting.append(_Arrival(file := LogFile(self._path), had_name=True))
        self._seen_until = max([file.modified, *(n.modified for n in neighbours(self._path, ()))])

    def resume(self, unread: list[list[Any]], seen_until: int | None) -> None:
        self._is_restart = True
        found = [b.file.modified for b in self._bookmarks if b.file]
        self._seen_until = seen_until or max(found, default=time.time_ns())
        births = {inode: born for inode, born in unread if born is not None}
        for neighbour in neighbours(self._path, births):
            if neighbour.inode in births and not self._is_open(neighbour.path):
                with suppress(FileNotFoundError):
                    if (file := LogFile(neighbour.path)).born == births.get(file.inode):
                        self._waiting.append(_Arrival(file, had_name=True))

    def position(self) -> dict[str, Any]:
        unread = [[a.file.inode, a.file.born] for a in self._waiting if a.had_name]
        return {"unread": unread, "seen_until": self._seen_until}

    def open_files(self) -> list[LogFile]:
        return [arrival.file for arrival in self._waiting]

    def note_read(self, bookmark: Bookmark) -> None:
        self._seen_until = max(self._seen_until, bookmark.place.modified or 0)

    def watch_name(self) -> None:
        """Open what has the name, so that it cannot slip away. A rotation briefly frees a name."""
        if not self._is_open(self._path):
            with suppress(FileNotFoundError):
                self._waiting.append(_Arrival(LogFile(self._path), had_name=True))

    def admit_next(self) -> bool:
        """Give a bookmark to the oldest file that can be read, and say whether there was one."""
        self.is_busy = False
        if not any(b.file and b.file.is_at(self._path) for b in self._bookmarks):
            self._open_rotated_files()
        self._waiting.sort(key=lambda a: (a.file.is_at(self._path), a.file.modified))
        for arrival in list(self._waiting):
            if any(b.file and b.file.is_same_as(arrival.file) for b in self._bookmarks):
                self._drop(arrival)
            elif self._admit(arrival):
                self._waiting.remove(arrival)
                self.is_busy = True
                return True
            elif self.is_busy:
                return False
        self._is_restart = False
        for arrival in self._waiting[: -_MOST_EMPTY_FILES - 1]:
            self._drop(arrival)
        return False

    def _is_open(self, path: str) -> bool:
        files = self.open_files() + [b.file for b in self._bookmarks if b.file]
        return any(file.is_at(path) for file in files)

    def _open_rotated_files(self) -> None:
        for neighbour in neighbours(self._path, ()):
            stamp = (neighbour.inode, neighbour.modified)
            if neighbour.modified <= self._seen_until or stamp in self._passed_over:
                continue
            if neighbour.path in self._followed or self._is_open(neighbour.path):
                continue
            if neighbour.is_surely_rotated:
                with suppress(FileNotFoundError):
                    self._waiting.append(_Arrival(LogFile(neighbour.path), had_name=False))
            elif not any(inode == neighbour.inode for inode, _ in self._passed_over):
                self._passed_over.add(stamp)
                self._say(f"{neighbour.path} is not read: it may not be a rotated {self._path}.")

    def _admit(self, arrival: _Arrival) -> bool:
        file = arrival.file
        has_name = file.is_at(self._path)
        file.look_again()
        is_first_look, self._is_restart = self._is_restart, self._is_restart and not has_name
        if has_name and (file.compression or file.read(0, len(PARQUET)) == PARQUET):
            raise StreamLDPError(
                f"{self._path} is compressed or Parquet, and cannot grow. Drop --follow."
            )
        for bookmark in self._bookmarks:
            if not bookmark.place.rotated and file.read(0, 1):
                nearby = neighbours(self._path, ())
                bookmark.place.rotated = was_rotated(self._path, bookmark, nearby)
        if copied := copied_from(file, self._bookmarks, has_name):
            return self._admit_copy(arrival, *copied, has_name)
        if (start := self._first_rows(arrival, has_name)) is None:
            if has_name and is_first_look:
                # The operator's way to say that what comes next is new.
                self._mark_all_rotated()
            elif file.is_deleted or file.compression:
                self._drop(arrival)
            return False
        if has_name and self._bookmarks and not self._has_settled(arrival):
            self.is_busy = True
            return False
        for bookmark in reversed(self._bookmarks):
            if may_repeat_rows(bookmark, file, start):
                raise self._doubt(arrival, bookmark)
        if not arrival.had_name:
            self._say(f"{file.path} was rotated before it could be read: reading it now.")
        self._mark_all_rotated()
        self._bookmarks.append(Bookmark.at_start_of(file, self._new_decoder))
        self.note_read(self._bookmarks[-1])
        return True

    def _admit_copy(
        self, arrival: _Arrival, copy: Copy, bookmark: Bookmark, has_name: bool
    ) -> bool:
        file, old = arrival.file, bookmark.file
        if copy is Copy.MAYBE_WHOLE or (copy is Copy.PART and has_name and arrival.is_still()):
            raise self._doubt(arrival, bookmark)
        if copy is not Copy.WHOLE and has_name:
            self.is_busy = copy is Copy.PART
            return False
        if copy is Copy.WHOLE and (has_name or not old or file.length() > old.length()):
            if not continue_in(bookmark, file):
                return False
            if has_name:
                self._say(copy_notice(self._path, bookmark))
                self._bookmarks.remove(bookmark)
                self._bookmarks.append(bookmark)
            return True
        if copy is Copy.MAYBE_PART or (copy is Copy.PART and arrival.had_name):
            self._say(f"An earlier {self._path} was not read: it began with rows that had been.")
        self._seen_until = max(self._seen_until, file.modified)
        self._drop(arrival)
        return False

    def _has_settled(self, arrival: _Arrival) -> bool:
        born = arrival.file.born
        # A rotation is as old as the file that it made, and a restart does not put it off.
        is_old = born is not None and time.time_ns() - born >= SETTLE_SECONDS * 10**9
        if is_old and all(bookmark.place.rotated for bookmark in self._bookmarks):
            return True
        arrival.has_rows_since = arrival.has_rows_since or time.monotonic()
        return time.monotonic() - arrival.has_rows_since >= SETTLE_SECONDS

    def _first_rows(self, arrival: _Arrival, has_name: bool) -> Sample | None:
        """None while the file has no record, usable or not."""
        file, decoder, offset = arrival.file, self._new_decoder(None), 0
        while chunk := file.read(offset, CHUNK_BYTES):
            offset += len(chunk)
            if batches := decoder.feed(chunk):
                return Sample.of(batches)
        is_complete = not has_name and not file.is_deleted and arrival.is_still()
        return Sample.of(batches) if is_complete and (batches := decoder.finish()) else None

    def _mark_all_rotated(self) -> None:
        for bookmark in self._bookmarks:
            bookmark.place.rotated = True
            bookmark.place.closed = bookmark.file is None

    def _drop(self, arrival: _Arrival) -> None:
        self._passed_over.add((arrival.file.inode, arrival.file.modified))
        self._waiting.remove(arrival)
        arrival.file.close()

    def _doubt(self, arrival: _Arrival, bookmark: Bookmark) -> StreamLDPError:
        name = self._path if arrival.had_name else arrival.file.path
        return StreamLDPError(
            f"{name} is not the file that was read up to line {bookmark.line - 1:,}, but may hold "
            "some of its rows, which must not be randomised twice. Put that file back. Or move "
            f"this one to another folder, start the run with an empty {self._path}, and append "
            "the header and the rows that are new."
        )
