"""From the same reports, files, live runs, estimate, merge and Beam give the same records."""

import json

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream as ScriptedStream
from apache_beam.transforms.window import FixedWindows, SlidingWindows, TimestampedValue

import streamldp
from streamldp import Client, Protocol
from streamldp._pipeline.runners import shared
from streamldp.beam import CalendarWindows, Estimate, ParseReports, ReadReports, SumReports
from tests.command import START, parse_lines, piped, records, spawn
from tests.pipeline.test_file_graph import from_files
from tests.test_beam import run

CELLS = Protocol.cells(alpha=4, range=(0, 100), expected_n=500)
LAPLACE = Protocol.laplace(alpha=4, range=(0, 100), at=[30, 60])
HOUR, DAY = 3_600, 86_400
ZONE = "Europe/Berlin"
# (protocol, hours between batches, Beam's windows, the windows and the query as arguments)
CASES = {
    "fixed": (
        CELLS,
        1,
        FixedWindows(HOUR),
        {"window": "1h"},
        {"points": 5, "min_n": 100, "objectives": "p95 <= 60"},
    ),
    "sliding": (CELLS, 1, SlidingWindows(2 * HOUR, HOUR), {"window": "2h", "slide": "1h"}, {}),
    "calendar totals": (
        CELLS,
        24,
        CalendarWindows("1d", timezone=ZONE),
        {"window": "1d"},
        {"cumulative": True, "timezone": ZONE, "points": 0},
    ),
    "laplace": (LAPLACE, 1, FixedWindows(HOUR), {"window": "1h"}, {}),
}


def made_reports(protocol, hours):
    """Six batches with a jump half way. One key is small, and misses a window."""
    rng, client, batches = np.random.default_rng(0), Client(protocol), []
    for batch in range(6):
        keys = ["a"] * 400 + ["b"] * 300 + [None] * (0 if batch == 2 else 40)
        values = rng.normal(30 if batch < 3 else 60, 8, len(keys))
        times = [START + batch * hours * HOUR + 60] * len(keys)
        batches.append(client.privatise_many(values, times, keys))
    return batches


def flags(arguments):
    for name, value in arguments.items():
        yield from ["--" + name.replace("_", "-").replace("objectives", "objective")] + (
            [] if value is True else [value]
        )


def in_order(found):
    plain = [{name: value for name, value in r.items() if name != "pane"} for r in found]
    return sorted(json.loads(json.dumps(plain)), key=lambda r: (r["window_end"], r["key"] or ""))


def streamed(batches, transform):
    stream, outputs = ScriptedStream(), []
    for batch in batches:
        time = batch[0]["time"]
        stream.advance_watermark_to(time).add_elements([TimestampedValue(batch, time)])
    options = PipelineOptions(["--runner=BundleBasedDirectRunner", "--streaming"])
    with shared(outputs) as sink, beam.Pipeline(options=options) as pipeline:
        made = pipeline | stream.advance_watermark_to_infinity() | transform
        _ = made | beam.Map(lambda record: sink.get().append(record))
    return outputs


@pytest.mark.parametrize("case", CASES)
def test_every_way_to_run_gives_the_same_records(case, tmp_path):
    protocol, hours, window_fn, windows, query = CASES[case]
    batches = made_reports(protocol, hours)
    reports = [report for batch in batches for report in batch]
    text = "".join(json.dumps(report) + "\n" for report in reports)
    (tmp_path / "reports.jsonl").write_text(text)
    protocol.save(tmp_path / "protocol.json")
    options = ["--protocol", tmp_path / "protocol.json", *flags(windows | query)]

    expected = records("aggregate", tmp_path / "reports.jsonl", *options, "--out", tmp_path / "out")
    assert len(expected) >= 17 and expected[-1]["change"] is not None
    assert protocol is LAPLACE or any("drift" in record for record in expected)
    assert protocol is LAPLACE or any(record.get("borrowed") for record in expected)

    # Stopped and continued in the middle, so the state must survive its checkpoint too.
    live = []
    lines = text.splitlines(keepends=True)
    halves = [lines] if "slide" in windows else [lines[: 740 + 740], lines[740 + 740 :]]
    for half in halves:
        state = ["--state", tmp_path / "state", "--format", "jsonl"]
        if case == "fixed" and half is halves[-1]:
            # Once in a process of its own, which shares no cache with the others.
            result = spawn("aggregate", "-", *options, *state, input="".join(half))
            assert result.returncode == 0, result.stderr
        else:
            result = piped("".join(half), "aggregate", "-", *options, *state)
        live += [record for record in parse_lines(result.stdout) if record not in live]
    assert live == expected

    assert records("merge", tmp_path / "out", *flags(query)) == expected
    found = streamldp.estimate(reports, protocol, reports=True, **windows, **query)
    assert in_order(found) == expected

    def transform():
        sums = ParseReports(protocol, timed=True) | beam.CombinePerKey(SumReports(protocol))
        return beam.WindowInto(window_fn) | sums | Estimate(protocol, **query)

    source = ReadReports(
        protocol, tmp_path / "reports.jsonl", **windows, timezone=query.get("timezone", "UTC")
    )
    assert from_files(source, protocol, **query) == expected
    assert in_order(run(batches, transform())[0]) == expected
    assert in_order(streamed(batches, transform())) == expected
