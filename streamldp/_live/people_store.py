"""People's pseudonyms in the state's database, in a table for each open span.

SQLite zeroes every page of a table that is dropped. Rows that are only deleted can leave copies
behind, in the unused parts of pages that stay.
"""

import json
import sqlite3
from collections.abc import Iterator
from typing import Any

from streamldp._ingest.cap import Person, PersonLimit

_PREFIX = "people until "


def load_people(db: sqlite3.Connection) -> Iterator[tuple[Person, Any]]:
    for end in _spans(db):
        for pseudonym, tally in db.execute(f"SELECT * FROM {_table(end)}"):
            yield (end, pseudonym), json.loads(tally)


def save_people(db: sqlite3.Connection, limit: PersonLimit) -> bool:
    """Write the changes, and say whether any span was forgotten."""
    write_people(db, limit.take_changes())
    closed = _spans(db) - limit.open_spans
    for end in closed:
        db.execute(f"DROP TABLE {_table(end)}")
    return bool(closed)


def write_people(db: sqlite3.Connection, tallies: dict[Person, Any]) -> None:
    for end in {end for end, _ in tallies}:
        db.execute(
            f"CREATE TABLE IF NOT EXISTS {_table(end)} "
            "(pseudonym BLOB PRIMARY KEY, tally TEXT) WITHOUT ROWID"
        )
    for (end, pseudonym), tally in tallies.items():
        db.execute(f"REPLACE INTO {_table(end)} VALUES (?, ?)", (pseudonym, json.dumps(tally)))


def _spans(db: sqlite3.Connection) -> set[int]:
    names = db.execute("SELECT name FROM sqlite_master WHERE name LIKE ?", (_PREFIX + "%",))
    return {int(name.removeprefix(_PREFIX)) for (name,) in names}


def _table(end: int) -> str:
    return f'"{_PREFIX}{end:d}"'
