import json
from collections import Counter, defaultdict, namedtuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms.window import FixedWindows, SlidingWindows, TimestampedValue

import streamldp
from streamldp import Client, Protocol, StreamLDPError
from streamldp._pipeline.runners import DASK_RUNNER, shared
from streamldp.beam import Estimate, ParseReports, PrivateDensity, Privatise, SumReports

CELLS = Protocol.cells(alpha=1, range=(0, 100), granularity=1)
LAPLACE = Protocol.laplace(alpha=1, range=(0, 100), at=[50])
Event = namedtuple("Event", "shop spend")
COLUMNS = {"shop": ["a", "a", "b", "b"], "spend": [1.5, 2.0, 3.0, float("nan")]}
ROWS = list(zip(*COLUMNS.values(), strict=True))


def run(elements, transform):
    """The outputs, and the counters by name."""
    outputs = []
    pipeline = beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner"]))
    with shared(elements) as source, shared(outputs) as sink:
        inputs = pipeline | beam.Impulse() | beam.FlatMap(lambda _: source.get())
        _ = inputs | transform | beam.Map(lambda output: sink.get().append(output))
        result = pipeline.run()
    counters = Counter()
    for counter in result.metrics().query()["counters"]:
        counters[counter.key.metric.name] += counter.result
    return outputs, counters


def sums_by_window(protocol):
    def with_window(key, summary, window=beam.DoFn.WindowParam):
        return (window.start.seconds(), key), summary

    return beam.CombinePerKey(SumReports(protocol)) | beam.MapTuple(with_window)


@pytest.mark.parametrize("protocol", [CELLS, LAPLACE], ids=repr)
@pytest.mark.parametrize(
    "elements",
    [
        [{"shop": shop, "spend": spend} for shop, spend in ROWS],
        [{"shop": shop, "spend": str(spend)} for shop, spend in ROWS],
        [Event(*row) for row in ROWS],
        [beam.Row(shop=shop, spend=spend) for shop, spend in ROWS],
        [pa.table(COLUMNS)],
        [pa.record_batch(COLUMNS)],
        "frame",
    ],
    ids=["dict", "text", "tuple", "row", "table", "batch", "frame"],
)
def test_records_and_batches(protocol, elements):
    if elements == "frame":
        elements = [pytest.importorskip("pandas").DataFrame(COLUMNS)]
    records, counters = run(elements, PrivateDensity(protocol, value="spend", key="shop"))
    assert {r["key"]: r["n"] for r in records} == {"a": 2, "b": 1}
    assert (counters["used"], counters["rejected"]) == (3, 1)
    assert all(r["final"] and r["window_start"] is None for r in json.loads(json.dumps(records)))


def test_bare_numbers_arrays_and_pairs():
    elements = [1, np.float32(2), np.arange(5), None, "x", float("inf"), (7, 3.5), (7, [1, 2])]
    records, counters = run(elements, PrivateDensity(CELLS))
    assert {r["key"]: r["n"] for r in records} == {None: 7, 7: 3}
    assert (counters["used"], counters["rejected"]) == (10, 3)


def test_fixed_windows_by_element_timestamps():
    elements = [TimestampedValue(50, second) for second in (0, 9, 10, 25)]
    records, _ = run(elements, beam.WindowInto(FixedWindows(10)) | PrivateDensity(CELLS))
    assert sorted((r["window_start"][-3:], r["window_end"][-3:], r["n"]) for r in records) == [
        ("00Z", "10Z", 2),
        ("10Z", "20Z", 1),
        ("20Z", "30Z", 1),
    ]


@pytest.mark.parametrize("exploded", [False, True])
def test_sliding_windows_share_one_randomisation(exploded):
    windowed = beam.WindowInto(SlidingWindows(30, 10))
    if exploded:
        # Reading the window makes Beam show the element once for each.
        windowed |= beam.Map(lambda element, window=beam.DoFn.WindowParam: element)
    elements = [TimestampedValue(np.full(500, 50.0), 105)]
    sums, counters = run(elements, windowed | Privatise(CELLS) | sums_by_window(CELLS))
    assert sorted(start for (start, _), _ in sums) == [80, 90, 100]
    assert sums[0][1] == sums[1][1] == sums[2][1]
    assert sums[0][1].n == counters["used"] == 500


@pytest.mark.parametrize(
    ("window_fn", "size", "slide", "offset"),
    [(FixedWindows(10, 3), 10, 10, 3), (SlidingWindows(10, 4), 10, 4, 0)],
)
@pytest.mark.parametrize("batched", [False, True])
def test_timed_reports_land_in_their_own_windows(window_fn, size, slide, offset, batched):
    client = Client(CELLS)
    reports = [client.privatise(50, time=10**9 + t, key="ab"[t % 2]) for t in range(40)]
    truth = defaultdict(list)
    for report in reports:
        for start in range(report["time"] - size + 1, report["time"] + 1):
            if start % slide == offset:
                truth[start, report["key"]].append(report)
    lines = [*map(json.dumps, reports), "not a report"]
    transform = beam.WindowInto(window_fn) | ParseReports(CELLS, timed=True) | sums_by_window(CELLS)
    sums, counters = run([lines] if batched else lines, transform)
    assert dict(sums) == {group: streamldp.summarise(r, CELLS)[0] for group, r in truth.items()}
    assert (counters["used"], counters["rejected"]) == (40, 1)


def test_many_summaries_add_up():
    records, _ = run([50] * 300, PrivateDensity(LAPLACE, explain=True))
    assert sum(c["n"] for c in records[0]["points"][0]["candidates"]) == 300


def test_mistakes_are_refused_when_the_pipeline_is_built():
    with pytest.raises(StreamLDPError, match="outside the range"):
        Estimate(CELLS, at=[101])
    with pytest.raises(StreamLDPError, match="give the value away"):
        Privatise(CELLS, value="spend", key="spend")
    with pytest.raises(StreamLDPError, match="Protocol"):
        Privatise(1.0)


def test_the_dask_runner_is_refused_where_it_would_mix_windows():
    pytest.importorskip("dask")
    pipeline = beam.Pipeline(options=PipelineOptions([f"--runner={DASK_RUNNER}"]))
    windowed = pipeline | beam.Create([1]) | beam.WindowInto(FixedWindows(10))
    with pytest.raises(StreamLDPError, match="ignores Beam's windows"):
        windowed | PrivateDensity(CELLS)


def test_windows_may_also_be_assigned_after_privatising():
    elements = [TimestampedValue(50, second) for second in (0, 9, 10)]
    transform = Privatise(CELLS) | beam.WindowInto(FixedWindows(10)) | sums_by_window(CELLS)
    assert {start: s.n for (start, _), s in run(elements, transform)[0]} == {0: 2, 10: 1}


def test_more_records_than_wait_in_a_bundle_are_each_counted_once():
    events = [TimestampedValue({"spend": 50}, i % 20) for i in range(25_000)]
    transform = beam.WindowInto(SlidingWindows(20, 10)) | Privatise(CELLS, value="spend")
    sums, _ = run(events, transform | sums_by_window(CELLS))
    assert {start: s.n for (start, _), s in sums} == {-10: 12_500, 0: 25_000, 10: 12_500}


def test_windows_of_elements_without_timestamps_are_refused():
    with pytest.raises(StreamLDPError, match="timestamps in seconds"):
        run([50], beam.WindowInto(FixedWindows(10)) | PrivateDensity(CELLS))
