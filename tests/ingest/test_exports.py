"""The options for logs and exports, through the command."""

import pytest

from tests.command import invoke, parse_lines, records

SETTINGS = ["--alpha", 8, "--range", 40, 400]


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "input").write_text(text)
        return tmp_path / "input"

    return write


def test_two_keys_and_a_time_in_two_columns(written):
    path = written(
        "Date,Time,ms,region,device\n03/14/2026,09:10:00,50,eu,pc\n03/14/2026,09:20:00,50,eu,phone\n"
        "03/14/2026,17:40:00,50,us,pc\n03/14/2026,17:50:00,50,us,phone\n"
    )
    columns = [
        "--value",
        "ms",
        "--time",
        "Date",
        "--time",
        "Time",
        "--key",
        "region",
        "--key",
        "device",
        "--window",
        "1h",
    ]
    found = records("run", path, *columns, *SETTINGS)
    assert [(record["window_start"][11:16], record["key"]) for record in found] == [
        ("09:00", "eu|pc"),
        ("09:00", "eu|phone"),
        ("17:00", "us|pc"),
        ("17:00", "us|phone"),
    ]


def test_readings_off_the_scale_count_as_outside_the_range(written):
    path = written("glucose\n" + "Low\nHigh\n90\n120\n150\n-1\n" * 4000)
    words = ["--below", "Low", "--above", "High", "--missing", "-1"]
    (record,) = records("run", path, "--value", "glucose", *words, *SETTINGS)
    assert record["n"] == 20_000
    # At this α each share has a standard deviation of about 0.005, so this allows eight.
    assert [record[side]["value"] for side in ("below", "above")] == pytest.approx(
        [0.2, 0.2], abs=0.04
    )


def test_a_remark_reaches_the_terminal_and_no_file(written, tmp_path):
    path, out = written("glucose\nLow\n90.5\n120.5\n150,5\n"), tmp_path / "out"
    result = invoke("run", path, "--value", "glucose", *SETTINGS, "--out", out, "--format", "jsonl")
    assert parse_lines(result.stdout)[0]["n"] == 3
    published = "".join(file.read_text() for file in out.iterdir() if file.is_file())
    for remark in ("--below and --above", "both decimal marks"):
        assert remark in " ".join(result.stderr.split())
        assert remark not in published
