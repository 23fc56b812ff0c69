"""A protocol's sampling takes at most one row of a person in a period, by every way of running."""

import json
import math
import pickle
from collections import Counter

import apache_beam as beam
import pytest
from apache_beam.transforms.window import FixedWindows, SlidingWindows

import streamldp
from streamldp import Protocol, StreamLDPError
from streamldp._pipeline.transforms import sampling
from streamldp.beam import PrivateDensity, Privatise, PrivatiseFiles
from tests.command import START, invoke, parse_lines, piped, records
from tests.pipeline.test_file_graph import contents, from_files
from tests.pipeline.test_five_ways import streamed
from tests.test_beam import run, sums_by_window

DAY, PEOPLE, ONE_IN = 86_400, 400, 4
PROTOCOL = Protocol.cells(alpha=1, range=(0, 100), per="1d", one_in=ONE_IN)
# On each of two days, a busy person has four rows, keyed by their places, and a quiet one has one.
ROWS = [
    {"time": START + day * DAY + place, "who": f"{kind} {person}", "k": key, "v": 50}
    for day in range(2)
    for kind, keys in (("busy", "0123"), ("quiet", ["quiet"]))
    for place, key in enumerate(keys)
    for person in range(PEOPLE)
]
COLUMNS = {"value": "v", "time": "time", "key": "k", "user": "who"}
FLAGS = [part for name, value in COLUMNS.items() for part in (f"--{name}", value)]
BATCHES = [ROWS[start : start + 700] for start in range(0, len(ROWS), 700)]


@pytest.fixture
def arguments(tmp_path):
    (tmp_path / "rows.jsonl").write_text("".join(json.dumps(row) + "\n" for row in ROWS))
    PROTOCOL.save(tmp_path / "protocol.json")
    return [tmp_path / "rows.jsonl", "--protocol", tmp_path / "protocol.json"]


def in_days(**more):
    return beam.WindowInto(FixedWindows(DAY)) | PrivateDensity(
        PROTOCOL, **COLUMNS, points=0, **more
    )


def privatised(arguments):
    reports = parse_lines(invoke("privatise", *arguments, *FLAGS).stdout)
    days = Counter((report["time"] // DAY, report["key"]) for report in reports)
    return [{"window_end": day, "key": key, "n": n} for (day, key), n in days.items()]


WAYS = {
    "run": lambda arguments: records("run", *arguments, *FLAGS, "--points", 0),
    "privatise": privatised,
    "estimate": lambda _: streamldp.estimate(ROWS, PROTOCOL, **COLUMNS, points=0),
    "files": lambda a: from_files(PrivatiseFiles(PROTOCOL, a[0], **COLUMNS), PROTOCOL, points=0),
    "batch": lambda _: run(BATCHES, in_days())[0],
    "streaming": lambda _: streamed(BATCHES, in_days(secret=bytes(range(16)))),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_row_has_the_same_chance_and_no_person_two(way, arguments):
    busy, by_key = Counter(), Counter()
    for record in WAYS[way](arguments):
        busy[record["window_end"]] += record["n"] * (record["key"] != "quiet")
        by_key[record["key"]] += record["n"]
    assert list(busy.values()) == [PEOPLE] * 2
    # By Hoeffding's bound, one of these 30 counts strays so far less than once in 10^7 runs.
    tolerance = math.sqrt(PEOPLE * math.log(2 * 30 * 10**7))
    assert len(by_key) == 5
    assert all(abs(n - 2 * PEOPLE / ONE_IN) < tolerance for n in by_key.values())


def test_sliding_windows_share_the_one_report_and_every_row_is_counted():
    rows = [{"time": START + i, "who": "ann", "k": "a", "v": 1} for i in range(9)]
    rows.append(rows[0] | {"who": None})
    steps = beam.WindowInto(SlidingWindows(120, 60)) | Privatise(PROTOCOL, **COLUMNS)
    sums, counters = run(rows, steps | sums_by_window(PROTOCOL))
    assert [summary.n for _, summary in sums] == [1, 1] and sums[0][1] == sums[1][1]
    assert (counters["used"], counters["left out"], counters["rejected"]) == (1, 8, 1)


def test_what_is_shuffled_holds_no_value_or_name_and_does_not_link_periods(monkeypatch):
    shuffled, candidates = [], sampling._candidates

    def watched(*arguments):
        for each in candidates(*arguments):
            shuffled.append(each[1])
            yield each

    with streamldp._pipeline.runners.shared(watched) as handle:
        monkeypatch.setattr(sampling, "_candidates", lambda *a: handle.get()(*a))
        rows = [{"time": START + i * DAY, "who": "ann", "k": "a", "v": 73.125} for i in range(2)]
        run(rows, in_days())
    assert len({pseudonym for pseudonym, _ in shuffled}) == 2
    assert b"ann" not in pickle.dumps([row for _, row in shuffled])
    assert "73.125" not in repr(shuffled)


def test_such_a_protocol_is_refused_without_a_person(arguments):
    for name in ("run", "privatise"):
        with pytest.raises(StreamLDPError, match="--user and --time"):
            invoke(name, *arguments, *FLAGS[:-2])
    with pytest.raises(StreamLDPError, match="Drop --max-per-user"):
        invoke("run", *arguments, *FLAGS, "--max-per-user", 2)
    for build in (lambda: streamldp.estimate([1], PROTOCOL), lambda: Privatise(PROTOCOL)):
        with pytest.raises(StreamLDPError, match="user= and time="):
            build()
    with pytest.raises(StreamLDPError, match="secret="):
        streamed(BATCHES, in_days())


def test_inputs_that_are_sampled_apart_cannot_be_joined(arguments):
    def both(pipeline):
        sums = [pipeline | n >> PrivatiseFiles(PROTOCOL, arguments[0], **COLUMNS) for n in "ab"]
        return sums | beam.Flatten()

    with pytest.raises(StreamLDPError, match="could count in each"):
        from_files(beam.ptransform_fn(both)(), PROTOCOL)


def test_a_live_run_samples_and_keeps_only_the_latest_windows(arguments, tmp_path):
    rows = [row | {"time": row["time"] + days * DAY} for days in (0, 2, 4) for row in ROWS]
    text = "".join(json.dumps(row) + "\n" for row in rows if row["k"] != "quiet")
    options = [
        *arguments[1:],
        *FLAGS,
        "--points",
        0,
        "--format",
        "jsonl",
        "--out",
        tmp_path / "out",
    ]
    result = piped(text, "run", "-", *options, "--keep", "2d", "--keep-sums", "all")
    shown = parse_lines(result.stdout)
    assert (len(shown), sum(record["n"] for record in shown)) == (24, 6 * PEOPLE)
    kept = {
        name: parse_lines(text)
        for name, text in contents(tmp_path / "out").items()
        if "jsonl" in name
    }
    assert (kept["estimates.jsonl"], len(kept["summaries.jsonl"])) == (shown[-8:], 24)
    assert [record["n"] for record in kept["all-keys.jsonl"]] == [PEOPLE] * 2


def test_first_rows_that_leave_many_out_name_the_better_option(arguments):
    options = ["run", arguments[0], *FLAGS, "--alpha", 1, "--range", 0, 100, "--points", 0]
    assert "--per and --one-in" in invoke(*options).stderr
    assert "--one-in" not in invoke(*options, "--max-per-user", 4).stderr
    assert "--one-in" not in invoke(*options, "--pick", "random").stderr


def test_transforms_refuse_arguments_that_they_would_ignore():
    plain = streamldp.Protocol.cells(alpha=1, range=(0, 100))
    with pytest.raises(StreamLDPError, match="secret= need"):
        Privatise(plain, secret=bytes(16))
    with pytest.raises(TypeError, match="Privatise has no argument 'window'"):
        Privatise(plain, window="1d")
