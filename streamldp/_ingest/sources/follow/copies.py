"""Recognises a file that has turned up as a copy of one that was read."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto

from streamldp._ingest.sources.follow import evidence
from streamldp._ingest.sources.follow.bookmark import Bookmark
from streamldp._ingest.sources.follow.log_file import LogFile


class Copy(Enum):
    # It holds the rows that a bookmark has read, and perhaps later ones.
    WHOLE = auto()
    # It holds the first of those rows and no others, so far.
    PART = auto()
    # The same, but by so few rows that they may agree by chance.
    MAYBE_PART = auto()
    # It holds them all, but they are so few that they may agree by chance.
    MAYBE_WHOLE = auto()


def copied_from(
    file: LogFile, bookmarks: Sequence[Bookmark], has_name: bool
) -> tuple[Copy, Bookmark] | None:
    """The bookmark whose file this one starts like, and how far the likeness goes."""
    for bookmark in reversed(bookmarks):
        is_telling = evidence.is_telling(bookmark)
        # Without times or values, a count of lines is all that could agree.
        if evidence.is_faceless(bookmark):
            continue
        if (first := evidence.first_rows(bookmark, file)) is None:
            continue
        # Then the rows are accounted for, and like ones under the name need an explanation.
        is_elsewhere = has_name and bookmark.place.rotated
        if is_telling and file.compression and _was_made_of(file, bookmark.file):
            # The open file has all that was compressed, so spare the time to unpack it.
            return Copy.PART, bookmark
        if evidence.last_rows(bookmark, file) is not None:
            return Copy.MAYBE_WHOLE if is_elsewhere and not is_telling else Copy.WHOLE, bookmark
        if evidence.stops_short(bookmark, file):
            if evidence.is_telling(bookmark, len(first)):
                return Copy.PART, bookmark
            if not is_elsewhere:
                return Copy.MAYBE_PART, bookmark
    return None


def _was_made_of(compressed: LogFile, original: LogFile | None) -> bool:
    return original is not None and original.is_deleted and original.modified == compressed.modified
