"""What is saved of followed files.

No byte of a file is saved, nor a hash of any: whoever knew the other rows could try every value
against it. Times, counts and sizes are, which the privacy model does not hide.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from streamldp._ingest.sources.position import format_of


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
    return {"files": [vars(place) for place in files], "unread": [], "seen_until": None}
