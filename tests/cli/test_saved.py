"""Rolling saved sums up, withholding tiny groups, and comparing keys and periods."""

import json
import shutil

import numpy as np
import pytest

import streamldp
from streamldp import Client, Protocol, StreamLDPError, Summary
from tests.command import START, invoke, records

PROTOCOL = Protocol.cells(alpha=4, range=(0, 100), expected_n=2_000)
DAY = 86_400
CENTRES = {"eu": 40, "us": 55}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Four days of two keys, of which the last two are 10 higher, and a tiny key."""
    folder, rng = tmp_path_factory.mktemp("saved"), np.random.default_rng(0)
    reports = Client(PROTOCOL).privatise_many([50] * 3, [START] * 3, ["tiny"] * 3)
    for day in range(4):
        for key, centre in CENTRES.items():
            values = rng.normal(centre + 10 * (day // 2), 8, 2_000)
            reports += Client(PROTOCOL).privatise_many(
                values, [START + day * DAY] * 2_000, [key] * 2_000
            )
    (folder / "reports.jsonl").write_text("".join(json.dumps(r) + "\n" for r in reports))
    PROTOCOL.save(folder / "protocol.json")
    invoke(*aggregate(folder, "1d"), "--out", folder / "days")
    invoke(*aggregate(folder, "2d"), "--slide", "1d", "--out", folder / "sliding")
    return folder


def aggregate(folder, window):
    files = folder / "reports.jsonl", "--protocol", folder / "protocol.json"
    return "aggregate", *files, "--window", window, "--points", 0


def test_a_roll_up_gives_the_records_of_the_longer_windows(saved):
    rolled = records("merge", saved / "days", "--window", "1w", "--points", 0)
    assert rolled == records(*aggregate(saved, "1w"))


def test_a_total_of_all_keys_and_windows(saved):
    assert [r["n"] for r in records("merge", saved / "days", "--total")] == [4_003, *[4_000] * 3]
    (record,) = records("merge", saved / "days", "--total", "--window", "all")
    assert (record["key"], record["n"], record["window_end"][:10]) == (None, 16_003, "2026-01-05")


def test_tiny_groups_are_withheld(saved):
    found = records("merge", saved / "days", "--min-n", 10)
    (tiny,) = (record for record in found if record.get("withheld"))
    assert (tiny["key"], tiny["n"], tiny["points"], tiny["change"]) == ("tiny", 3, [], None)
    assert not tiny.keys() & {"quantiles", "mean", "shares", "below", "above", "steps"}


@pytest.mark.parametrize(
    ("sides", "sizes", "truth"),
    [
        ("--key eu --key us", 8_000, 15),
        ("--key us --key eu --period 2026-01-01 2026-01-02", 2_000, -15),
        ("--key eu --period 2026-01-01 2026-01-03 --period 2026-01-03 2026-01-05", 4_000, 10),
    ],
)
def test_differences_are_those_of_the_values(saved, sides, sizes, truth, tmp_path):
    page = tmp_path / "page.html"
    asked = ["--quantiles", 0.5, "--share", 0, 50, "--out", page]
    (found,) = records("compare", saved / "days", *sides.split(), *asked)
    assert found["a"]["record"]["n"] == found["b"]["record"]["n"] == sizes
    assert found["different"] and found["shares"][0]["value"] * truth < 0
    for difference in (found["mean"], *found["quantiles"]):
        # Six deviations, where the interval spans about four.
        width = difference["upper"] - difference["lower"]
        assert abs(difference["value"] - truth) <= 1.5 * width < abs(truth)
    assert all(word in page.read_text() for word in found["a"]["label"].split())


def test_a_summary_does_not_differ_from_its_copy(saved):
    summary = Summary.from_json((saved / "days" / "summaries.jsonl").read_text().splitlines()[0])
    found = streamldp.compare(summary, summary, points=0)
    assert (found["different"], found["mean"]["value"]) == (False, 0)
    assert found["mean"]["lower"] < 0 < found["mean"]["upper"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("merge sliding --window 1w", "count rows twice"),
        ("merge days --window 36h", "does not fit"),
        ("merge days --align local", "--align needs"),
        ("merge days --window all --min-shift 5", "one window"),
        ("merge days --season 12h", "spans several windows"),
        ("compare days --key eu", "twice"),
        ("compare days --key eu --key eu", "share rows"),
        ("compare days --key eu --key asia", "No saved window matches 'asia'"),
        (
            "compare days --period 2026-01-01 2026-01-03 --period 2026-01-02 2026-01-05",
            "share rows",
        ),
        ("compare days --key eu --key us --period 2026-01-01T12:00 2026-01-03", "cuts the saved"),
        ("compare days --key eu --key us --period monday friday", "is not a time"),
        ("compare sliding --key eu --key us", "count rows twice"),
    ],
)
def test_what_would_miscount_is_refused(saved, command, message):
    name, folder, *options = command.split()
    with pytest.raises(StreamLDPError, match=message):
        invoke(name, saved / folder, *options)


def test_no_command_overwrites_the_sums_that_it_reads(saved, tmp_path):
    own = shutil.copytree(saved / "days", tmp_path / "own")
    sums, before = own / "summaries.jsonl", (own / "summaries.jsonl").read_bytes()
    protocol = ["--protocol", saved / "protocol.json"]
    for arguments in [
        ["aggregate", sums, *protocol, "--out", own],
        ["aggregate", sums, "--follow", *protocol, "--out", own],
        ["run", own / "estimates.csv", "--value", "n", *protocol, "--out", own],
        ["compare", own, "--key", "eu", "--key", "us", "--out", sums],
        ["report", own, "--out", sums],
        ["report", own, "--out", own / "estimates.jsonl"],
        ["privatise", own / "estimates.csv", "--value", "n", *protocol, "--out", sums],
    ]:
        with pytest.raises(StreamLDPError, match=r"overwrite|would replace|nowhere else"):
            invoke(*arguments)
    invoke("merge", own, "--quantiles", 0.9, "--points", 0, "--out", own)
    assert sums.read_bytes() == before


@pytest.mark.parametrize("options", [["--window", "1w"], ["--total"], ["days"]])
def test_a_merge_in_place_sets_the_sums_that_it_read_aside(saved, tmp_path, monkeypatch, options):
    monkeypatch.chdir(saved)
    own = shutil.copytree("days", tmp_path / "own")
    (tmp_path / "link").symlink_to(own)
    before = (own / "summaries.jsonl").read_bytes()
    result = invoke("merge", own, *options, "--points", 0, "--out", tmp_path / "link")
    assert (own / "summaries-1.jsonl").read_bytes() == before and "do not merge" in result.stderr
    merged = map(Summary.from_json, (own / "summaries.jsonl").read_text().splitlines())
    assert sum(each.n for each in merged) == 16_003 * (2 if options == ["days"] else 1)


def test_reports_saved_in_another_encoding(saved, tmp_path):
    line = (saved / "reports.jsonl").read_text().splitlines()[0].replace("tiny", "café")
    (tmp_path / "r.jsonl").write_text(line + "\n", encoding="cp1252")
    options = [tmp_path / "r.jsonl", "--protocol", saved / "protocol.json", "--points", 0]
    assert records("aggregate", *options, "--encoding", "cp1252")[0]["key"] == "café"
