"""What every store shares: files that are replaced whole, and versioned SQLite databases."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from streamldp._core.errors import StreamLDPError

# Imported where it is used, since a device's Python may be built without it.
if TYPE_CHECKING:
    import sqlite3

# A burst's write-ahead log is cut back to this size.
_LOG_BYTES = 2**23


def replace_file(path: Path, content: bytes, *, durable: bool = False) -> None:
    """Readers see the old file or the new one. If `durable`, so does a power cut."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        with open(draft, "wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()
    if durable:
        sync_folder(path.parent)


def has_content(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


def sync_folder(folder: Path) -> None:
    """Put the folder's renames on disk."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def open_database(
    path: Path,
    version: int,
    tables: str,
    *,
    upgrade: Callable[[sqlite3.Connection, int], None] | None = None,
    exclusive: bool = False,
) -> sqlite3.Connection:
    """A connection whose commits are on disk when they return, and whose deletions are zeroed.

    Args:
        version, tables: The format, and the statements that make a new database in it.
        upgrade: Brings a database from the older format that it is given, inside a transaction.
        exclusive: Refuse every other connection until this one ends or its process dies.
    """
    import sqlite3

    with explained(path):
        log = path.with_name(f"{path.name}-wal")
        # SQLite would delete the log, which may hold the only copy of the latest commits.
        if has_content(log) and not has_content(path):
            raise StreamLDPError(
                f"{path} is missing or empty, but its log {log.name} is not. Restore the database, "
                "or move the log away to start without what they held."
            )
        db = sqlite3.connect(path, timeout=0 if exclusive else 5, check_same_thread=False)
        try:
            if exclusive:
                db.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
            (found,) = db.execute("PRAGMA user_version").fetchone()
            if not 0 <= found <= version:
                raise StreamLDPError(
                    f"{path} is in format {found}, and this release reads up to format {version}. "
                    "Upgrade streamldp."
                )
            if not found and db.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise sqlite3.DatabaseError("it is another program's database")
            db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON;"
                f"PRAGMA journal_size_limit = {_LOG_BYTES};"
            )
            if not found:
                db.executescript(f"BEGIN; {tables} PRAGMA user_version = {version}; COMMIT;")
            elif found < version and upgrade:
                with db:
                    db.execute("BEGIN")
                    upgrade(db, found)
                    db.execute(f"PRAGMA user_version = {version}")
        except BaseException:
            db.close()
            raise
    return db


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turns a failure to use a file of the --state folder into a message."""
    import sqlite3

    try:
        yield
    except (sqlite3.Error, OSError) as error:
        if "locked" in str(error):
            raise StreamLDPError(
                f"The state folder {path.parent} is in use by another run. "
                "Stop that run, or use another --state folder."
            ) from None
        cause = error.strerror if isinstance(error, OSError) else error
        raise StreamLDPError(
            f"Cannot use the state in {path}: {cause}. Free disk space or restore the --state "
            "folder, then run the same command to continue."
        ) from None
