"""The series' memory in the state's database, of which only the changes are written."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable
from typing import Any

from streamldp._collect.summary import summary_from_dict, summary_to_dict
from streamldp._collect.windows import Window
from streamldp._device.protocol import Protocol
from streamldp._estimate.series import KeyPast, Memory, Sums


class MemoryStore:
    def __init__(self, db: sqlite3.Connection, protocol: Protocol):
        self._db = db
        self._protocol = protocol
        self._saved = Memory()

    def load(self) -> Memory:
        keys = {}
        for key, text in self._db.execute("SELECT key, history FROM histories ORDER BY rowid"):
            stored = json.loads(text)
            total = next(iter(self._parsed(stored["total"])), None)
            keys[json.loads(key)] = KeyPast(self._parsed(stored["recent"]), total)
        self._saved = Memory(keys)
        return self._saved

    def save(self, memory: Memory) -> None:
        saved = self._saved
        if memory is saved:
            return
        gone = ((json.dumps(key),) for key in saved.keys.keys() - memory.keys.keys())
        self._db.executemany("DELETE FROM histories WHERE key = ?", gone)
        for key, past in memory.keys.items():
            if past is not saved.keys.get(key):
                total = [past.total] if past.total else []
                stored = json.dumps({"recent": _plain(past.recent), "total": _plain(total)})
                self._db.execute(
                    "REPLACE INTO histories (key, history) VALUES (?, ?)", (json.dumps(key), stored)
                )
        self._saved = memory

    def _parsed(self, stored: list[Any]) -> tuple[Sums, ...]:
        return tuple((Window(*span), summary_from_dict(self._protocol, s)) for span, s in stored)


def _plain(windows: Iterable[Sums]) -> list[Any]:
    return [[window, summary_to_dict(summary)] for window, summary in windows]
