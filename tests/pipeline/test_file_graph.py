"""The command is the public transforms, and they give its records, limits and folder."""

import json

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.pipeline import PipelineVisitor
from apache_beam.transforms.window import FixedWindows

import streamldp
from streamldp import Client, Protocol, StreamLDPError, Summary
from streamldp._pipeline import runners
from streamldp._pipeline.runners import make_pipeline, shared
from streamldp._sums.window_sums import WindowSums
from streamldp._sums.windows import WHOLE_INPUT
from streamldp.beam import (
    CalendarWindows,
    Estimate,
    ParseReports,
    PrivateDensity,
    Privatise,
    PrivatiseFiles,
    ReadReports,
    SumReports,
    WriteFolder,
)
from tests.command import START, invoke, parse_lines, records
from tests.test_beam import run

PROTOCOL = Protocol.cells(alpha=4, range=(0, 100), granularity=1)
ROWS = [{"t": START + 12 * i, "k": "ab"[i % 2], "took": f"{i % 90}ms"} for i in range(600)]
COLUMNS = {"value": "took", "time": "t", "key": "k", "unit": "ms"}
FLAGS = [part for name, value in COLUMNS.items() for part in (f"--{name}", value)]


def from_files(source, protocol, **query):
    found = []
    with shared(found) as sink, make_pipeline() as pipeline:
        sums = pipeline | source | beam.CombinePerKey(SumReports(protocol))
        _ = sums | Estimate(protocol, **query) | beam.Map(lambda record: sink.get().append(record))
    return json.loads(json.dumps(found))


def contents(folder):
    return {path.name: path.read_text() for path in folder.glob("*.[jc]s*")}


@pytest.fixture
def files(tmp_path):
    reports = Client(PROTOCOL).privatise_many(
        np.arange(600) % 90, [row["t"] for row in ROWS], [row["k"] for row in ROWS]
    )
    for name, rows in (("events", ROWS), ("reports", reports)):
        lines = "".join(json.dumps(row) + "\n" for row in rows)
        (tmp_path / f"{name}.jsonl").write_text(lines + "{}\n")
    PROTOCOL.save(tmp_path / "protocol.json")
    return tmp_path


def command(name, files):
    rows = [files / "events.jsonl", *FLAGS] if name == "run" else [files / "reports.jsonl"]
    return name, *rows, "--protocol", files / "protocol.json", "--window", "1h"


@pytest.mark.parametrize(("name", "source"), [("run", PrivatiseFiles), ("aggregate", ReadReports)])
def test_the_commands_pipeline_is_the_public_transforms(name, source, files, monkeypatch):
    pipeline, steps = make_pipeline(), []
    monkeypatch.setattr(runners, "make_pipeline", lambda arguments: pipeline)
    assert len(records(*command(name, files), "--out", files / "out")) == 4

    class TopLevel(PipelineVisitor):
        def enter_composite_transform(self, step):
            if step.parent and not step.parent.parent:
                steps.append(step.transform)

        visit_transform = enter_composite_transform

    pipeline.visit(TopLevel())
    assert [type(step) for step in steps] == [source, beam.CombinePerKey, Estimate, WriteFolder]
    assert isinstance(steps[1].fn, SumReports)


def test_every_way_to_randomise_describes_its_records_alike(files):
    def described(found):
        names = "window_end", "key", "n", "value_name", "unit", "privacy", "reader_privacy"
        return [[record[name] for name in names] for record in found]

    expected = described(records(*command("run", files)))
    assert expected[0][3:5] == ["took", "ms"] and "read the raw values" in expected[0][5]
    source = PrivatiseFiles(PROTOCOL, files / "events.jsonl", window="1h", **COLUMNS)
    assert described(from_files(source, PROTOCOL)) == expected
    assert described(streamldp.estimate(ROWS, PROTOCOL, window="1h", **COLUMNS)) == expected
    steps = beam.WindowInto(FixedWindows(3_600)) | PrivateDensity(PROTOCOL, **COLUMNS)
    assert described(run([ROWS], steps)[0]) == expected


@pytest.mark.parametrize("total", [False, True])
def test_write_folder_gives_the_commands_files(files, total):
    invoke(*command("aggregate", files), "--out", files / "command", *["--total"] * total)
    expected = contents(files / "command")
    assert ("all-keys.jsonl" in expected) is not total
    assert len(parse_lines(expected["estimates.jsonl"])) == (6 if total else 4)
    estimate = beam.CombinePerKey(SumReports(PROTOCOL)) | Estimate(PROTOCOL, total=total)
    with make_pipeline() as pipeline:
        sums = pipeline | ReadReports(PROTOCOL, files / "reports.jsonl", window="1h")
        _ = sums | estimate | WriteFolder(files / "files")
    assert contents(files / "files") == expected and (files / "files" / "report.html").is_file()

    lines = (files / "reports.jsonl").read_text().splitlines()
    sums = beam.WindowInto(CalendarWindows("1h")) | ParseReports(PROTOCOL, timed=True)
    run(lines, sums | estimate | WriteFolder(files / "elements"))
    found = contents(files / "elements")
    for name in ("estimates.jsonl", "estimates.csv", "summaries.jsonl"):
        assert found[name] == expected[name]
    assert {"used": 600, "rejected": 1}.items() <= json.loads(found["totals.json"]).items()


def test_workers_sums_of_a_window_add_up_by_key():
    def summary(n):
        return streamldp.summarise(Client(PROTOCOL).privatise_many([50] * n), PROTOCOL)[0]

    large = Summary.from_json(
        json.dumps(json.loads(summary(1).to_json()) | {"index": [3], "sums": [2**40]})
    )
    parts = [{"a": summary(127), None: summary(i + 1), f"only {i}": large} for i in range(9)]
    packed = [WindowSums.of(PROTOCOL, WHOLE_INPUT, part) for part in parts]
    keys = {key for part in parts for key in part}
    truth = {key: sum((p[key] for p in parts if key in p), Summary(PROTOCOL)) for key in keys}
    assert SumReports(PROTOCOL).apply(packed).by_key() == truth


def test_users_get_the_limits_on_keys(files):
    events = files / "events.jsonl"
    found = from_files(PrivatiseFiles(PROTOCOL, events, keys=["a"], **COLUMNS), PROTOCOL)
    assert [(record["key"], record["n"]) for record in found] == [("a", 300)]
    with pytest.raises(StreamLDPError, match="raise max_keys="):
        from_files(PrivatiseFiles(PROTOCOL, events, max_keys=1, **COLUMNS), PROTOCOL)
    found, counters = run([ROWS], PrivateDensity(PROTOCOL, keys=["a"], **COLUMNS))
    assert ([record["key"] for record in found], counters["rejected"]) == (["a"], 300)
    found, counters = run([(7, [1, 2]), (8, [3])], PrivateDensity(PROTOCOL, keys=[7]))
    assert ([record["key"] for record in found], counters["rejected"]) == ([7], 1)
    with pytest.raises(StreamLDPError, match="raise max_keys="):
        run([ROWS], PrivateDensity(PROTOCOL, max_keys=1, borrow=False, **COLUMNS))


def test_no_cap_is_claimed_for_two_sources_together(files):
    def source():
        return PrivatiseFiles(PROTOCOL, files / "events.jsonl", value="took", unit="ms", user="k")

    (alone,) = from_files(source(), PROTOCOL)
    both = beam.ptransform_fn(lambda p: (p | "a" >> source(), p | "b" >> source()) | beam.Flatten())
    (joined,) = from_files(both(), PROTOCOL)
    assert (alone["n"], joined["n"], joined["value_name"]) == (2, 4, "took")
    assert "at most 1 event" in alone["privacy"] and "at most 1 event" not in joined["privacy"]


def test_mistakes_in_a_file_pipeline_are_refused(files):
    source = ReadReports(PROTOCOL, files / "reports.jsonl")
    with pytest.raises(StreamLDPError, match="directly to Estimate"):
        make_pipeline() | source | Estimate(PROTOCOL) | beam.Map(dict) | WriteFolder(files)
    with pytest.raises(StreamLDPError, match="No row of the input is usable"):
        from_files(ReadReports(PROTOCOL, files / "events.jsonl"), PROTOCOL)
    with pytest.raises(StreamLDPError, match="keys that are text"):
        run([(7, 1.5)], PrivateDensity(PROTOCOL) | WriteFolder(files / "out"))
    with pytest.raises(StreamLDPError, match="not a URL"):
        WriteFolder("gs://bucket/out")


def test_a_row_of_the_year_227_does_not_fail_the_pipeline():
    client = Client(PROTOCOL)
    reports = client.privatise_many([50] * 100, [START] * 100)
    steps = ParseReports(PROTOCOL, timed=True) | beam.CombinePerKey(SumReports(PROTOCOL))
    steps = beam.WindowInto(FixedWindows(3_600)) | steps | Estimate(PROTOCOL, points=0)
    found, counters = run([[*reports, reports[0] | {"time": -55_000_000_000}]], steps)
    assert ([record["n"] for record in found], counters["rejected"]) == ([100], 1)
    rows = [{"t": f"{year}-01-01T00:00:00Z", "v": 1} for year in ("0227", "2026")]
    steps = beam.WindowInto(CalendarWindows("1d")) | PrivateDensity(PROTOCOL, value="v", time="t")
    assert [record["window_start"][:4] for record in run(rows, steps)[0]] == ["0227", "2026"]
    with pytest.raises(StreamLDPError, match="timestamps in seconds"):
        run([50], beam.WindowInto(CalendarWindows("1d")) | PrivateDensity(PROTOCOL))


def test_typed_steps_still_follow_the_combiner():
    def size(pair: tuple[str, Summary]) -> int:
        return pair[1].n

    steps = Privatise(PROTOCOL) | beam.CombinePerKey(SumReports(PROTOCOL)) | beam.Map(size)
    assert run([("a", [1, 2])], steps)[0] == [2]
