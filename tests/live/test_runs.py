"""Whole processes on standard input and followed files."""

import json
import resource
import signal

import pytest

from streamldp import Client, Protocol
from tests.command import START, LiveRun, invoke, spawn, wait_until
from tests.live.crashes import check_exactly_once

OPTIONS = ["--time", "time", "--value", "value", "--window", "10s", "--alpha", 1, "--range", 0, 100]


def rows(*seconds):
    return "".join(f"{START + second},42.5\n" for second in seconds)


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text("time,value\n" + rows(1, 2, 3))
    return path


def append(path, text):
    with open(path, "a") as file:
        file.write(text)


def test_standard_input_reports_while_it_is_open():
    with LiveRun("run", "-", *OPTIONS) as run:
        run.write("time,value\n" + rows(1, 2, 16))
        assert run.next_where(final=True)["n"] == 2
        run.write(rows(3) + "x,y\n")
        assert run.end() == 0
        assert [(r["n"], r["final"]) for r in run.rest()] == [(1, True)]
    assert "3 used, 1 rejected, 1 late" in run.stderr


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_followed_file_reports_and_a_stop_emits_the_open_window(log, stop):
    with LiveRun("run", log, "--follow", *OPTIONS) as run:
        append(log, rows(16))
        assert run.next_where(final=True)["n"] == 3
        assert run.end(stop) == 0
        assert [(r["n"], r["final"]) for r in run.rest()] == [(1, False)]


def test_a_quiet_source_closes_its_window(log):
    with LiveRun("run", log, "--follow", *OPTIONS, "--idle", "200ms") as run:
        assert run.next_where(final=True)["n"] == 3


def test_the_same_reports_give_identical_files_live_and_from_a_file(tmp_path, protocol_file):
    client = Client(Protocol.load(protocol_file))
    reports = [client.privatise(i % 90, START + i // 50, "ab"[i % 2]) for i in range(5_000)]
    (tmp_path / "reports.jsonl").write_text(text := "".join(json.dumps(r) + "\n" for r in reports))
    options = ["--protocol", protocol_file, "--window", "20s", "--slide", "10s", "--out"]
    invoke("aggregate", tmp_path / "reports.jsonl", *options, tmp_path / "file")
    with LiveRun("aggregate", "-", *options, tmp_path / "live") as run:
        run.write(text[: len(text) // 2])
        run.next_record()
        run.write(text[len(text) // 2 :])
        assert run.end() == 0
    for name in ("summaries.jsonl", "estimates.jsonl", "estimates.csv", "totals.json"):
        assert (tmp_path / "live" / name).read_text() == (tmp_path / "file" / name).read_text()


def test_twenty_kills_leave_every_window_exactly_once(tmp_path):
    log = tmp_path / "events.csv"
    log.write_text("time,key,value\n")

    def write_rows(events):
        append(log, "".join("{time},{key},{value:.3f}\n".format(**event) for event in events))

    check_exactly_once([log, "--follow"], write_rows, tmp_path)


@pytest.mark.parametrize("option", ["--state", "--out"])
def test_a_full_disk_ends_the_run_with_an_error(log, tmp_path, option):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    append(log, rows(*range(4, 400)))
    arguments = ["run", log, "--follow", *OPTIONS, option, tmp_path / "folder"]
    result = spawn(*arguments, preexec_fn=limit_file_size)
    assert result.returncode == 1
    assert "space" in result.stderr
    assert "Traceback" not in result.stderr


def test_a_failing_source_ends_the_run_with_an_error_and_keeps_its_rows(log):
    with LiveRun("run", log, "--follow", *OPTIONS, "--every", "0s") as run:
        run.next_where(n=3)
        log.unlink()
        log.mkdir()
        wait_until(lambda: run.process.poll() is not None)
        assert run.end() == 1
        assert [(r["n"], r["final"]) for r in run.rest()] == [(3, False)]
    assert "not a plain file" in run.stderr
