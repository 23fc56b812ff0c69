import csv
import gzip
import math
import os
import signal
import subprocess
import sys
from collections import Counter

import pyarrow.csv
import pyarrow.parquet
import pytest

from streamldp import Protocol, StreamLDPError
from streamldp._cli.run import _designed
from streamldp._pipeline.settings import DesignSettings
from tests.command import COMMAND, FLIGHTS, ROOT, LiveRun, invoke, parse_lines, records, spawn

AIR_TIME = ["--time", "time_hour", "--value", "air_time", "--range", 0, 720, "--alpha", 1]
SPEND = ["--time", "time", "--value", "spend", "--window", "1d", "--alpha", 1, "--range", 0, 100]
INPUTS = ROOT / "tests" / "ingest" / "inputs"
SAMPLES = "bad-rows.csv clean.csv epoch-millis.jsonl semicolon-decimal-comma.csv utf16-tabs.txt"
CLEAN = INPUTS / "clean.csv"


@pytest.mark.parametrize("paper", [[], ["--paper"]])
def test_the_papers_method_accounts_for_every_flight(paper):
    options = ["--window", "30d", "--mechanism", "laplace", "--at", 130, "--explain", *paper]
    result = invoke("run", FLIGHTS, *AIR_TIME, *options, "--format", "jsonl")
    windows = parse_lines(result.stdout)
    assert "327,346 used, 9,430 rejected" in result.stderr
    assert sum(window["n"] for window in windows) == 327_346
    for window in windows:
        (point,) = window["points"]
        best = min(point["candidates"], key=lambda c: c["A"] + c["V"])
        assert point["raw"] * 720 == pytest.approx(best["sum_z"] / best["n"])
        assert point["tuning"] == pytest.approx(best["tuning"] * 720)


def test_keys_and_months_match_a_count_by_hand():
    with gzip.open(FLIGHTS, "rt") as file:
        flights = [row for row in csv.DictReader(file) if row["air_time"] not in ("", "NA")]
    truth = Counter((row["time_hour"][:7], row["origin"]) for row in flights)
    windows = records("run", FLIGHTS, *AIR_TIME, "--window", "1mo", "--key", "origin")
    assert [((w["window_start"][:7], w["key"]), w["n"]) for w in windows] == sorted(truth.items())


def test_a_cap_per_person_is_applied_and_stated():
    result = invoke("run", FLIGHTS, *AIR_TIME[2:], "--user", "tailnum", "--max-per-user", 2)
    with gzip.open(FLIGHTS, "rt") as file:
        planes = Counter(
            r["tailnum"] for r in csv.DictReader(file) if r["air_time"] not in ("", "NA")
        )
    assert f"{sum(min(2, n) for n in planes.values()):,} used" in result.stderr
    assert "at most 2 events" in " ".join(result.stdout.split())


@pytest.mark.parametrize(
    "path",
    [INPUTS / name for name in SAMPLES.split()],
    ids=lambda p: p.name,
)
def test_the_sample_files(path):
    windows = records("run", path, *SPEND)
    assert [(w["window_start"], w["n"]) for w in windows] == [
        ("2026-03-01T00:00:00Z", 2),
        ("2026-03-02T00:00:00Z", 3),
    ]


def test_parquet_and_csv_together_in_local_days(tmp_path):
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(CLEAN), tmp_path / "a.parquet")
    windows = records("run", tmp_path / "*.parquet", CLEAN, *SPEND, "--timezone", "Asia/Tokyo")
    assert [(w["window_start"], w["n"]) for w in windows] == [
        ("2026-02-28T15:00:00Z", 2),
        ("2026-03-01T15:00:00Z", 6),
        ("2026-03-02T15:00:00Z", 2),
    ]


def test_a_sentinel_date_does_not_stop_the_run(tmp_path):
    text = CLEAN.read_text() + "9999-12-31T00:00:00Z,1\n0001-01-01T00:00:00Z,1\n"
    (tmp_path / "a.csv").write_text(text)
    result = invoke("run", tmp_path / "a.csv", *SPEND, "--window", "1y", "--out", tmp_path / "out")
    assert "5 used, 2 rejected" in result.stderr


def test_the_record_has_the_promised_fields_and_out_keeps_the_same_lines(tmp_path):
    arguments = ["--value", "spend", "--epsilon", 0.5, "--range", 1, 100, "--scale", "log"]
    arguments += ["--at", "10,20", "--quantiles", "0.9", "--share", 5, 50, "--out", tmp_path]
    result = invoke("run", CLEAN, *arguments, "--format", "jsonl", "--runner", "DirectRunner")
    assert (tmp_path / "estimates.jsonl").read_text() == result.stdout
    (record,) = parse_lines(result.stdout)
    head = {"format": 1, "window_start": None, "key": None, "final": True, "n": 5, "alpha": 0.5}
    assert head.items() <= record.items()
    assert [p["t"] for p in record["points"]] == [10, 20]
    for point in record["points"]:
        assert 0 <= point["lower"] <= point["density"] <= point["upper"] and math.isfinite(
            point["raw"]
        )
    assert (record["quantiles"][0]["q"], record["shares"][0]["to"]) == (0.9, 50)
    assert "little_information" in [warning["code"] for warning in record["warnings"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--alpha", 0], "above 0"),
        (["--alpha", "nan"], "finite"),
        (["--range", 5, 5], "range is empty"),
        (["--at", 101], "outside the range"),
        (["--at", 101, "--mechanism", "laplace"], "range"),
        (["--quantiles", 1], "between 0 and 1"),
        (["--share", 9, 3], "LO at most HI"),
        (["--mechanism", "cells", "--paper"], "--mechanism laplace"),
        (["--mechanism", "laplace", "--estimator", "smooth"], "cells"),
        (["--window", "1fortnight"], "--window"),
        (["--slide", "1h", "--cumulative"], "fixed windows"),
        (["--key", "spend"], "same column"),
        (["--max-per-user", 2], "--user"),
        (["--state", "x"], "--follow"),
        (["--season", "12h"], "spans several windows"),
        (["--total"], "Name their column with --key"),
        (["--protocol", "p.json"], "already fixes --alpha"),
        (["--windw", "1d"], "no option --windw"),
        (["--timezone", "Mars/Olympus"], "time zone"),
    ],
)
def test_mistakes_are_refused_before_the_input_is_opened(options, message):
    with pytest.raises(StreamLDPError, match=message):
        invoke("run", "no-such-file.csv", *SPEND, *options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("when,spend\n2026-03-01,1\n", [], "when"),
        ("time,spend\n2026-03-01,NaN\n", [], "No row"),
        ("time,spend\n", [], "no rows"),
        ("time,spend\n01/03/2026 09:00,1\n", [], "--date-order"),
        ("time,spend\n2026-03-01,1\n2026-03-02,1\n", ["--max-windows", 1], "--max-windows"),
        ("time,spend\n2026-03-01,1\n", ["--runner=Nonesuch"], "runner"),
    ],
)
def test_bad_input_ends_with_a_message_and_no_traceback(tmp_path, text, options, message):
    (tmp_path / "a.csv").write_text(text)
    result = spawn("run", tmp_path / "a.csv", *SPEND, *options)
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr and "WARNING" not in result.stderr


def test_help_loads_no_heavy_library():
    program = "import sys, streamldp._cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "pyarrow", "apache_beam"} & set(loaded)
    assert "aggregate" in spawn("--help").stdout


def test_an_interrupted_file_run_releases_nothing(tmp_path):
    os.mkfifo(tmp_path / "pipe.csv")
    with (
        LiveRun("run", tmp_path / "pipe.csv", *SPEND) as run,
        open(tmp_path / "pipe.csv", "w") as pipe,
    ):
        pipe.write(CLEAN.read_text())
        pipe.flush()
        assert run.end(signal.SIGTERM) == 130
    assert (run.rest(), run.stderr.strip()) == ([], "Interrupted.")


def test_hours_in_a_half_hour_zone_get_a_remark_or_follow_it(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("time,spend\n2026-03-14T09:10:00+05:30,5\n2026-03-14T09:50:00+05:30,5\n")
    run = ["run", path, *SPEND, "--window", "1h", "--format", "jsonl", "--timezone"]
    default = invoke(*run, "Asia/Kolkata")
    assert len(parse_lines(default.stdout)) == 2 and "--align local" in default.stderr
    local = invoke(*run, "Asia/Kolkata", "--align", "local")
    assert [r["window_start"] for r in parse_lines(local.stdout)] == ["2026-03-14T03:30:00Z"]
    for quiet in (
        local,
        invoke(*run, "Europe/Berlin"),
        invoke(*run, "Asia/Kolkata", "--align=utc"),
    ):
        assert "--align" not in quiet.stderr


@pytest.mark.parametrize("option", ["--season=1w", "--min-shift=10%", "--align=local"])
def test_what_needs_windows_is_refused_without_times(option):
    with pytest.raises(StreamLDPError, match=r"--time\.$"):
        invoke("run", CLEAN, *SPEND[2:4], *SPEND[6:], option)


def test_shares_may_have_open_ends():
    (record,) = records(
        "run", CLEAN, *SPEND[2:4], *SPEND[6:], "--share", "-inf", 80, "--share", 5, "inf"
    )
    assert [(share["from"], share["to"]) for share in record["shares"]] == [(None, 80), (5, None)]


def test_a_closed_pipe_ends_the_run_quietly():
    command = [*COMMAND, "run", CLEAN, *map(str, SPEND), "--format", "jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 1)


def test_a_designed_protocol_is_aimed_at_the_objectives_and_outlasts_them(tmp_path):
    def thresholds(*options):
        return records("run", CLEAN, *SPEND, "--points", 0, *options)[0].get("thresholds")

    asked = ["--objective", "p95 <= 80", "--objective", "p99 <= 100", "--objective", "mean <= 9"]
    assert (thresholds(), thresholds(*asked)) == (None, [80])
    assert thresholds(*asked, "--threshold", 50) == [50]
    Protocol.cells(alpha=1, range=(0, 100), thresholds=[80]).save(tmp_path / "protocol.json")
    options = {"objectives": ["p95 <= 60"], "at": None, "state": tmp_path}
    assert _designed(DesignSettings(1, (0, 100)), options).thresholds == (80,)
    assert _designed(DesignSettings(2, (0, 100)), options).thresholds == (60,)
