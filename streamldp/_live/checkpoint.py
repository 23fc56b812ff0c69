"""The state folder: sums, source positions and unreleased records in one SQLite database."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._ingest.cap import PersonCap
from streamldp._live.memory_store import MemoryStore
from streamldp._live.open_windows import RunState
from streamldp._live.people_store import load_people, save_people, write_people
from streamldp._pipeline.job import Job
from streamldp._sums.record_lines import Released
from streamldp._sums.summary import summary_from_dict, summary_to_dict
from streamldp._sums.windows import Window

FORMAT = 2
DATABASE = "state.sqlite"

# Keys are stored as JSON, so that a missing key is a value like any other.
_TABLES = """
CREATE TABLE IF NOT EXISTS run (id INTEGER PRIMARY KEY, identity TEXT, progress TEXT);
CREATE TABLE IF NOT EXISTS sums (
    window_end INTEGER, window_start INTEGER, key TEXT, summary TEXT, PRIMARY KEY (window_end, key)
);
CREATE TABLE IF NOT EXISTS histories (key TEXT PRIMARY KEY, history TEXT, trail BLOB);
CREATE TABLE IF NOT EXISTS models (seen_until INTEGER PRIMARY KEY, keys TEXT, arrays BLOB);
CREATE TABLE IF NOT EXISTS outbox (record TEXT, summary TEXT);
"""


@dataclass
class Resume:
    """Where a run starts."""

    ledger: RunState
    position: Any = None
    watermark: Any = None
    # Final records that were checkpointed, and may or may not have been written out.
    outbox: list[Released] = field(default_factory=list)
    # Whether the output folder holds this run's records.
    has_output: bool = False

    @classmethod
    def fresh(cls, job: Job) -> Resume:
        return cls(RunState(cap=PersonCap(job.cap, job.windowing) if job.cap else None))


class Checkpoints:
    """Holds the folder for one run: a second is refused until this one ends or dies."""

    def __init__(self, folder: Path, job: Job, settings: dict[str, Any]):
        """`settings` are the options that a restart may not change, by name."""
        self._folder = folder
        self._job = job
        self._identity = {"protocol": job.protocol.fingerprint, **json.loads(json.dumps(settings))}
        with self._explained():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._db = sqlite3.connect(folder / DATABASE, timeout=0, check_same_thread=False)
            self._db.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;"
                "PRAGMA synchronous = FULL; PRAGMA secure_delete = ON; BEGIN EXCLUSIVE; COMMIT;"
            )
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version not in (0, 1, FORMAT):
                raise StreamLDPError(
                    f"The state in {folder} is in format {version}, and this release reads "
                    f"formats 1 to {FORMAT}. Upgrade streamldp."
                )
            self._version = version
            if not version:
                self._db.executescript(f"BEGIN; {_TABLES} PRAGMA user_version = {FORMAT}; COMMIT;")
        self._memory = MemoryStore(self._db, job.protocol)

    def load(self) -> Resume:
        with self._explained():
            run = self._db.execute("SELECT identity, progress FROM run").fetchone()
            if run is not None:
                self._check_identity(json.loads(run[0]))
            if self._version == 1:
                self._upgrade()
            if run is None:
                self._job.protocol.save(self._folder / "protocol.json")
                resume = Resume.fresh(self._job)
            else:
                resume = self._resume(json.loads(run[1]))
            if resume.ledger.cap:
                resume.ledger.cap.restore(load_people(self._db))
                # A run that was killed may have left forgotten pseudonyms in the log.
                self._empty_log()
            return resume

    def save(self, resume: Resume) -> None:
        """Store the changes since the last call, all or nothing."""
        ledger = resume.ledger
        progress = {
            "position": resume.position,
            "watermark": resume.watermark,
            "has_output": resume.has_output,
            "counts": ledger.counts.to_dict(),
            "closed_until": ledger.closed_until,
            "released": ledger.released,
            "salt": ledger.cap.salt.hex() if ledger.cap else None,
        }
        with self._explained(), self._db as db:
            db.execute(
                "REPLACE INTO run VALUES (1, ?, ?)",
                (json.dumps(self._identity), json.dumps(progress)),
            )
            self._save_sums(ledger)
            self._memory.save(ledger.memory)
            forgot = ledger.cap is not None and save_people(db, ledger.cap)
            db.execute("DELETE FROM outbox")
            lines = ((released.line, released.summary_line) for released in resume.outbox)
            db.executemany("INSERT INTO outbox VALUES (?, ?)", lines)
        if forgot:
            with self._explained():
                self._empty_log()

    def close(self) -> None:
        self._db.close()

    def _save_sums(self, ledger: RunState) -> None:
        for window, key in ledger.changed_sums:
            if summary := ledger.sums.get(window, {}).get(key):
                row = (*window, json.dumps(key), json.dumps(summary_to_dict(summary)))
                self._db.execute("REPLACE INTO sums VALUES (?, ?, ?, ?)", row)
            else:
                self._db.execute(
                    "DELETE FROM sums WHERE window_end = ? AND key = ?",
                    (window.end, json.dumps(key)),
                )

    def _empty_log(self) -> None:
        self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _upgrade(self) -> None:
        """From format 1, which had no models and kept all people in one table."""
        with self._db as db:
            db.execute("BEGIN")
            people = db.execute("SELECT span_end, pseudonym, spent FROM people").fetchall()
            write_people(db, {(end, pseudonym): spent for end, pseudonym, spent in people})
            db.execute("DROP TABLE people")
            db.execute("ALTER TABLE histories ADD COLUMN trail BLOB")
            for statement in _TABLES.split(";"):
                db.execute(statement)
            db.execute(f"PRAGMA user_version = {FORMAT}")

    def _resume(self, progress: dict[str, Any]) -> Resume:
        job = self._job
        ledger = RunState(
            memory=self._memory.load(),
            counts=Counts.from_dict(progress["counts"]),
            closed_until=progress["closed_until"],
            released=progress.get("released", 0),
        )
        if job.cap:
            ledger.cap = PersonCap(job.cap, job.windowing, bytes.fromhex(progress["salt"]))
        for end, start, key, summary in self._db.execute("SELECT * FROM sums"):
            sums = summary_from_dict(job.protocol, json.loads(summary))
            ledger.sums.setdefault(Window(end, start), {})[json.loads(key)] = sums
        rows = self._db.execute("SELECT * FROM outbox ORDER BY rowid")
        outbox = [Released(json.loads(line), line, summary) for line, summary in rows]
        return Resume(
            ledger, progress["position"], progress["watermark"], outbox, progress["has_output"]
        )

    def _check_identity(self, stored: dict[str, Any]) -> None:
        if stored["protocol"] != self._identity["protocol"]:
            raise StreamLDPError(
                f"The state in {self._folder} belongs to another protocol. Continue it with "
                f"--protocol {self._folder / 'protocol.json'}, or use a new --state folder."
            )
        for name in stored.keys() | self._identity.keys():
            if self._identity.get(name) != stored.get(name):
                raise StreamLDPError(
                    f"The state in {self._folder} was made with a different {name}. "
                    "Restore that setting, or use a new --state folder."
                )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            if "locked" in str(error):
                raise StreamLDPError(
                    f"The state folder {self._folder} is in use by another run. "
                    "Stop that run, or use another --state folder."
                ) from None
            cause = error.strerror if isinstance(error, OSError) else error
            raise StreamLDPError(
                f"Cannot use the state in {self._folder}: {cause}. Free disk space or mend the "
                "folder, then run the same command to continue."
            ) from None
