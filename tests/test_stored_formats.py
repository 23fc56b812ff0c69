"""Summaries and state folders written by earlier releases still open."""

import signal
import sqlite3
from contextlib import closing

import pytest

from tests.command import ROOT, START, LiveRun, records

GOLDEN = ROOT / "tests" / "golden"

# The run whose state is golden, and what it had read.
STATE_OPTIONS = ["--follow", "--protocol", GOLDEN / "protocol-1-cells.json", "--window", "10s"]
STATE_OPTIONS += ["--time", "time", "--value", "value", "--key", "key", "--user", "user"]
STATE_OPTIONS += ["--cumulative"]
FIRST_ROWS = (
    f"time;key;user;value\n{START + 1};eu;a;1,5\n{START + 2};eu;b;\n{START + 16};eu;a;2,5\n"
)


@pytest.mark.parametrize("kind", ["cells", "laplace", "paper"])
def test_summaries_of_format_1(kind, tmp_path):
    golden = GOLDEN / f"summaries-1-{kind}.jsonl"
    protocol = ["--protocol", GOLDEN / f"protocol-1-{kind}.json", "--window", "1d"]
    fresh = records("aggregate", GOLDEN / f"reports-1-{kind}.jsonl", *protocol, "--out", tmp_path)
    assert (tmp_path / "summaries.jsonl").read_text() == golden.read_text()
    assert [r["points"] for r in records("merge", golden)] == [r["points"] for r in fresh]


def test_a_state_of_format_1_continues(tmp_path):
    log = tmp_path / "events.csv"
    later = [(3, "c"), (17, "a"), (18, "b"), (26, "a")]
    log.write_text(FIRST_ROWS + "".join(f"{START + s};eu;{user};3,5\n" for s, user in later))
    dump = (GOLDEN / "state-1.sql").read_text()
    dump = dump.replace("{folder}", str(tmp_path)).replace("{inode}", str(log.stat().st_ino))
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as database:
        database.executescript(dump)
    with LiveRun("run", log, *STATE_OPTIONS, "--state", tmp_path) as run:
        record = run.next_where(window_end="2026-01-01T00:00:20Z")
        assert run.end(signal.SIGTERM) == 0
    assert (record["window_start"], record["n"]) == ("2026-01-01T00:00:00Z", 3)
    assert record["change"] is not None
    assert "4 used, 1 rejected, 1 late, 1 left out" in run.stderr
