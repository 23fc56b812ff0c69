"""SQLite files that one connection writes while others read."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamldp._core.errors import StreamLDPError

# A burst's write-ahead log is cut back to this size.
_LOG_BYTES = 2**23


def open_database(path: Path, version: int, tables: str) -> sqlite3.Connection:
    """A connection whose commits are on disk when they return."""
    with explained(path):
        db = sqlite3.connect(path, check_same_thread=False)
        (found,) = db.execute("PRAGMA user_version").fetchone()
        if found not in (0, version):
            db.close()
            raise StreamLDPError(
                f"{path} is in format {found}, and this release reads format {version}. "
                "Upgrade streamldp."
            )
        db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON;"
            f"PRAGMA journal_size_limit = {_LOG_BYTES};"
        )
        if not found:
            db.executescript(f"BEGIN; {tables} PRAGMA user_version = {version}; COMMIT;")
        return db


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise StreamLDPError(
            f"Cannot use {path}: {error}. Free disk space or mend the --state folder, then run "
            "the same command to continue."
        ) from None
