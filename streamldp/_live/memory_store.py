"""The series' memory in the state's database, of which only the changes are written."""

from __future__ import annotations

import io
import json
import sqlite3
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamldp._device.protocol import Protocol
from streamldp._estimate.cells import borrow
from streamldp._estimate.cells.drift import Trail
from streamldp._estimate.series import KeyPast, Memory, Sums
from streamldp._sums.summary import summary_from_dict, summary_to_dict
from streamldp._sums.windows import Window

# Keys are stored as JSON, so that a missing key is a value like any other.
TABLES = """
CREATE TABLE IF NOT EXISTS histories (key TEXT PRIMARY KEY, history TEXT, trail BLOB);
CREATE TABLE IF NOT EXISTS models (seen_until INTEGER PRIMARY KEY, keys TEXT, arrays BLOB);
"""


class MemoryStore:
    def __init__(self, db: sqlite3.Connection, protocol: Protocol):
        self._db = db
        self._protocol = protocol
        self._saved = Memory()

    def load(self) -> Memory:
        keys = {}
        for key, text, tables in self._db.execute("SELECT * FROM histories ORDER BY rowid"):
            stored = json.loads(text)
            total = next(iter(self._parsed(stored["total"])), None)
            trail = _trail(stored["trail"], tables) if tables else None
            keys[json.loads(key)] = KeyPast(self._parsed(stored["recent"]), total, trail)
        models = tuple(
            (until, borrow.Memory(tuple(json.loads(names)), dict(np.load(io.BytesIO(arrays)))))
            for until, names, arrays in self._db.execute("SELECT * FROM models ORDER BY seen_until")
        )
        self._saved = Memory(keys, models)
        return self._saved

    def save(self, memory: Memory) -> None:
        saved, self._saved = self._saved, memory
        if memory is saved:
            return
        gone = ((json.dumps(key),) for key in saved.keys.keys() - memory.keys.keys())
        self._db.executemany("DELETE FROM histories WHERE key = ?", gone)
        for key, past in memory.keys.items():
            if past is not saved.keys.get(key):
                row = json.dumps(key), *_history(past)
                self._db.execute("REPLACE INTO histories VALUES (?, ?, ?)", row)
        before, after = dict(saved.models), dict(memory.models)
        for until in before.keys() - after.keys():
            self._db.execute("DELETE FROM models WHERE seen_until = ?", (until,))
        for until in after.keys() - before.keys():
            np.savez(arrays := io.BytesIO(), **after[until].arrays)
            model = until, json.dumps(after[until].keys), arrays.getvalue()
            self._db.execute("INSERT INTO models VALUES (?, ?, ?)", model)

    def _parsed(self, stored: list[Any]) -> tuple[Sums, ...]:
        return tuple((Window(*span), summary_from_dict(self._protocol, s)) for span, s in stored)


def _history(past: KeyPast) -> tuple[str, bytes | None]:
    stored: dict[str, Any] = {
        "recent": _plain(past.recent),
        "total": _plain([past.total] if past.total else []),
    }
    if (trail := past.trail) is None:
        return json.dumps(stored), None
    stored["trail"] = {"starts": trail.starts, "end": trail.end, "moments": trail.moments.tolist()}
    return json.dumps(stored), zlib.compress(np.array(trail.counts, "<f4").tobytes(), 1)


def _trail(stored: dict[str, Any], tables: bytes) -> Trail:
    counts = np.frombuffer(zlib.decompress(tables), "<f4").reshape(len(stored["starts"]), -1)
    return Trail(tuple(stored["starts"]), stored["end"], np.array(stored["moments"]), tuple(counts))


def _plain(windows: Iterable[Sums]) -> list[Any]:
    return [[window, summary_to_dict(summary)] for window, summary in windows]
