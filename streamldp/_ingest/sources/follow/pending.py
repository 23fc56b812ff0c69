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
from streamldp._ingest.sources.follow.cursor import Cursor, NewDecoder
from streamldp._ingest.sources.follow.log_file import LogFile, neighbours
from streamldp._ingest.sources.follow.matching import Copy, copied_from, may_repeat_rows
from streamldp._ingest.sources.follow.search import continue_in, copy_notice, was_rotated
from streamldp._ingest.sources.position import RowSample
from streamldp._sums.source import CHUNK_BYTES

# A new file waits this long, for other writers to leave the old one and for a copy to be made.
WAIT_SECONDS = 2.0
# A file that has not grown for this long is taken to be complete.
GRACE_SECONDS = 5.0
# Rotated files without a row stay open, since a writer may not have left them.
_MOST_EMPTY_FILES = 2


@dataclass(eq=False)
class _Pending:
    file: LogFile
    had_name: bool
    has_rows_since: float | None = None
    modified: int | None = None
    modified_at: float = field(default_factory=time.monotonic)

    def is_still(self) -> bool:
        if (modified := self.file.modified) != self.modified:
            self.modified, self.modified_at = modified, time.monotonic()
        return time.monotonic() - self.modified_at >= GRACE_SECONDS


class PendingFiles:
    def __init__(
        self,
        path: str,
        cursors: list[Cursor],
        new_decoder: NewDecoder,
        followed: Collection[str],
        notify: Callable[[str], None],
    ):
        self._path, self._cursors, self._new_decoder = path, cursors, new_decoder
        self._followed, self._notify = {os.path.realpath(name) for name in followed}, notify
        self._waiting: list[_Pending] = []
        # A rotated file that was written after this time has not been seen under the name.
        self._seen_until = 0
        self._passed_over: set[tuple[int, int]] = set()
        self._is_restart = False
        self.is_busy = False

    def start(self) -> None:
        self._waiting.append(_Pending(file := LogFile(self._path), had_name=True))
        self._seen_until = max([file.modified, *(n.modified for n in neighbours(self._path, ()))])

    def resume(self, unread: list[list[Any]], seen_until: int | None) -> None:
        self._is_restart = True
        found = [c.file.modified for c in self._cursors if c.file]
        self._seen_until = seen_until or max(found, default=time.time_ns())
        births = {inode: born for inode, born in unread if born is not None}
        for neighbour in neighbours(self._path, births):
            if neighbour.inode in births and not self._is_open(neighbour.path):
                with suppress(FileNotFoundError):
                    if (file := LogFile(neighbour.path)).born == births.get(file.inode):
                        self._waiting.append(_Pending(file, had_name=True))

    def position(self) -> dict[str, Any]:
        unread = [[a.file.inode, a.file.born] for a in self._waiting if a.had_name]
        return {"unread": unread, "seen_until": self._seen_until}

    def open_files(self) -> list[LogFile]:
        return [pending.file for pending in self._waiting]

    def note_read(self, cursor: Cursor) -> None:
        self._seen_until = max(self._seen_until, cursor.position.modified or 0)

    def watch_name(self) -> None:
        """Open what has the name, so that it cannot slip away. A rotation briefly frees a name."""
        if not self._is_open(self._path):
            with suppress(FileNotFoundError):
                self._waiting.append(_Pending(LogFile(self._path), had_name=True))

    def admit_next(self) -> bool:
        """Give a cursor to the oldest file that can be read, and say whether there was one."""
        self.is_busy = False
        if not any(c.file and c.file.is_at(self._path) for c in self._cursors):
            self._open_rotated_files()
        self._waiting.sort(key=lambda a: (a.file.is_at(self._path), a.file.modified))
        for pending in list(self._waiting):
            if any(c.file and c.file.is_same_as(pending.file) for c in self._cursors):
                self._drop(pending)
            elif self._admit(pending):
                self._waiting.remove(pending)
                self.is_busy = True
                return True
            elif self.is_busy:
                return False
        self._is_restart = False
        for pending in self._waiting[: -_MOST_EMPTY_FILES - 1]:
            self._drop(pending)
        return False

    def _is_open(self, path: str) -> bool:
        files = self.open_files() + [c.file for c in self._cursors if c.file]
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
                    self._waiting.append(_Pending(LogFile(neighbour.path), had_name=False))
            elif not any(inode == neighbour.inode for inode, _ in self._passed_over):
                self._passed_over.add(stamp)
                self._notify(f"{neighbour.path} is not read: it may not be a rotated {self._path}.")

    def _admit(self, pending: _Pending) -> bool:
        file = pending.file
        has_name = file.is_at(self._path)
        file.look_again()
        is_first_look, self._is_restart = self._is_restart, self._is_restart and not has_name
        if has_name and (file.compression or file.read(0, len(PARQUET)) == PARQUET):
            raise StreamLDPError(
                f"{self._path} is compressed or Parquet, and cannot grow. Drop --follow."
            )
        for cursor in self._cursors:
            if not cursor.position.rotated and file.read(0, 1):
                nearby = neighbours(self._path, ())
                cursor.position.rotated = was_rotated(self._path, cursor, nearby)
        if copied := copied_from(file, self._cursors, has_name):
            return self._admit_copy(pending, *copied, has_name)
        if (start := self._first_rows(pending, has_name)) is None:
            if has_name and is_first_look:
                # The operator's way to say that what comes next is new.
                self._mark_all_rotated()
            elif file.is_deleted or file.compression:
                self._drop(pending)
            return False
        if has_name and self._cursors and not self._has_waited(pending):
            self.is_busy = True
            return False
        for cursor in reversed(self._cursors):
            if may_repeat_rows(cursor, file, start):
                raise self._doubt(pending, cursor)
        if not pending.had_name:
            self._notify(f"{file.path} was rotated before it could be read: reading it now.")
        self._mark_all_rotated()
        self._cursors.append(Cursor.at_start_of(file, self._new_decoder))
        self.note_read(self._cursors[-1])
        return True

    def _admit_copy(self, pending: _Pending, copy: Copy, cursor: Cursor, has_name: bool) -> bool:
        file, old = pending.file, cursor.file
        if copy is Copy.MAYBE_WHOLE or (copy is Copy.PART and has_name and pending.is_still()):
            raise self._doubt(pending, cursor)
        if copy is not Copy.WHOLE and has_name:
            self.is_busy = copy is Copy.PART
            return False
        if copy is Copy.WHOLE and (has_name or not old or file.length() > old.length()):
            if not continue_in(cursor, file):
                return False
            if has_name:
                self._notify(copy_notice(self._path, cursor))
                self._cursors.remove(cursor)
                self._cursors.append(cursor)
            return True
        if copy is Copy.MAYBE_PART or (copy is Copy.PART and pending.had_name):
            self._notify(f"An earlier {self._path} was not read: it began with rows that had been.")
        self._seen_until = max(self._seen_until, file.modified)
        self._drop(pending)
        return False

    def _has_waited(self, pending: _Pending) -> bool:
        born = pending.file.born
        # A rotation is as old as the file that it made, and a restart does not put it off.
        is_old = born is not None and time.time_ns() - born >= WAIT_SECONDS * 10**9
        if is_old and all(cursor.position.rotated for cursor in self._cursors):
            return True
        pending.has_rows_since = pending.has_rows_since or time.monotonic()
        return time.monotonic() - pending.has_rows_since >= WAIT_SECONDS

    def _first_rows(self, pending: _Pending, has_name: bool) -> RowSample | None:
        """None while the file has no record, usable or not."""
        file, decoder, offset = pending.file, self._new_decoder(None), 0
        while chunk := file.read(offset, CHUNK_BYTES):
            offset += len(chunk)
            if batches := decoder.feed(chunk):
                return RowSample.of(batches)
        is_complete = not has_name and not file.is_deleted and pending.is_still()
        return RowSample.of(batches) if is_complete and (batches := decoder.finish()) else None

    def _mark_all_rotated(self) -> None:
        for cursor in self._cursors:
            cursor.position.rotated = True
            cursor.position.closed = cursor.file is None

    def _drop(self, pending: _Pending) -> None:
        self._passed_over.add((pending.file.inode, pending.file.modified))
        self._waiting.remove(pending)
        pending.file.close()

    def _doubt(self, pending: _Pending, cursor: Cursor) -> StreamLDPError:
        name = self._path if pending.had_name else pending.file.path
        return StreamLDPError(
            f"{name} is not the file that was read up to line {cursor.line - 1:,}, but may hold "
            "some of its rows, which must not be randomised twice. Put that file back. Or move "
            f"this one to another folder, start the run with an empty {self._path}, and append "
            "the header and the rows that are new."
        )
