"""One measurement's latest records on disk, so that they outlast a restart."""

import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import orjson

from streamldp._server.database import explained, open_database
from streamldp._sums.record_lines import Released

FORMAT = 1
DATABASE = "records.sqlite"
# About 400 MB. The whole history belongs in --out.
MOST_RECORDS = 10_000

# About 2 MB.
_RECORDS_PER_READ = 50
_TABLES = """
CREATE TABLE records (window_end TEXT, key BLOB, line TEXT, PRIMARY KEY (window_end, key));
"""


class Archive:
    """Holds the newest record of each window and key. Any thread may use it."""

    def __init__(self, folder: Path):
        self._path = folder / DATABASE
        self._db = open_database(self._path, FORMAT, _TABLES)
        self._lock = threading.Lock()

    def add(self, windows: Sequence[Released]) -> None:
        rows = [(w.record["window_end"], orjson.dumps(w.record["key"]), w.line) for w in windows]
        with self._lock, explained(self._path), self._db as db:
            db.executemany("REPLACE INTO records VALUES (?, ?, ?)", rows)
            db.execute(
                "DELETE FROM records WHERE rowid IN "
                "(SELECT rowid FROM records ORDER BY window_end DESC, key DESC LIMIT -1 OFFSET ?)",
                (MOST_RECORDS,),
            )

    def lines(self, since: str = "", latest: int = MOST_RECORDS) -> Iterator[list[str]]:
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
            yield [line for _, _, line in rows]
            end, key, _ = rows[-1]

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._lock, explained(self._path):
            return self._db.execute(query, values).fetchall()
