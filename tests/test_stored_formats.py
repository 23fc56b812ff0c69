"""Summaries and state folders written by earlier releases still open."""

import json
import shutil
import signal
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from streamldp import Protocol
from streamldp._device.cells import Cells
from streamldp._device.protocol import domain_of
from streamldp._ingest.cap import Cap
from streamldp._sums.record_lines import parse_record
from tests.command import ROOT, START, LiveRun, records, spawn
from tests.live.test_session import JOB, Run

GOLDEN = ROOT / "tests" / "golden"

COMPARISON = [
    "compare",
    GOLDEN / "summaries-1-cells.jsonl",
    "--key",
    "",
    "--key",
    "eu",
    "--points",
    2,
]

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


# The live job whose state is golden. It saw three windows of two keys, and one row of a fourth.
JOB_2 = replace(JOB, protocol=Protocol.load(GOLDEN / "protocol-1-cells.json"), cap=Cap(1, "random"))


def test_a_state_of_format_2_continues(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as database:
        database.executescript((GOLDEN / "state-2.sql").read_text())
    run = Run(JOB_2, tmp_path)
    assert run.resume.state.memory.keys["a"].monitor.drift.blocks.starts == (0, 10**7, 2 * 10**7)
    assert run.feed(36, 37, keys="aa", users=["last", "new"], ended=True) == [(40, 2, True)]
    assert run.records[0]["change"] is not None and run.records[0]["borrowed"] > 0
    assert (run.counts.used, run.counts.rejected) == (1_202, 1)


# It saw three windows of one key, and one row of a fourth, which it published as provisional.
JOB_3 = replace(
    JOB,
    protocol=Protocol.cells(alpha=1, range=(0, 100), thresholds=[60], per="1h", one_in=1),
    schema=replace(JOB.schema, user="user"),
)


def test_a_state_of_format_3_continues(tmp_path):
    shutil.copy(GOLDEN / "releases-1.json", tmp_path / "releases.json")
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as database:
        database.executescript((GOLDEN / "state-3.sql").read_text())
    run = Run(JOB_3, tmp_path)
    assert run.resume.state.published == {4 * 10**7}
    assert run.feed(36, 37, keys="aa", users=["last", "new"], ended=True) == [(40, 2, True)]
    assert run.records[0]["change"] is not None and run.records[0]["borrowed"] > 0
    assert (run.counts.used, run.counts.rows) == (302, 303)


def test_a_comparison_keeps_the_fields_of_format_1():
    golden = json.loads((GOLDEN / "comparison-1.json").read_text())
    (fresh,) = records(*COMPARISON)
    for old, new in [(golden, fresh), (golden["a"], fresh["a"]), (golden["mean"], fresh["mean"])]:
        assert old.keys() - {"mark"} <= new.keys()
    assert (fresh["format"], fresh["b"]["record"]["n"]) == (1, golden["b"]["record"]["n"])
    assert parse_record(json.dumps(golden["b"]["record"]).encode())["n"] > 0


def test_a_state_keeps_the_channel_that_its_options_first_led_to(tmp_path):
    ratings = Protocol.cells(alpha=2, range=(1, 5), resolution=1)
    earlier = Protocol(2.0, domain_of(ratings), Cells.design(2.0, 100_000), 60)
    assert earlier.fingerprint == "671391e3515510f5" != ratings.fingerprint
    earlier.save(tmp_path / "protocol.json")
    options = ["--value", "stars", "--alpha", 2, "--range", 1, 5, "--resolution", 1]
    result = spawn("run", "-", *options, "--state", tmp_path, "--format=jsonl", input="stars\n4\n")
    assert json.loads(result.stdout)["protocol"] == earlier.fingerprint
