"""The files that have had one name, read in turn."""

from __future__ import annotations

import time
from collections.abc import Collection
from typing import Any

from streamldp._ingest.sources.follow.arrivals import GRACE_SECONDS, Arrivals
from streamldp._ingest.sources.follow.bookmark import Bookmark, NewDecoder
from streamldp._ingest.sources.follow.log_file import LogFile
from streamldp._ingest.sources.follow.neighbours import neighbours
from streamldp._ingest.sources.follow.position import FilePosition
from streamldp._ingest.sources.follow.search import find_files
from streamldp._ingest.values import Decoded

# Earlier files stay known, in case they come back. This is a week of daily rotation.
_REMEMBERED_FILES = 7
# The latest of them stay open, in case they grow. More would use up descriptors under a wide glob.
_WATCHED_FILES = 2


class FollowedName:
    def __init__(self, path: str, new_decoder: NewDecoder, followed: Collection[str]):
        self._path = path
        self._new_decoder = new_decoder
        self._notices: list[str] = []
        # Oldest first. `Arrivals` adds to them.
        self._bookmarks: list[Bookmark] = []
        self._arrivals = Arrivals(path, self._bookmarks, new_decoder, followed, self._say)
        self._quiet_since: dict[Bookmark, float] = {}

    def start(self, saved: dict[str, Any] | None) -> None:
        if saved is None:
            self._arrivals.start()
            return
        self._bookmarks += [
            Bookmark(FilePosition(**place), self._new_decoder) for place in saved["files"]
        ]
        self._find_files()
        self._arrivals.resume(saved["unread"], saved["seen_until"])

    @property
    def is_changing_files(self) -> bool:
        return self._arrivals.is_busy or not all(b.is_at_end for b in self._bookmarks)

    def read(self) -> list[Decoded] | None:
        """The next rows, or None if nothing is new."""
        self._arrivals.watch_name()
        batches = self._read_in_order()
        if all(bookmark.is_at_end for bookmark in self._bookmarks) and self._arrivals.admit_next():
            batches = (batches or []) + (self._read_in_order() or [])
        if last_lines := self._retire():
            batches = (batches or []) + last_lines
        return batches

    def position(self) -> dict[str, Any]:
        return {"files": [b.saved() for b in self._bookmarks], **self._arrivals.position()}

    def open_files(self) -> list[LogFile]:
        return [b.file for b in self._bookmarks if b.file] + self._arrivals.open_files()

    def take_notices(self) -> list[str]:
        notices, self._notices = self._notices, []
        return notices

    def close(self) -> None:
        for file in self.open_files():
            file.close()

    def _say(self, notice: str) -> None:
        self._notices.append(notice)

    def _read_in_order(self) -> list[Decoded] | None:
        batches = None
        for bookmark in self._bookmarks:
            if (file := bookmark.file) is None:
                continue
            has_name = file.is_at(self._path)
            if (more := bookmark.read()) is not None:
                batches = (batches or []) + more
                self._quiet_since.pop(bookmark, None)
            if bookmark.file is None:
                self._say(f"{self._path if has_name else file.path} was truncated or rewritten.")
                self._find_files()
                self._arrivals.watch_name()
            elif has_name:
                bookmark.place.rotated = bookmark.place.drained = bookmark.place.closed = False
                self._arrivals.note_read(bookmark)
            if not bookmark.is_at_end:
                break
        return batches

    def _find_files(self) -> None:
        inodes = [bookmark.place.inode for bookmark in self._bookmarks]
        find_files(self._path, self._bookmarks, neighbours(self._path, inodes), self._say)

    def _is_left_behind(self, bookmark: Bookmark) -> bool:
        if bookmark.file is None or not bookmark.is_at_end or bookmark.file.is_at(self._path):
            return False
        now = time.monotonic()
        return now - self._quiet_since.setdefault(bookmark, now) >= GRACE_SECONDS

    def _retire(self) -> list[Decoded]:
        """End the files that writers have moved on from, and give their unended last lines."""
        batches: list[Decoded] = []
        for bookmark in self._bookmarks[:-1]:
            file, place = bookmark.file, bookmark.place
            if file is None and not place.drained:
                self._say(
                    f"An earlier {self._path} is gone. If rows were added to it after line "
                    f"{bookmark.line - 1:,}, they are lost and not counted."
                )
            elif not self._is_left_behind(bookmark):
                continue
            batches += bookmark.flush(self._path)
            place.drained = True
            # A file that still has a name takes no more space for being open, and may yet grow.
            is_old = bookmark in self._bookmarks[: -_WATCHED_FILES - 1]
            if file and (file.is_deleted or file.compression or is_old):
                bookmark.close()
            place.closed = bookmark.file is None
        drained = [bookmark for bookmark in self._bookmarks if bookmark.place.drained]
        for bookmark in drained[:-_REMEMBERED_FILES]:
            bookmark.close()
            self._bookmarks.remove(bookmark)
            self._quiet_since.pop(bookmark, None)
        return batches
