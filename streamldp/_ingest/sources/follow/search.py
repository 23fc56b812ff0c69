"""Finds the file that holds a cursor's rows, after a restart or a truncation."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import closing, suppress

from streamldp._ingest.sources.follow import matching
from streamldp._ingest.sources.follow.cursor import Cursor
from streamldp._ingest.sources.follow.log_file import LogFile, Neighbour

Notify = Callable[[str], None]
# Whether something besides a file's rows speaks for it, as far as they need that.
_Check = Callable[[Cursor, LogFile], bool]


def find_files(
    path: str, cursors: Sequence[Cursor], nearby: Sequence[Neighbour], notify: Notify
) -> None:
    """Attach each cursor that has no file to one that is shown to hold its rows."""

    def is_taken(candidate: str) -> bool:
        return any(other.file and other.file.is_at(candidate) for other in cursors)

    def attempt(cursor: Cursor, candidate: str, check: _Check) -> None:
        if not cursor.file and not is_taken(candidate):
            with suppress(FileNotFoundError):
                _attach(path, cursor, LogFile(candidate), check, notify)

    for cursor in cursors:
        attempt(cursor, path, _is_plainly_it)
        for renamed in _with_inode(cursor, nearby):
            if not _may_be_refilled(cursor, renamed, nearby):
                attempt(cursor, renamed.path, Cursor.has_inode_of)
    searching = list(cursors)
    for neighbour in nearby:
        # Rows of one width make all files alike, so the likeliest owner chooses first.
        searching.sort(
            key=lambda c: (c.position.modified != neighbour.modified, c.position.drained)
        )
        for cursor in [c for c in searching if _may_be_copy(c, neighbour)]:
            attempt(cursor, neighbour.path, _is_made_since)
            # Only the first rotation since its last read can have taken its rows.
            if matching.lacks_identity(cursor) and not is_taken(neighbour.path):
                searching.remove(cursor)
    for cursor in cursors:
        for renamed in _with_inode(cursor, nearby):
            attempt(cursor, renamed.path, Cursor.has_inode_of)
        if not cursor.position.rotated and not matching.is_distinctive(cursor):
            attempt(cursor, path, Cursor.has_inode_of)


def continue_in(cursor: Cursor, file: LogFile) -> bool:
    """Move the cursor to `file`, if that has the same rows in the same places."""
    first = last = cursor.first[:0]
    if cursor.position.has_rows:
        if (start := matching.first_rows(cursor, file)) is None:
            return False
        if (end := matching.last_rows(cursor, file)) is None:
            return False
        first, last = start, end
    elif not cursor.has_inode_of(file) or matching.last_rows(cursor, file) is None:
        return False
    cursor.attach(file, first, last)
    return True


def was_rotated(path: str, cursor: Cursor, nearby: Sequence[Neighbour]) -> bool:
    """Whether the cursor's rows, or at least the first of them, are now under another name."""
    if cursor.file and not cursor.file.is_deleted:
        return not cursor.file.is_at(path)
    if matching.lacks_identity(cursor):
        return False
    for neighbour in reversed(nearby):
        if _may_be_copy(cursor, neighbour):
            with suppress(FileNotFoundError), closing(LogFile(neighbour.path)) as file:
                if matching.first_rows(cursor, file) is not None:
                    return True
    return False


def copy_notice(path: str, cursor: Cursor) -> str:
    return f"{path} was replaced by a copy: going on from line {cursor.line:,}."


def _attach(path: str, cursor: Cursor, file: LogFile, check: _Check, notify: Notify) -> None:
    is_original, position = cursor.has_inode_of(file), cursor.position
    is_unsure = (
        matching.lacks_identity(cursor)
        and position.has_rows
        and file.modified != position.modified
        and (file.path == path or not is_original)
    )
    if not (check(cursor, file) and continue_in(cursor, file)):
        file.close()
        return
    if file.path != path:
        position.rotated = True
        if not position.drained:
            notify(f"{path} was rotated: finishing {os.path.basename(file.path)} first.")
    elif not is_original:
        notify(copy_notice(path, cursor))
    if is_unsure:
        notify(
            f"Going on from line {cursor.line:,} of {file.path}. No times tell the earlier rows "
            "apart, so others of the same length put in their place would be missed."
        )


def _with_inode(cursor: Cursor, nearby: Sequence[Neighbour]) -> list[Neighbour]:
    """Without a time of birth an inode may be a stranger's, so the name has to fit as well."""
    position = cursor.position
    return [n for n in nearby if n.inode == position.inode and (n.is_named_alike or position.born)]


def _may_be_refilled(cursor: Cursor, renamed: Neighbour, nearby: Sequence[Neighbour]) -> bool:
    """Whether the file may have been copied and truncated before it was renamed."""
    return matching.lacks_identity(cursor) and any(
        _may_be_copy(cursor, other)
        and other.modified < renamed.modified
        and (other.order < renamed.order or not renamed.is_surely_rotated)
        for other in nearby
    )


def _is_plainly_it(cursor: Cursor, file: LogFile) -> bool:
    """A backup keeps the time of the last write, and a file with other rows does not."""
    if file.compression:
        return False
    return matching.is_distinctive(cursor) or file.modified == cursor.position.modified


def _may_be_copy(cursor: Cursor, neighbour: Neighbour) -> bool:
    position = cursor.position
    if matching.is_distinctive(cursor):
        has_more = not position.drained or neighbour.modified > (position.modified or 0)
        return neighbour.is_named_alike and has_more
    if position.modified is None or not neighbour.is_surely_rotated:
        return False
    return neighbour.modified == position.modified or (
        neighbour.modified > position.modified and not position.closed
    )


def _is_made_since(cursor: Cursor, file: LogFile) -> bool:
    if matching.is_distinctive(cursor) or file.born is None:
        return True
    return file.born >= (cursor.position.modified or 0)
