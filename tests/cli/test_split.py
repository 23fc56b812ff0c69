"""plan, privatise, aggregate, merge and report: the pipeline split at the trust boundary."""

import json

import pytest

from streamldp import Protocol, StreamLDPError
from tests.command import START, invoke, parse_lines, piped, records

COLUMNS = ["--time", "time", "--value", "value", "--key", "key"]


@pytest.fixture
def events(tmp_path):
    path = tmp_path / "events.csv"
    rows = (f"{START + 7 * i},{'ab'[i % 2]},user{i % 10},{i % 100}\n" for i in range(1_000))
    path.write_text("time,key,user,value\n" + "".join(rows))
    return path


@pytest.fixture(scope="module")
def first_planned(tmp_path_factory):
    path = tmp_path_factory.mktemp("plan") / "planned.json"
    invoke("plan", "--alpha", 2, "--range", 0, 100, "--granularity", "10m", "--save", path)
    return path


@pytest.fixture
def planned(first_planned, tmp_path):
    path = tmp_path / "planned.json"
    path.write_bytes(first_planned.read_bytes())
    return path


def test_plan_answers_both_questions_consistently():
    (needed,) = records("plan", "--alpha", 1, "--error", 0.1)
    (more,) = records("plan", "--alpha", 1, "--expected-n", 10 * needed["n"])
    assert more["relative_error"] < needed["relative_error"] <= 0.1
    assert f"{needed['n']:,} reports" in invoke("plan", "--alpha", 1, "--error", 0.1).stdout


def test_reports_hold_rounded_times_and_nothing_else_of_the_event(events, planned):
    arguments = ["--protocol", planned, *COLUMNS, "--user", "user", "--window", "1h"]
    result = piped(events.read_text(), "privatise", "-", *arguments)
    reports = parse_lines(result.stdout)
    assert {tuple(report) for report in reports} == {("format", "protocol", "time", "key", "z")}
    assert {report["time"] for report in reports} == {START, START + 3_600}
    assert "20 used, 0 rejected, 0 late, 980 left out" in result.stderr


@pytest.mark.parametrize("name", ["reports.jsonl", "reports.parquet"])
@pytest.mark.parametrize("mechanism", [[], ["--mechanism", "laplace"], ["--paper", "--at", 50]])
def test_privatise_then_aggregate_has_the_windows_of_run(events, tmp_path, name, mechanism):
    protocol = ["--protocol", tmp_path / "p.json"]
    invoke("plan", "--alpha", 1, "--range", 0, 100, *mechanism, "--save", protocol[1])
    invoke("privatise", events, *protocol, *COLUMNS, "--out", tmp_path / name)
    split = records("aggregate", tmp_path / name, *protocol, "--window", "30m")
    whole = records("run", events, *protocol, *COLUMNS, "--window", "30m")
    shapes = [[(r["window_start"], r["key"], r["n"]) for r in run] for run in (split, whole)]
    assert shapes[0] == shapes[1]
    assert "raw values" not in split[0]["privacy"] and "raw values" in whole[0]["privacy"]


def test_impossible_reports_are_counted_and_change_nothing(events, planned, tmp_path):
    honest = invoke("privatise", events, "--protocol", planned, *COLUMNS).stdout
    model = json.loads(honest.splitlines()[0])
    changes = [
        {"protocol": "0" * 16},
        {"z": [70_000]},
        {"z": [-1]},
        {"z": [1.5]},
        {"time": START + 1},
    ]
    forged = "".join(json.dumps(model | change) + "\n" for change in changes)
    outputs = []
    for text in (honest, forged + honest):
        (tmp_path / "r.jsonl").write_text(text)
        options = ["--protocol", planned, "--window", "1h", "--format", "jsonl"]
        outputs.append(invoke("aggregate", tmp_path / "r.jsonl", *options))
    assert outputs[0].stdout == outputs[1].stdout
    assert "1,000 used, 5 rejected" in outputs[1].stderr


def test_windows_finer_than_the_granularity_are_refused(planned):
    with pytest.raises(StreamLDPError, match="multiple of 600s"):
        invoke("aggregate", "r.jsonl", "--protocol", planned, "--window", "15m")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--count", "time"], "not a report's own field"),
        (["--count", ""], "column of count"),
        (["--align", "local"], "--align needs the windows' length"),
        (["--min-shift", 5], "compare windows. Add --window"),
    ],
)
def test_aggregate_refuses_what_it_would_ignore_or_misread(planned, options, message):
    with pytest.raises(StreamLDPError, match=message):
        invoke("aggregate", "r.jsonl", "--protocol", planned, *options)


def test_privatise_refuses_to_align_windows_that_it_does_not_use(events, planned):
    with pytest.raises(StreamLDPError, match="--align is for"):
        invoke("privatise", events, "--protocol", planned, *COLUMNS, "--align", "local")


def test_privatise_never_overwrites_its_input(events, planned):
    with pytest.raises(StreamLDPError, match="overwrite"):
        invoke("privatise", events, "--protocol", planned, *COLUMNS, "--out", events)


def test_merged_sites_equal_one_collector_at_any_points(events, planned, tmp_path):
    options = ["--protocol", planned, "--window", "1h"]
    for site in "ab":
        reports = tmp_path / f"{site}.jsonl"
        invoke("privatise", events, *options[:2], *COLUMNS, "--out", reports)
        invoke("aggregate", reports, *options, "--out", tmp_path / site)
    asked = ["--at", "12.5,80", "--cumulative"]
    merged = records("merge", tmp_path / "a", tmp_path / "b" / "summaries.jsonl", *asked)
    together = records("aggregate", tmp_path / "?.jsonl", *options, *asked)
    assert [r | {"privacy": ""} for r in merged] == [r | {"privacy": ""} for r in together]
    assert merged[-1]["n"] == 1_000


def test_merge_refuses_other_protocols_repeats_and_other_files(
    events, planned, protocol_file, tmp_path
):
    for name, protocol in (("a", planned), ("b", protocol_file)):
        invoke("run", events, "--protocol", protocol, *COLUMNS, "--out", tmp_path / name)
    (tmp_path / "empty").touch()
    for sources, message in [
        (["a", "b"], "cannot be merged"),
        (["a", "a/summaries.jsonl"], "named twice"),
        (["a/estimates.jsonl"], "line 1: This is not a summary"),
        (["c"], "Cannot read"),
        (["a", "empty"], "has no summary"),
    ]:
        with pytest.raises(StreamLDPError, match=message):
            invoke("merge", *(tmp_path / source for source in sources))


def test_report_rebuilds_the_page(events, planned, tmp_path):
    invoke("run", events, "--protocol", planned, *COLUMNS, "--out", tmp_path / "out")
    page = tmp_path / "out" / "report.html"
    written = page.read_text()
    page.unlink()
    invoke("report", tmp_path / "out")
    assert page.read_text() == written


def test_a_protocol_saved_as_utf16_still_loads(planned):
    protocol = Protocol.load(planned)
    planned.write_text(protocol.to_json(), encoding="utf-16")
    assert Protocol.load(planned) == protocol
