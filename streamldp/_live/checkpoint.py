"""The state folder: sums, source positions and unreleased records in one SQLite database."""

from __future__ import annotations

import json
import secrets
import sqlite3
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._core.storage import explained, has_content, open_database, replace_file
from streamldp._live import series_store
from streamldp._live.open_windows import RunState
from streamldp._live.people_store import load_people, save_people, write_people
from streamldp._pipeline.job import Job
from streamldp._publish.folder.resume import OutputHistory
from streamldp._sums.record_lines import Released
from streamldp._sums.summary import summary_from_dict, summary_to_dict
from streamldp._sums.windows import Window

FORMAT = 3
DATABASE = "state.sqlite"
# Counts the releases, outside the database, so that its loss or rollback is noticed.
RELEASES = "releases.json"

# Keys are stored as JSON, so that a missing key is a value like any other.
_TABLES = f"""
CREATE TABLE IF NOT EXISTS run (id INTEGER PRIMARY KEY, identity TEXT, progress TEXT);
CREATE TABLE IF NOT EXISTS sums (
    window_end INTEGER, window_start INTEGER, key TEXT, summary TEXT, PRIMARY KEY (window_end, key)
);
CREATE TABLE IF NOT EXISTS outbox (record TEXT, summary TEXT);
{series_store.TABLES}
"""


@dataclass
class Resume:
    """Where a run starts."""

    state: RunState
    position: Any = None
    watermark: Any = None
    output: OutputHistory = field(default_factory=OutputHistory)

    @classmethod
    def fresh(cls, job: Job) -> Resume:
        return cls(RunState(people=job.person_limit(live=True)))


class _Releases(msgspec.Struct):
    state: str = msgspec.field(default_factory=lambda: secrets.token_hex(8))
    count: int = 0
    format: int = 1


class Checkpoints:
    """Holds the folder for one run: a second is refused until this one ends or dies."""

    def __init__(self, folder: Path, job: Job, settings: dict[str, Any]):
        """`settings` are the options that a restart may not change, by name."""
        self._folder = folder
        self._path = folder / DATABASE
        self._job = job
        self._identity = {"protocol": job.protocol.fingerprint, **json.loads(json.dumps(settings))}
        self._releases = _Releases()
        with explained(self._path):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not has_content(self._path):
                self._check_releases()
        self._db = open_database(self._path, FORMAT, _TABLES, upgrade=self._upgrade, exclusive=True)
        with explained(self._path):
            self._db.executescript(series_store.TABLES)
        self._memory = series_store.SeriesStore(self._db, job.protocol)

    def load(self) -> Resume:
        with explained(self._path):
            if progress := self._progress(self._db):
                resume = self._resume(progress)
            else:
                resume = Resume.fresh(self._job)
            self._check_releases()
            if not progress or not (self._folder / "protocol.json").exists():
                self._job.protocol.save(self._folder / "protocol.json")
            if resume.state.people:
                resume.state.people.restore(load_people(self._db))
                # A run that was killed may have left forgotten pseudonyms in the log.
                self._empty_log()
            return resume

    def save(self, resume: Resume, *, releasing: bool = False) -> None:
        """Store the changes since the last call, all or nothing. `releasing`: records follow."""
        state, output = resume.state, resume.output
        self._releases.count += releasing
        progress = {
            "position": resume.position,
            "watermark": resume.watermark,
            "output": {"digests": output.digests, "undigested": output.undigested},
            "counts": state.counts.to_dict(),
            "closed_until": state.closed_until,
            "released": state.released,
            "published": sorted(state.published),
            "releases": msgspec.to_builtins(self._releases),
            "salt": state.people.salt.hex() if state.people else None,
        }
        with explained(self._path):
            with self._db as db:
                db.execute(
                    "REPLACE INTO run VALUES (1, ?, ?)",
                    (json.dumps(self._identity), json.dumps(progress)),
                )
                self._save_sums(state)
                self._memory.save(state.memory)
                forgot = state.people is not None and save_people(db, state.people)
                db.execute("DELETE FROM outbox")
                lines = ((released.line, released.summary_line) for released in output.pending)
                db.executemany("INSERT INTO outbox VALUES (?, ?)", lines)
            if forgot:
                self._empty_log()
            if releasing or not (self._folder / RELEASES).exists():
                replace_file(self._folder / RELEASES, msgspec.json.encode(self._releases))

    def close(self) -> None:
        self._db.close()

    def _save_sums(self, state: RunState) -> None:
        for window, key in state.changed_sums:
            if summary := state.sums.get(window, {}).get(key):
                row = (*window, json.dumps(key), json.dumps(summary_to_dict(summary)))
                self._db.execute("REPLACE INTO sums VALUES (?, ?, ?, ?)", row)
            else:
                self._db.execute(
                    "DELETE FROM sums WHERE window_end = ? AND key = ?",
                    (window.end, json.dumps(key)),
                )

    def _empty_log(self) -> None:
        self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _upgrade(self, db: sqlite3.Connection, version: int) -> None:
        progress = self._progress(db)
        if version == 1:
            # It had no models, and kept all people in one table.
            people = db.execute("SELECT span_end, pseudonym, spent FROM people").fetchall()
            write_people(db, {(end, pseudonym): spent for end, pseudonym, spent in people})
            db.execute("DROP TABLE people")
            db.execute("ALTER TABLE histories ADD COLUMN trail BLOB")
        for statement in _TABLES.split(";"):
            db.execute(statement)
        if progress:
            # These formats did not record what was published, so any open window may have been.
            ends = {end for (end,) in db.execute("SELECT window_end FROM sums")}
            ends |= {end for (end, _), _ in load_people(db)}
            output = self._identity["protocol"], progress["closed_until"]
            progress = {"released": 0, **progress, "published": sorted(ends), "releases": {}}
            progress["output"] = {"undigested": output if progress.pop("has_output") else None}
            db.execute("UPDATE run SET progress = ?", (json.dumps(progress),))

    def _progress(self, db: sqlite3.Connection) -> dict[str, Any] | None:
        """Of the last checkpoint, which must be of this run."""
        run = db.execute("SELECT identity, progress FROM run").fetchone()
        if run is None:
            return None
        self._check_identity(json.loads(run[0]))
        return dict(json.loads(run[1]))

    def _resume(self, progress: dict[str, Any]) -> Resume:
        job = self._job
        self._releases = _Releases(**progress["releases"])
        state = RunState(
            memory=self._memory.load(),
            counts=Counts.from_dict(progress["counts"]),
            closed_until=progress["closed_until"],
            released=progress["released"],
            published=set(progress["published"]),
        )
        if progress["salt"]:
            state.people = job.person_limit(bytes.fromhex(progress["salt"]), live=True)
        for end, start, key, summary in self._db.execute("SELECT * FROM sums"):
            sums = summary_from_dict(job.protocol, json.loads(summary))
            state.sums.setdefault(Window(end, start), {})[json.loads(key)] = sums
        rows = self._db.execute("SELECT * FROM outbox ORDER BY rowid")
        outbox = [Released(json.loads(line), line, summary) for line, summary in rows]
        output = OutputHistory(outbox, **progress["output"])
        return Resume(state, progress["position"], progress["watermark"], output)

    def _check_releases(self) -> None:
        """A database that is behind what was released would randomise those events again."""
        try:
            known = msgspec.json.decode((self._folder / RELEASES).read_bytes(), type=_Releases)
        except (FileNotFoundError, msgspec.DecodeError):
            return  # It is not synced, so a power cut may have emptied it.
        if known.state != self._releases.state or known.count > self._releases.count:
            raise StreamLDPError(
                f"{self._path} is missing, older than the last results, or another run's, so sums "
                "would be lost and events randomised again. Restore it with its -wal file. To "
                f"accept that and go on, delete {self._folder / RELEASES}."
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
