"""Finds the file that holds a bookmark's rows, after a restart or a truncation."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import closing, suppress

from streamldp._ingest.sources.follow import evidence
from streamldp._ingest.sources.follow.bookmark import Bookmark
from streamldp._ingest.sources.follow.log_file import LogFile
from streamldp._ingest.sources.follow.neighbours import Neighbour

Say = Callable[[str], None]
# Whether something besides a file's rows speaks for it, as far as they need that.
_Voucher = Callable[[Bookmark, LogFile], bool]


def find_files(
    path: str, bookmarks: Sequence[Bookmark], nearby: Sequence[Neighbour], say: Say
) -> None:
    """Attach each bookmark that has no file to one that is shown to hold its rows."""

    def is_taken(candidate: str) -> bool:
        return any(other.file and other.file.is_at(candidate) for other in bookmarks)

    def attempt(bookmark: Bookmark, candidate: str, vouch: _Voucher) -> None:
        if not bookmark.file and not is_taken(candidate):
            with suppress(FileNotFoundError):
                _attach(path, bookmark, LogFile(candidate), vouch, say)

    for bookmark in bookmarks:
        attempt(bookmark, path, _is_plainly_it)
        for renamed in _with_inode(bookmark, nearby):
            if not _may_be_refilled(bookmark, renamed, nearby):
                attempt(bookmark, renamed.path, Bookmark.has_inode_of)
    searching = list(bookmarks)
    for neighbour in nearby:
        # Rows of one width make all files alike, so the likeliest owner chooses first.
        searching.sort(key=lambda b: (b.place.modified != neighbour.modified, b.place.drained))
        for bookmark in [b for b in searching if _may_be_copy(b, neighbour)]:
            attempt(bookmark, neighbour.path, _is_made_since)
            # Only the first rotation since its last read can have taken its rows.
            if evidence.is_faceless(bookmark) and not is_taken(neighbour.path):
                searching.remove(bookmark)
    for bookmark in bookmarks:
        for renamed in _with_inode(bookmark, nearby):
            attempt(bookmark, renamed.path, Bookmark.has_inode_of)
        if not bookmark.place.rotated and not evidence.is_telling(bookmark):
            attempt(bookmark, path, Bookmark.has_inode_of)


def continue_in(bookmark: Bookmark, file: LogFile) -> bool:
    """Move the bookmark to `file`, if that has the same rows in the same places."""
    first = last = bookmark.first[:0]
    if bookmark.place.has_rows:
        if (start := evidence.first_rows(bookmark, file)) is None:
            return False
        if (end := evidence.last_rows(bookmark, file)) is None:
            return False
        first, last = start, end
    elif not bookmark.has_inode_of(file) or evidence.last_rows(bookmark, file) is None:
        return False
    bookmark.attach(file, first, last)
    return True


def was_rotated(path: str, bookmark: Bookmark, nearby: Sequence[Neighbour]) -> bool:
    """Whether the bookmark's rows, or at least the first of them, are now under another name."""
    if bookmark.file and not bookmark.file.is_deleted:
        return not bookmark.file.is_at(path)
    if evidence.is_faceless(bookmark):
        return False
    for neighbour in reversed(nearby):
        if _may_be_copy(bookmark, neighbour):
            with suppress(FileNotFoundError), closing(LogFile(neighbour.path)) as file:
                if evidence.first_rows(bookmark, file) is not None:
                    return True
    return False


def copy_notice(path: str, bookmark: Bookmark) -> str:
    return f"{path} was replaced by a copy: going on from line {bookmark.line:,}."


def _attach(path: str, bookmark: Bookmark, file: LogFile, vouch: _Voucher, say: Say) -> None:
    is_original, place = bookmark.has_inode_of(file), bookmark.place
    is_unsure = (
        evidence.is_faceless(bookmark)
        and place.has_rows
        and file.modified != place.modified
        and (file.path == path or not is_original)
    )
    if not (vouch(bookmark, file) and continue_in(bookmark, file)):
        file.close()
        return
    if file.path != path:
        place.rotated = True
        if not place.drained:
            say(f"{path} was rotated: finishing {os.path.basename(file.path)} first.")
    elif not is_original:
        say(copy_notice(path, bookmark))
    if is_unsure:
        say(
            f"Going on from line {bookmark.line:,} of {file.path}. No times tell the earlier rows "
            "apart, so others of the same length put in their place would be missed."
        )


def _with_inode(bookmark: Bookmark, nearby: Sequence[Neighbour]) -> list[Neighbour]:
    """Without a time of birth an inode may be a stranger's, so the name has to fit as well."""
    place = bookmark.place
    return [n for n in nearby if n.inode == place.inode and (n.is_named_alike or place.born)]


def _may_be_refilled(bookmark: Bookmark, renamed: Neighbour, nearby: Sequence[Neighbour]) -> bool:
    """Whether the file may have been copied and truncated before it was renamed."""
    return evidence.is_faceless(bookmark) and any(
        _may_be_copy(bookmark, other)
        and other.modified < renamed.modified
        and (other.turn < renamed.turn or not renamed.is_surely_rotated)
        for other in nearby
    )


def _is_plainly_it(bookmark: Bookmark, file: LogFile) -> bool:
    """A backup keeps the time of the last write, and a file with other rows does not."""
    if file.compression:
        return False
    return evidence.is_telling(bookmark) or file.modified == bookmark.place.modified


def _may_be_copy(bookmark: Bookmark, neighbour: Neighbour) -> bool:
    place = bookmark.place
    if evidence.is_telling(bookmark):
        has_more = not place.drained or neighbour.modified > (place.modified or 0)
        return neighbour.is_named_alike and has_more
    if place.modified is None or not neighbour.is_surely_rotated:
        return False
    return neighbour.modified == place.modified or (
        neighbour.modified > place.modified and not place.closed
    )


def _is_made_since(bookmark: Bookmark, file: LogFile) -> bool:
    if evidence.is_telling(bookmark) or file.born is None:
        return True
    return file.born >= (bookmark.place.modified or 0)
