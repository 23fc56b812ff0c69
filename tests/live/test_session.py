"""Windows, checkpoints and releases, driven poll by poll."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from streamldp import Protocol, StreamLDPError
from streamldp._core.batch import Labels
from streamldp._core.times import HOUR, SECOND, parse_time
from streamldp._device.protocol import randomise
from streamldp._ingest.cap import Cap
from streamldp._ingest.schema import EventSchema, ReadOptions
from streamldp._live import session as session_module
from streamldp._live.checkpoint import DATABASE, Checkpoints, Resume
from streamldp._live.people_store import load_people
from streamldp._live.session import Session, Timing
from streamldp._pipeline.job import Job
from streamldp._sums.accumulator import Limits
from streamldp._sums.reports import Reports
from streamldp._sums.source import Poll
from streamldp._sums.windows import Windowing

PROTOCOL = Protocol.cells(alpha=1, range=(0, 100), granularity=10)
JOB = Job(PROTOCOL, EventSchema("value", "time"), ReadOptions(), Windowing.parse("10s"))


def labels(text):
    return text and Labels(np.arange(len(text)), list(text))


class Run:
    def __init__(self, job=JOB, state=None, every=None, settings=None):
        self.job, self.records, self.notices, self.broken = job, [], [], False
        self.checkpoints = state and Checkpoints(state, job, settings or {})
        try:
            self.resume = self.checkpoints.load() if state else Resume.fresh(job)
            self.open()
        except StreamLDPError:
            self.checkpoints.close()
            raise
        self.counts = self.resume.state.counts
        timing = Timing(2 * SECOND, HOUR, every)
        self.session = Session(job, timing, self.resume, self.checkpoints, self, lambda: False)
        self.session.start()

    def open(self):
        """A place for a sink that needs the state."""

    def feed(self, *seconds, keys=None, users=None, ended=False):
        """The (window end, n, final) of what is released."""
        reports = randomise(self.job.protocol, np.full(len(seconds), 50.0))
        batch = Reports(reports, np.array(seconds, np.int64) * SECOND, labels(keys), labels(users))
        before = len(self.records)
        self.session.take(Poll({"p": False}, [("p", batch)], list(seconds), ended))
        return [brief(record) for record in self.records[before:]]

    def restart(self, state):
        self.checkpoints.close()
        return Run(self.job, state)

    def publish(self, windows, counts):
        if self.broken:
            raise OSError
        self.records += [window.record for window in windows]

    def status(self, *_):
        pass

    def notice(self, message):
        self.notices.append(message)


def brief(record):
    return parse_time(record["window_end"]) // SECOND, record["n"], record["final"]


def test_a_window_waits_out_the_allowance_and_then_rows_are_late():
    run = Run()
    assert run.feed(1, 11) == run.feed(9) == []
    assert run.feed(12) == [(10, 2, True)]
    assert run.feed(8, 13, ended=True) == [(20, 3, True)]
    assert (run.counts.used, run.counts.late) == (5, 1)
    assert "--lateness" in run.notices[0]


def test_a_row_that_misses_one_sliding_window_is_late_and_counts_in_the_others():
    run = Run(replace(JOB, windowing=Windowing.parse("10s", "5s")))
    assert run.feed(7, 12) == [(10, 1, True)]
    assert run.feed(1, 8, ended=True) == [(15, 3, True), (20, 1, True)]
    assert (run.counts.used, run.counts.late) == (2, 2)


def test_provisional_records_come_only_for_changed_windows():
    run = Run(every=0)
    assert run.feed(1, 11) == [(10, 1, False), (20, 1, False)]
    assert run.feed() == []
    assert run.feed(12) == [(10, 1, True), (20, 2, False)]


def test_provisional_running_totals_count_each_row_once():
    run = Run(replace(JOB, cumulative=True), every=0)
    assert run.feed(1, 11) == [(10, 1, False), (20, 2, False)]
    assert run.feed(11) == [(20, 3, False)]
    assert run.feed(ended=True) == [(10, 1, True), (20, 3, True)]


def test_a_stop_without_state_reports_open_windows_or_says_what_it_could_not(monkeypatch):
    monkeypatch.setattr(session_module, "_STOP_SECONDS", 0)
    run = Run()
    run.feed(1, 1, 2, keys="abb")
    run.session.stop()
    assert [brief(record) for record in run.records] == [(10, 1, False)]
    assert "1 open windows with 2 rows" in run.notices[0]


@pytest.mark.parametrize(
    ("limits", "remedy"), [(Limits(keys=2), "--max-keys"), (Limits(windows=2), "--max-windows")]
)
def test_limits_count_what_is_open(limits, remedy):
    run = Run(replace(JOB, limits=limits))
    for step, key in enumerate("abcdef"):
        run.feed(10 * step + 5, keys=key)
    assert len(run.resume.state.memory.keys) <= limits.keys + 1
    with pytest.raises(StreamLDPError, match=remedy):
        run.feed(56, 56, keys="xy")


def test_a_restart_keeps_sums_position_totals_history_and_caps(tmp_path):
    run = Run(replace(JOB, cumulative=True, cap=Cap(1)), tmp_path)
    assert run.feed(1, 2, 15, users="aba") == [(10, 2, True)]
    run.session.stop()
    run = run.restart(tmp_path)
    assert (run.records, run.resume.position) == ([], [1, 2, 15])
    assert run.feed(3, 16, 17, users="cab", ended=True) == [(20, 4, True)]
    assert run.records[0]["change"] is not None
    assert (run.counts.used, run.counts.late, run.counts.rejected) == (4, 1, 1)


def test_a_record_that_was_saved_but_not_written_is_written_on_restart(tmp_path):
    run = Run(state=tmp_path)
    run.broken = True
    with pytest.raises(OSError):
        run.feed(1, 15)
    assert run.restart(tmp_path).records == [run.resume.output.pending[0].record]


@pytest.mark.parametrize("every", [None, 0])
def test_nothing_is_released_unless_it_was_saved(tmp_path, every):
    run = Run(state=tmp_path, every=every)
    run.checkpoints._db.execute("PRAGMA query_only = ON")
    with pytest.raises(StreamLDPError, match="Cannot use the state"):
        run.feed(1, 15)
    assert run.records == []


def test_a_state_in_use_or_of_another_run_is_refused(tmp_path):
    run = Run(state=tmp_path, settings={"--window": 1})
    run.session.stop()
    with pytest.raises(StreamLDPError, match="in use"):
        Run(state=tmp_path)
    run.checkpoints.close()
    with pytest.raises(StreamLDPError, match="another protocol"):
        Run(replace(JOB, protocol=Protocol.cells(alpha=2, range=(0, 100))), tmp_path)
    with pytest.raises(StreamLDPError, match="different --window"):
        Run(state=tmp_path, settings={"--window": 2})
    assert Protocol.load(tmp_path / "protocol.json") == PROTOCOL


def test_a_newer_or_damaged_state_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / DATABASE)) as database:
        database.execute("PRAGMA user_version = 4")
    with pytest.raises(StreamLDPError, match="Upgrade"):
        Run(state=tmp_path)
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / DATABASE).write_text("not a database" * 100)
    with pytest.raises(StreamLDPError, match="Cannot use the state"):
        Run(state=tmp_path / "other")


def test_rows_after_the_end_of_an_input_without_times_are_late(tmp_path):
    run = Run(replace(JOB, windowing=None), tmp_path)
    poll = Poll({"p": False}, [("p", Reports(randomise(PROTOCOL, np.zeros(3))))], ended=True)
    run.session.take(poll)
    run = run.restart(tmp_path)
    run.session.take(poll)
    assert (run.counts.used, run.counts.late) == (3, 3)


def test_a_window_that_was_going_out_in_parts_continues_after_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(session_module, "_BURST_SECONDS", 0)
    run = Run(state=tmp_path)
    run.session._stopping = lambda: len(run.records) >= 2
    run.feed(1, 1, 1, 15, keys="abcd")
    run.session.stop()
    again = run.restart(tmp_path)
    again.feed(2, 15, keys="cd")
    assert [record["key"] for record in run.records + again.records] == ["a", "b", "c"]
    assert (again.records[0]["n"], again.counts.late) == (1, 1)


@pytest.mark.parametrize("pick", ["first", "random"])
def test_the_pseudonyms_of_closed_windows_are_gone_from_every_file(tmp_path, pick):
    job = replace(JOB, cap=Cap(1, pick))
    run = Run(job, tmp_path)
    people = [f"person {number}" for number in range(2_000)]
    for part in range(4):
        run.feed(*[1] * 500, users=people[part::4])
        run.session.stop()
    pseudonyms = [name for (_, name), _ in load_people(run.checkpoints._db)]

    def traces():
        content = b"".join(path.read_bytes() for path in tmp_path.iterdir())
        return sum(name in content for name in pseudonyms)

    assert traces() == 2_000
    assert run.feed(15, users=["someone else"]) == [(10, 2_000, True)]
    assert traces() == 0


def test_random_rows_wait_for_the_end_of_their_window_across_a_restart(tmp_path):
    run = Run(replace(JOB, cap=Cap(2, "random")), tmp_path)
    run.feed(1, 2, 3, users="aab")
    run.session.stop()
    run = run.restart(tmp_path)
    assert run.feed(4, 5, 15, users="aba") == [(10, 4, True)]
    assert run.feed(6, ended=True, users="c") == [(20, 1, True)]
    assert (run.counts.used, run.counts.rejected, run.counts.late) == (5, 1, 1)
    assert run.records[0]["rows"] == "random"


def test_the_cap_holds_for_rows_that_only_later_sliding_windows_take():
    run = Run(replace(JOB, windowing=Windowing.parse("10s", "5s"), cap=Cap(1)))
    assert run.feed(7, 12, users="ab") == [(10, 1, True)]
    assert run.feed(8, users="a", ended=True) == [(15, 2, True), (20, 1, True)]
