"""The series' state in the checkpoint's database, of which only the changes are written.

A key's row of `histories` is JSON, in which each table of counts is the number of a row of
`counts`. A monitor may hold hundreds of tables, and a window changes only a few of them.
"""

from __future__ import annotations

import io
import json
import sqlite3
import zlib
from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from streamldp._device.protocol import Protocol
from streamldp._estimate.cells import borrow
from streamldp._estimate.cells.blocks import Blocks, Table
from streamldp._estimate.cells.drift import DriftState
from streamldp._estimate.cells.monitor import MonitorState
from streamldp._estimate.series import KeyState, SeriesState, Sums
from streamldp._sums.summary import summary_from_dict, summary_to_dict
from streamldp._sums.windows import Window

# Keys are stored as JSON, so that a missing key is a value like any other. Only state format 2
# wrote `trail`. The checkpoint's format is the version of all these.
TABLES = """
CREATE TABLE IF NOT EXISTS histories (key TEXT PRIMARY KEY, history TEXT, trail BLOB);
CREATE TABLE IF NOT EXISTS counts (id INTEGER PRIMARY KEY, counts BLOB);
CREATE TABLE IF NOT EXISTS models (seen_until INTEGER PRIMARY KEY, keys TEXT, arrays BLOB);
CREATE TABLE IF NOT EXISTS total_models (seen_until INTEGER PRIMARY KEY, keys TEXT, arrays BLOB);
"""

# Stands for the all-keys total in `histories`. It is not JSON, so it is no key's name.
_TOTAL = "*"

_NOTHING = SeriesState()

# By `id`, a key's stored tables: the row of each, and the table, which keeps that `id` its own.
_Stored = dict[int, tuple[Any, Table]]


class SeriesStore:
    def __init__(self, db: sqlite3.Connection, protocol: Protocol):
        self._db = db
        self._protocol = protocol
        self._saved = _NOTHING
        self._tables: dict[str, _Stored] = {}

    def load(self) -> SeriesState:
        rows = self._db.execute("SELECT * FROM histories ORDER BY rowid").fetchall()
        named = {row[0]: self._load_key(*row) for row in rows}
        total = {None: named.pop(_TOTAL)} if _TOTAL in named else {}
        self._saved = SeriesState(
            {json.loads(name): past for name, past in named.items()},
            self._load_models("models"),
            SeriesState(total, self._load_models("total_models")),
        )
        return self._saved

    def save(self, state: SeriesState) -> None:
        """Within the caller's transaction."""
        saved, self._saved = self._saved, state
        if state is saved:
            return
        before, after = _by_name(saved), _by_name(state)
        for name in before.keys() - after.keys():
            self._db.execute("DELETE FROM histories WHERE key = ?", (name,))
            self._delete_tables(self._tables.pop(name).values())
        for name, past in after.items():
            if past is not before.get(name):
                self._save_key(name, past)
        self._save_models("models", saved, state)
        self._save_models("total_models", saved.all_keys or _NOTHING, state.all_keys or _NOTHING)

    def _load_key(self, name: str, text: str, trail: bytes | None) -> KeyState:
        stored, tables = json.loads(text), self._tables.setdefault(name, {})

        def table_at(_: type, row: int) -> Table:
            (packed,) = self._db.execute(
                "SELECT counts FROM counts WHERE id = ?", (row,)
            ).fetchone()
            table = _unpacked(packed)
            tables[id(table)] = row, table
            return table

        monitor = msgspec.convert(
            stored.get("monitor"), MonitorState | None, dec_hook=table_at, str_keys=True
        )
        if trail:
            monitor = _from_format_2(stored["trail"], trail)
        total = next(iter(self._parsed(stored["total"])), None)
        return KeyState(self._parsed(stored["recent"]), total, monitor)

    def _save_key(self, name: str, past: KeyState) -> None:
        old = self._tables.get(name, {})
        kept = self._tables[name] = {}

        def row_of(table: Table) -> Any:
            if not (entry := kept.get(id(table)) or old.pop(id(table), None)):
                packed = zlib.compress(table.astype("<f4").tobytes(), 1)
                inserted = self._db.execute("INSERT INTO counts VALUES (NULL, ?)", (packed,))
                entry = inserted.lastrowid, table
            kept[id(table)] = entry
            return entry[0]

        stored = {
            "recent": _plain(past.recent),
            "total": _plain([past.total] if past.total else []),
            "monitor": past.monitor,
        }
        text = msgspec.json.encode(stored, enc_hook=row_of).decode()
        self._db.execute("REPLACE INTO histories VALUES (?, ?, NULL)", (name, text))
        self._delete_tables(old.values())

    def _delete_tables(self, entries: Iterable[tuple[Any, Table]]) -> None:
        self._db.executemany("DELETE FROM counts WHERE id = ?", ((row,) for row, _ in entries))

    def _load_models(self, table: str) -> tuple[tuple[int, Any], ...]:
        return tuple(
            (until, borrow.Memory(tuple(json.loads(keys)), dict(np.load(io.BytesIO(arrays)))))
            for until, keys, arrays in self._db.execute(f"SELECT * FROM {table} ORDER BY 1")
        )

    def _save_models(self, table: str, saved: SeriesState, state: SeriesState) -> None:
        before, after = dict(saved.models), dict(state.models)
        for until in before.keys() - after.keys():
            self._db.execute(f"DELETE FROM {table} WHERE seen_until = ?", (until,))
        for until in after.keys() - before.keys():
            np.savez(arrays := io.BytesIO(), **after[until].arrays)
            model = until, json.dumps(after[until].keys), arrays.getvalue()
            self._db.execute(f"REPLACE INTO {table} VALUES (?, ?, ?)", model)

    def _parsed(self, stored: list[Any]) -> tuple[Sums, ...]:
        return tuple((Window(*span), summary_from_dict(self._protocol, s)) for span, s in stored)


def _by_name(state: SeriesState) -> dict[str, KeyState]:
    named = {json.dumps(key): past for key, past in state.keys.items()}
    if state.all_keys and state.all_keys.keys:
        named[_TOTAL] = state.all_keys.keys[None]
    return named


def _from_format_2(stored: dict[str, Any], packed: bytes) -> MonitorState:
    tables = tuple(_unpacked(packed).reshape(len(stored["starts"]), -1))
    windows = tuple(round(moments[0]) for moments in stored["moments"])
    return MonitorState(DriftState(Blocks(tuple(stored["starts"]), windows, tables, stored["end"])))


def _unpacked(packed: bytes) -> Table:
    return np.frombuffer(zlib.decompress(packed), "<f4")


def _plain(windows: Iterable[Sums]) -> list[Any]:
    return [[window, summary_to_dict(summary)] for window, summary in windows]
