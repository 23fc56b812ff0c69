"""What a restart makes of --out and --state after someone, or something, has been at them."""

import json
import shutil
import sqlite3
from collections import Counter
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from streamldp import Protocol, StreamLDPError
from streamldp._core.counts import Counts
from streamldp._core.times import DAY, SECOND
from streamldp._ingest.cap import Cap
from streamldp._live.checkpoint import DATABASE, RELEASES, Checkpoints
from streamldp._publish.folder.files import OutputFolder
from streamldp._sums.reports import ReportSchema
from tests.command import ROOT, START, invoke, spawn
from tests.live.test_session import JOB, PROTOCOL, Run

YEAR = 365 * DAY // SECOND
OPTIONS = ["--time", "time", "--value", "value", "--alpha", 1, "--range", 0, 100, "--points", 0]


class RunWithFolder(Run):
    def __init__(self, job, state, out):
        self._out, self.folder = out, None
        super().__init__(job, state)

    def open(self):
        self.folder = OutputFolder(
            self._out, live=True, resume=self.resume.output, notice=self.notice
        )

    def publish(self, windows, counts):
        super().publish(windows, counts)
        self.folder.write(windows, counts)


@contextmanager
def running(base, job=JOB):
    run = RunWithFolder(job, base / "state", base / "out")
    with closing(run.checkpoints), run.folder:
        yield run
        run.session.stop()


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def all_sums(base):
    return sorted(line for path in base.rglob("summaries*") for line in lines(path))


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """Two runs with the same settings. Each closed three windows, and has a fourth open."""
    bases = tmp_path_factory.mktemp("own"), tmp_path_factory.mktemp("other")
    for rows, base in enumerate(bases, 20):
        with running(base) as run:
            run.feed(*np.repeat([1, 11, 21, 35], rows).tolist())
    return bases


def missing(path, other):
    path.unlink()


def moved(path, other):
    path.rename(path.with_name(path.name + ".1"))


def emptied(path, other):
    path.write_bytes(b"")


def cut_short(path, other):
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 5])


def cut_at_a_line(path, other):
    path.write_bytes(path.read_bytes().partition(b"\n")[0] + b"\n")


def foreign(path, other):
    shutil.copy(other, path)


OUT = ["summaries.jsonl", "estimates.jsonl", "estimates.csv", "totals.json", "report.html"]
FILES = [f"out/{name}" for name in OUT]
FILES += [f"state/{name}" for name in (DATABASE, RELEASES, "protocol.json")]


@pytest.mark.parametrize("harm", [missing, moved, emptied, cut_short, cut_at_a_line, foreign])
@pytest.mark.parametrize("name", FILES)
def test_a_restart_goes_on_or_refuses_and_never_destroys_sums(stopped, tmp_path, name, harm):
    own, other = stopped
    shutil.copytree(own, tmp_path, dirs_exist_ok=True)
    harm(tmp_path / name, other / name)
    before = all_sums(tmp_path)
    is_refused = (
        (name.endswith(".jsonl") and harm in (cut_short, cut_at_a_line, foreign))
        or name.endswith(DATABASE)
        or (name.endswith(RELEASES) and harm is foreign)
    )
    if is_refused:
        with pytest.raises(StreamLDPError, match=f"{name.split('/')[1]}.*|.*[Rr]estore"):
            RunWithFolder(JOB, tmp_path / "state", tmp_path / "out")
        assert all_sums(tmp_path) == before
        return
    with running(tmp_path) as run:
        assert run.feed(45) == [(40, 20, True)]
    new = lines(tmp_path / "out" / "summaries.jsonl")[-1]
    assert sum(json.loads(new)["sums"]) == 20
    assert all_sums(tmp_path) == sorted([*before, new])
    kept = 1 if name == "out/estimates.jsonl" else 4
    assert len(lines(tmp_path / "out" / "estimates.jsonl")) == kept


def test_a_rotated_file_is_remarked_on(stopped, tmp_path):
    with running(tmp_path) as run:
        run.feed(1, 15)
    moved(tmp_path / "out" / "estimates.jsonl", None)
    with running(tmp_path) as run:
        assert "estimates.jsonl was moved or emptied" in run.notices[0]


def test_a_database_that_lost_its_log_is_refused(tmp_path):
    run = Run(state=tmp_path / "live")
    run.session.stop()
    run = run.restart(tmp_path / "live")
    run.feed(1, 15)
    shutil.copytree(tmp_path / "live", tmp_path / "copy", ignore=lambda *_: [f"{DATABASE}-wal"])
    with pytest.raises(StreamLDPError, match="older than the last results"):
        Run(state=tmp_path / "copy")
    (tmp_path / "copy" / RELEASES).unlink()
    assert Run(state=tmp_path / "copy").counts.used == 0


def test_a_log_without_its_database_is_left_alone(tmp_path):
    run = Run(state=tmp_path / "live")
    run.feed(1, 15)
    only_log = shutil.copytree(
        tmp_path / "live", tmp_path / "copy", ignore=lambda *_: [DATABASE, RELEASES]
    )
    log = (only_log / f"{DATABASE}-wal").read_bytes()
    with pytest.raises(StreamLDPError, match="but its log"):
        Checkpoints(only_log, JOB, {})
    assert (only_log / f"{DATABASE}-wal").read_bytes() == log


def file_run(folder, *days, window="1d"):
    rows = "".join(f"{START + day * DAY // SECOND + 60},5\n" for day in days)
    (folder / "events.csv").write_text("time,value\n" + rows * 20)
    arguments = [
        folder / "events.csv",
        *OPTIONS,
        "--window",
        window,
        "--time-format=s",
        "--out",
        folder / "out",
    ]
    return invoke("run", *arguments)


def test_another_run_sets_the_sums_aside_and_the_state_then_refuses_the_folder(stopped, tmp_path):
    shutil.copytree(stopped[0], tmp_path, dirs_exist_ok=True)
    own = lines(tmp_path / "out" / "summaries.jsonl")
    assert "summaries-1.jsonl" in file_run(tmp_path, -30_000, 0).stderr
    assert lines(tmp_path / "out" / "summaries-1.jsonl") == own
    with pytest.raises(StreamLDPError, match="another run's"):
        RunWithFolder(JOB, tmp_path / "state", tmp_path / "out")


def test_a_file_run_replaces_only_the_sums_of_a_period_that_it_covers(tmp_path):
    file_run(tmp_path, 0, 1)
    file_run(tmp_path, 0, 1, window="1h")
    file_run(tmp_path, 0, 1, 2)
    assert len(all_sums(tmp_path)) == 3
    file_run(tmp_path, 3)
    assert len(all_sums(tmp_path)) == 4


def test_a_folder_without_records_keeps_its_sums_from_a_run_without_windows(stopped, tmp_path):
    shutil.copytree(stopped[0], tmp_path, dirs_exist_ok=True)
    (tmp_path / "out" / "estimates.jsonl").unlink()
    with OutputFolder(tmp_path / "out", live=True) as folder:
        folder.write([], Counts(used=1))
    assert all_sums(tmp_path) == all_sums(stopped[0])


def test_a_window_that_was_ever_provisional_claims_no_readers_epsilon(tmp_path):
    run = Run(replace(JOB, provisional=True), tmp_path, every=0)
    assert run.feed(*[1] * 5_000) == [(10, 5_000, False)]
    run.checkpoints.close()
    run = Run(state=tmp_path)
    assert run.feed(1, *[11] * 5_000, 25) == [(10, 5_001, True), (20, 5_000, True)]
    assert ["reader_privacy" in record for record in run.records] == [False, True]
    assert "ε" not in run.records[0]["privacy"]


def test_the_open_windows_of_an_older_state_may_have_been_published(tmp_path):
    from tests.test_stored_formats import JOB_2

    with closing(sqlite3.connect(tmp_path / DATABASE)) as database:
        database.executescript((ROOT / "tests" / "golden" / "state-2.sql").read_text())
    run = Run(JOB_2, tmp_path)
    people = [f"person {number}" for number in range(10_000)]
    run.feed(*[36] * 5_000, *[46] * 5_000, keys="a" * 10_000, users=people, ended=True)
    assert ["reader_privacy" in record for record in run.records] == [False, True]


REPORTS = replace(JOB, schema=ReportSchema(PROTOCOL, timed=True))


@pytest.mark.parametrize("job", [JOB, REPORTS, replace(JOB, cap=Cap(1, "random"))])
@pytest.mark.parametrize("ahead", [4 * 3_600, 3 * YEAR, 500 * YEAR])
def test_the_end_of_input_closes_no_window_on_the_word_of_one_row(tmp_path, job, ahead):
    users = "abcd" if job.cap else None
    run = Run(job, tmp_path)
    records = run.feed(1, 2, 11, ahead, users=users, ended=True)
    assert [each for each in records if each[2]] == [(10, 2, True), (20, 1, True)]
    assert "stay open" in run.notices[-1]
    run.session.stop()
    run = run.restart(tmp_path)
    assert (30, 4, True) in run.feed(21, 22, 23, 24, users=users, ended=True)
    assert (run.counts.used, run.counts.late) == (8, 0)


@pytest.mark.parametrize("job", [JOB, REPORTS])
def test_the_end_of_input_believes_a_gap_with_enough_rows_beyond_it(tmp_path, job):
    run = Run(job, tmp_path)
    records = run.feed(*[1] * 20, *[YEAR + 1] * 8, ended=True)
    assert records == [(10, 20, True), (YEAR + 10, 8, True)]


def test_standard_input_goes_on_after_a_row_dated_years_ahead(tmp_path):
    def piped(*seconds):
        text = "time,value\n" + "".join(f"{START + second},5\n" for second in seconds)
        return spawn("run", "-", *OPTIONS, "--window", "10s", "--state", tmp_path, input=text)

    piped(1, 2, 30 * YEAR)
    assert "5 used, 0 rejected, 0 late" in piped(11, 12).stderr


SAMPLED = replace(
    JOB,
    protocol=Protocol.cells(alpha=1, range=(0, 100), per="30s", one_in=3),
    schema=replace(JOB.schema, user="user"),
)


def test_a_person_reports_once_a_period_across_restarts_and_ends_of_input(tmp_path):
    people = [f"person {number}" for number in range(50)]
    run, reported = Run(SAMPLED, tmp_path), Counter()
    for second in (1, 11, 21, 31, 41, 51):
        for end, n, _ in run.feed(*[second] * 100, users=people * 2, ended=True):
            reported[(end - 1) // 30] += n
        run.session.stop()
        run = run.restart(tmp_path)
    assert reported == {0: 50, 1: 50}
    assert (run.counts.rows, run.counts.used, run.notices) == (600, 100, [])


def test_sampling_without_a_state_warns_of_restarts():
    assert "Give --state" in Run(SAMPLED).notices[0]
