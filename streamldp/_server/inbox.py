"""Acknowledged reports on disk, until a checkpoint holds their sums. See docs/devices.md."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, field
from pathlib import Path

import orjson

from streamldp._core.errors import StreamLDPError
from streamldp._core.storage import explained, open_database

FORMAT = 1
DATABASE = "inbox.sqlite"
LATE = "late"
# About 200 million reports. Past it the pipeline is hopelessly behind, and senders must wait.
MOST_BYTES = 2**30

# A collector that was just killed leaves its intake running for a moment.
_LOCK_SECONDS = 10

# Keys are stored as JSON, so that a missing key is a value like any other. `lots` holds an
# arrival's groups, or NULL once a checkpoint has them. `places` are the keys' windows.
_TABLES = """
CREATE TABLE arrivals (
    number INTEGER PRIMARY KEY, measurement TEXT, watermark INTEGER, lots BLOB, dropped BLOB
);
CREATE TABLE places (
    measurement TEXT, key BLOB, window_end INTEGER, PRIMARY KEY (measurement, key, window_end)
) WITHOUT ROWID;
CREATE TABLE receipts (total INTEGER PRIMARY KEY, entries BLOB);
"""
_OPEN = "INSERT INTO places VALUES (?, ?, ?)"
_FREE = "DELETE FROM places WHERE measurement = ? AND key = ? AND window_end = ?"

# Reports that share a time (in microseconds) and a key, with their integers end to end.
ReportGroup = tuple[int, str | None, list[int]]
# A key, and the end of a window that holds reports of it.
KeyWindow = tuple[str | None, int]


@dataclass
class Arrival:
    """What one commit adds to one measurement."""

    watermark: int
    groups: list[ReportGroup] = field(default_factory=list)
    # By reason, the lines that were not taken.
    dropped: dict[str, int] = field(default_factory=dict)


class InboxWriter:
    """Holds the folder: a second writer is refused until this one ends or dies."""

    def __init__(self, folder: Path):
        self.path = folder / DATABASE
        self._lock = _locked(folder)
        self._db = open_database(self.path, FORMAT, _TABLES)
        self._page_bytes = self._pragma("page_size")
        self._pragma(f"max_page_count = {MOST_BYTES // self._page_bytes}")

    def transaction(self) -> AbstractContextManager[object]:
        """What is written inside is on disk at the end, or none of it is."""
        return self._db

    def add(
        self,
        measurement: str,
        arrival: Arrival,
        opened: Iterable[KeyWindow] = (),
        freed: Iterable[KeyWindow] = (),
    ) -> None:
        groups, dropped = orjson.dumps(arrival.groups), orjson.dumps(arrival.dropped)
        row = measurement, arrival.watermark, groups, dropped
        self._db.execute("INSERT INTO arrivals VALUES (NULL, ?, ?, ?, ?)", row)
        for statement, windows in ((_OPEN, opened), (_FREE, freed)):
            for key, end in windows:
                self._db.execute(statement, (measurement, orjson.dumps(key), end))

    def trim(self, measurement: str, saved: int) -> None:
        own = saved, measurement
        self._db.execute("DELETE FROM arrivals WHERE number < ? AND measurement = ?", own)
        # The saved arrival stays: it carries the watermark, and keeps numbers from being reused.
        self._db.execute(
            "UPDATE arrivals SET lots = NULL WHERE number = ? AND measurement = ?", own
        )

    def watermark(self, measurement: str) -> int | None:
        query = "SELECT watermark FROM arrivals WHERE measurement = ? ORDER BY number DESC"
        row = self._db.execute(query, (measurement,)).fetchone()
        return row[0] if row else None

    def key_windows(self, measurement: str) -> list[KeyWindow]:
        query = "SELECT key, window_end FROM places WHERE measurement = ?"
        return [(orjson.loads(key), end) for key, end in self._db.execute(query, (measurement,))]

    def receipts(self) -> Iterator[tuple[int, bytes]]:
        """Oldest first: how many receipts had been given in all, and the latest of them."""
        return self._db.execute("SELECT total, entries FROM receipts ORDER BY total")

    def add_receipts(self, total: int, entries: bytes) -> None:
        self._db.execute("INSERT INTO receipts VALUES (?, ?)", (total, entries))

    def forget_receipts(self, until: int) -> None:
        self._db.execute("DELETE FROM receipts WHERE total <= ?", (until,))

    def used_bytes(self) -> int:
        return (self._pragma("page_count") - self._pragma("freelist_count")) * self._page_bytes

    def close(self) -> None:
        self._db.close()
        self._lock.close()

    def _pragma(self, text: str) -> int:
        return int(self._db.execute(f"PRAGMA {text}").fetchone()[0])


class InboxReader:
    def __init__(self, folder: Path, measurement: str):
        self._path = folder / DATABASE
        self._measurement = measurement
        self._db = open_database(self._path, FORMAT, _TABLES)

    def watermark_at(self, saved: int | None) -> int:
        """At a checkpoint's position, from which the inbox must go on without a gap."""
        query = (
            "SELECT number, watermark, lots IS NULL FROM arrivals "
            "WHERE number >= ? AND measurement = ? ORDER BY number"
        )
        with explained(self._path):
            first = self._db.execute(query, (saved or 0, self._measurement)).fetchone()
        number, watermark, is_summed = first or (None, 0, False)
        if number != saved and (saved is not None or is_summed):
            raise StreamLDPError(
                f"{self._path} does not match the saved sums of {self._measurement}, so reports "
                "would be lost. Restore the whole --state folder, or use a new one."
            )
        return 0 if saved is None else int(watermark)

    def after(
        self, number: int, watermark: int, most_bytes: int
    ) -> tuple[list[tuple[int, Arrival]], bool]:
        """Numbered arrivals, up to the first that moves the `watermark`, and if that was all."""
        query = (
            "SELECT number, watermark, lots, dropped FROM arrivals "
            "WHERE number > ? AND measurement = ? ORDER BY number"
        )
        found = []
        with explained(self._path), closing(self._db.cursor()) as cursor:
            for at, mark, groups, dropped in cursor.execute(query, (number, self._measurement)):
                found.append((at, Arrival(mark, orjson.loads(groups), orjson.loads(dropped))))
                most_bytes -= len(groups) + len(dropped)
                if mark != watermark or most_bytes <= 0:
                    return found, False
        return found, True

    def close(self) -> None:
        self._db.close()


def _locked(folder: Path) -> sqlite3.Connection:
    """SQLite's lock works on every system, and ends with its process."""
    with explained(folder / "lock"):
        lock = sqlite3.connect(folder / "lock", timeout=_LOCK_SECONDS)
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
        except sqlite3.OperationalError as error:
            if "locked" not in str(error):
                raise
            raise StreamLDPError(
                f"The state folder {folder} is in use by another collector. "
                "Stop that one, or use another --state folder."
            ) from None
    return lock
