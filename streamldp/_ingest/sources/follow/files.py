"""The followed names, and for each the files that have had it, read in turn."""

from __future__ import annotations

import os
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.schema import ReadOptions, Schema
from streamldp._ingest.sources.follow.cursor import Cursor, FilePosition, NewDecoder, saved_names
from streamldp._ingest.sources.follow.log_file import LogFile, neighbours
from streamldp._ingest.sources.follow.pending import GRACE_SECONDS, PendingFiles
from streamldp._ingest.sources.follow.search import Notify, find_files
from streamldp._ingest.sources.position import FORMAT
from streamldp._ingest.stream import StreamDecoder
from streamldp._ingest.values import Decoded
from streamldp._sums.source import POLL_SECONDS, Poll, Source


class FollowedFiles(Source[Decoded]):
    def __init__(
        self, paths: Sequence[str], schema: Schema, options: ReadOptions, position: Any = None
    ):
        given = {os.path.abspath(path): path for path in paths}
        saved = saved_names(position) if position else dict.fromkeys(given)
        # A file that has come to match a glob may be a rotated one, whose rows are counted.
        self._notices = [
            f"{path} is not followed, because it was not there when this state began."
            for name, path in given.items()
            if name not in saved
        ]
        self._names: dict[str, FollowedName] = {}
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            for name, position in saved.items():
                path = given.get(name, name)
                new_decoder = partial(StreamDecoder, path, schema, options)
                self._names[name] = FollowedName(path, new_decoder, saved, self._notices.append)
                with _explained(path):
                    self._names[name].start(position)
            on_failure.pop_all()

    def poll(self) -> Poll[Decoded]:
        poll: Poll[Decoded] = Poll({})
        for name, followed in self._names.items():
            with _explained(name):
                batches = followed.read()
            poll.caught_up[name] = batches is None and not followed.is_changing_files
            poll.batches += [(name, batch) for batch in batches or ()]
        poll.notices += self._notices
        self._notices.clear()
        self._refuse_shared_files()
        names = {name: followed.position() for name, followed in self._names.items()}
        poll.position = {"format": FORMAT, "names": names}
        if not poll.batches:
            time.sleep(POLL_SECONDS)
        return poll

    def close(self) -> None:
        for followed in self._names.values():
            followed.close()

    def _refuse_shared_files(self) -> None:
        """Rotation may move a file from one followed name to another, which would reread it."""
        owners: dict[tuple[int, int], str] = {}
        for name, followed in self._names.items():
            for status in (file.status() for file in followed.open_files()):
                if (owner := owners.setdefault((status.st_dev, status.st_ino), name)) != name:
                    raise StreamLDPError(
                        f"{name} and {owner} lead to the same rows, which would count twice. "
                        "Follow only the name that is written to."
                    )


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StreamLDPError(
            f"Cannot follow {error.filename or path}: {error.strerror or error}. "
            "Check the path, the file and its rights."
        ) from None


# Earlier files stay known, in case they come back. This is a week of daily rotation.
_REMEMBERED_FILES = 7
# The latest of them stay open, in case they grow. More would use up descriptors under a wide glob.
_WATCHED_FILES = 2


class FollowedName:
    def __init__(
        self, path: str, new_decoder: NewDecoder, followed: Collection[str], notify: Notify
    ):
        self._path = path
        self._new_decoder = new_decoder
        self._notify = notify
        # Oldest first. `PendingFiles` adds to them.
        self._cursors: list[Cursor] = []
        self._pending = PendingFiles(path, self._cursors, new_decoder, followed, notify)
        self._quiet_since: dict[Cursor, float] = {}

    def start(self, saved: dict[str, Any] | None) -> None:
        if saved is None:
            self._pending.start()
            return
        self._cursors += [
            Cursor(FilePosition(**position), self._new_decoder) for position in saved["files"]
        ]
        self._find_files()
        self._pending.resume(saved["unread"], saved["seen_until"])

    @property
    def is_changing_files(self) -> bool:
        return self._pending.is_busy or not all(c.is_at_end for c in self._cursors)

    def read(self) -> list[Decoded] | None:
        """The next rows, or None if nothing is new."""
        self._pending.watch_name()
        batches = self._read_in_order()
        if all(cursor.is_at_end for cursor in self._cursors) and self._pending.admit_next():
            batches = (batches or []) + (self._read_in_order() or [])
        if last_lines := self._retire():
            batches = (batches or []) + last_lines
        return batches

    def position(self) -> dict[str, Any]:
        return {"files": [c.saved() for c in self._cursors], **self._pending.position()}

    def open_files(self) -> list[LogFile]:
        return [c.file for c in self._cursors if c.file] + self._pending.open_files()

    def close(self) -> None:
        for file in self.open_files():
            file.close()

    def _read_in_order(self) -> list[Decoded] | None:
        batches = None
        for cursor in self._cursors:
            if (file := cursor.file) is None:
                continue
            has_name = file.is_at(self._path)
            if (more := cursor.read()) is not None:
                batches = (batches or []) + more
                self._quiet_since.pop(cursor, None)
            if cursor.file is None:
                self._notify(f"{self._path if has_name else file.path} was truncated or rewritten.")
                self._find_files()
                self._pending.watch_name()
            elif has_name:
                cursor.position.rotated = cursor.position.drained = cursor.position.closed = False
                self._pending.note_read(cursor)
            if not cursor.is_at_end:
                break
        return batches

    def _find_files(self) -> None:
        inodes = [cursor.position.inode for cursor in self._cursors]
        find_files(self._path, self._cursors, neighbours(self._path, inodes), self._notify)

    def _is_left_behind(self, cursor: Cursor) -> bool:
        if cursor.file is None or not cursor.is_at_end or cursor.file.is_at(self._path):
            return False
        now = time.monotonic()
        return now - self._quiet_since.setdefault(cursor, now) >= GRACE_SECONDS

    def _retire(self) -> list[Decoded]:
        """End the files that writers have moved on from, and give their unended last lines."""
        batches: list[Decoded] = []
        for cursor in self._cursors[:-1]:
            file, position = cursor.file, cursor.position
            if file is None and not position.drained:
                self._notify(
                    f"An earlier {self._path} is gone. If rows were added to it after line "
                    f"{cursor.line - 1:,}, they are lost and not counted."
                )
            elif not self._is_left_behind(cursor):
                continue
            batches += cursor.flush(self._path)
            position.drained = True
            # A file that still has a name takes no more space for being open, and may yet grow.
            is_old = cursor in self._cursors[: -_WATCHED_FILES - 1]
            if file and (file.is_deleted or file.compression or is_old):
                cursor.close()
            position.closed = cursor.file is None
        drained = [cursor for cursor in self._cursors if cursor.position.drained]
        for cursor in drained[:-_REMEMBERED_FILES]:
            cursor.close()
            self._cursors.remove(cursor)
            self._quiet_since.pop(cursor, None)
        return batches
