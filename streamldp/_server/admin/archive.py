"""One measurement's latest records on disk, so that they outlast a restart."""

import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import orjson

from streamldp._core.storage import explained, open_database
from streamldp._core.times import SECOND, format_time, parse_time
from streamldp._publish.folder.retention import JSON_END, Expiry
from streamldp._sums.record_lines import Released

FORMAT = 1
DATABASE = "records.sqlite"
# About 400 MB with the default curve. The whole history belongs in --out.
MOST_RECORDS = 10_000

# About 2 MB.
_RECORDS_PER_READ = 50
# Parsing more would hold up a restart for many seconds.
_RESTORED_BYTES = 2**24
# The total's key. It is no key's JSON, and sorts after all of those.
_ALL_KEYS = b"~"
_TABLES = """
CREATE TABLE records (window_end TEXT, key BLOB, line TEXT, PRIMARY KEY (window_end, key));
"""


class Archive:
    """Holds the newest record of each window and key. Any thread may use it."""

    def __init__(self, folder: Path, keep: int | None):
        self._path = folder / DATABASE
        self._db = open_database(self._path, FORMAT, _TABLES)
        self._lock = threading.Lock()
        self._expiry = Expiry(keep, JSON_END)

    def add(self, windows: Sequence[Released]) -> int | None:
        """Gives the time up to which --keep has deleted windows, if it has just done so."""
        rows, closed = [], []
        for record, line, _ in windows:
            key = _ALL_KEYS if record.get("total") else orjson.dumps(record["key"])
            rows.append((record["window_end"], key, line))
            if record["final"] and record["window_end"]:
                closed.append(parse_time(record["window_end"]))
        cutoff = self._expiry.due(max(closed)) if closed else None
        with self._lock, explained(self._path), self._db as db:
            db.executemany("REPLACE INTO records VALUES (?, ?, ?)", rows)
            db.execute(
                "DELETE FROM records WHERE rowid IN "
                "(SELECT rowid FROM records ORDER BY window_end DESC, key DESC LIMIT -1 OFFSET ?)",
                (MOST_RECORDS,),
            )
            if cutoff is not None:
                last = format_time(cutoff // SECOND * SECOND)
                db.execute("DELETE FROM records WHERE window_end <= ?", (last,))
        return cutoff

    def restorable(self) -> int:
        """How many of the latest records a restart can afford to read."""
        query = "SELECT length(line) FROM records ORDER BY window_end DESC LIMIT ?"
        sizes = [size for (size,) in self._rows(query, _RECORDS_PER_READ)]
        return _RESTORED_BYTES // max(sizes, default=1)

    def lines(
        self, since: str = "", latest: int = MOST_RECORDS, *, totals: bool
    ) -> Iterator[list[str]]:
        """A few at a time and in order, the `latest` records of windows that end after `since`."""
        order = "ORDER BY window_end DESC, key DESC LIMIT 1 OFFSET ?"
        after = self._rows(f"SELECT window_end, key FROM records {order}", latest) or [("", b"")]
        query = (
            "SELECT window_end, key, line FROM records WHERE (window_end, key) > (?, ?) "
            "ORDER BY window_end, key LIMIT ?"
        )
        # No key, as JSON, starts with this byte.
        end, key = max(after[0], (since, b"\xff"))
        while rows := self._rows(query, end, key, _RECORDS_PER_READ):
            yield [line for _, key, line in rows if totals or key != _ALL_KEYS]
            end, key, _ = rows[-1]

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._lock, explained(self._path):
            return self._db.execute(query, values).fetchall()
