"""A Beam element is randomised once and lands in the right windows, or the pipeline is refused."""

import warnings

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.runners import common
from apache_beam.transforms import trigger
from apache_beam.transforms.window import (
    FixedWindows,
    GlobalWindows,
    IntervalWindow,
    Sessions,
    SlidingWindows,
    TimestampedValue,
)

from streamldp import Client, StreamLDPError
from streamldp.beam import (
    CalendarWindows,
    Estimate,
    ParseReports,
    PrivateDensity,
    Privatise,
    SumReports,
)
from tests.command import START
from tests.test_beam import CELLS, run, sums_by_window

EVENTS = [TimestampedValue(50.0, START + 10 + i % 40) for i in range(100)]


class Threefold(FixedWindows):
    """A user's own overlapping windows."""

    def assign(self, context):
        (own,) = super().assign(context)
        return [IntervalWindow(own.start - 60 * i, own.end + 60 * (2 - i)) for i in range(3)]

    def to_runner_api_parameter(self, context):
        return beam.window.WindowFn.to_runner_api_parameter(self, context)


OVERLAPPING = [SlidingWindows(180, 60), Threefold(60), CalendarWindows("3m", slide="1m")]


def to_window_end(element, window=beam.DoFn.WindowParam):
    return TimestampedValue(element, window.end - 30)


def in_one_window(element, window=beam.DoFn.WindowParam):
    return window.start == START


class Parse(beam.DoFn):
    def __init__(self, time=None):
        self.time = time

    def process(self, element, timestamp=beam.DoFn.TimestampParam):
        yield TimestampedValue(element, timestamp) if self.time else element


HARMLESS = {
    "a DoFn": lambda: beam.ParDo(Parse()),
    "nothing": lambda: beam.Map(lambda element: element),
    "filter": lambda: beam.Filter(lambda element: True),
    "reshuffle": beam.Reshuffle,
    "reads the window": lambda: beam.Map(lambda element, window=beam.DoFn.WindowParam: element),
}
HARMFUL = {
    "a DoFn that restamps": lambda: beam.ParDo(Parse(time=True)),
    "batching": beam.BatchElements,
    "grouping": lambda: beam.WithKeys("k") | beam.GroupByKey() | beam.MapTuple(lambda _, v: [*v]),
    "rewindowing": lambda: "Again" >> beam.WindowInto(GlobalWindows()),
    "restamping": lambda: beam.Map(to_window_end),
    "shifting": lambda: beam.Map(lambda element: TimestampedValue(element, START + 70)),
    "filter by window": lambda: beam.Filter(in_one_window),
}


@pytest.mark.parametrize("window_fn", OVERLAPPING, ids=lambda fn: type(fn).__name__)
@pytest.mark.parametrize("between", HARMLESS)
def test_overlapping_windows_share_one_randomisation(window_fn, between):
    steps = beam.WindowInto(window_fn) | HARMLESS[between]() | Privatise(CELLS)
    sums, counters = run(EVENTS, steps | sums_by_window(CELLS))
    assert sorted(start - START for (start, _), _ in sums) == [-120, -60, 0]
    assert sums[0][1] == sums[1][1] == sums[2][1]
    assert sums[0][1].n == counters["used"] == 100


@pytest.mark.parametrize("window_fn", OVERLAPPING[:2], ids=lambda fn: type(fn).__name__)
@pytest.mark.parametrize("between", HARMFUL)
def test_steps_that_would_randomise_an_event_again_are_refused(window_fn, between):
    with pytest.raises(StreamLDPError, match="WindowInto directly before"):
        run(EVENTS, beam.WindowInto(window_fn) | HARMFUL[between]() | PrivateDensity(CELLS))


def test_batching_is_fine_under_fixed_windows_and_for_reports():
    fixed = beam.WindowInto(FixedWindows(60)) | beam.BatchElements() | PrivateDensity(CELLS)
    assert [record["n"] for record in run(EVENTS, fixed)[0]] == [100]
    reports = [TimestampedValue(r, START) for r in Client(CELLS).privatise_many([50] * 100)]
    steps = beam.WindowInto(OVERLAPPING[0]) | beam.BatchElements() | ParseReports(CELLS)
    assert [s.n for _, s in run(reports, steps | sums_by_window(CELLS))[0]] == [100] * 3


TIMED = [pa.table({"t": START + 10 * np.arange(18), "v": np.full(18, 50.0)})]


def test_sessions_follow_the_rows_own_times():
    steps = beam.WindowInto(Sessions(30)) | PrivateDensity(CELLS, value="v", time="t")
    (record,) = run(TIMED, steps)[0]
    assert (record["window_start"][-6:], record["window_end"][-6:]) == ("00:00Z", "03:20Z")
    assert record["n"] == 18


def test_windows_after_privatise_follow_the_rows_own_times():
    steps = Privatise(CELLS, value="v", time="t") | beam.WindowInto(FixedWindows(30))
    sums, _ = run(TIMED, steps | sums_by_window(CELLS))
    assert {start - START: s.n for (start, _), s in sums} == dict.fromkeys(range(0, 180, 30), 3)


def test_windows_that_cut_the_earlier_ones_are_refused():
    def steps(seconds):
        summed = beam.WindowInto(FixedWindows(60)) | Privatise(CELLS, value="v", time="t")
        again = "Again" >> beam.WindowInto(FixedWindows(seconds))
        return summed | again | beam.CombinePerKey(SumReports(CELLS)) | Estimate(CELLS)

    assert [record["n"] for record in run(TIMED, steps(180))[0]] == [18]
    with pytest.raises(StreamLDPError, match="do not add up"):
        run(TIMED, steps(30))


@pytest.mark.parametrize(
    "fire", [trigger.Repeatedly(trigger.AfterCount(1000)), trigger.AfterProcessingTime(5)], ids=repr
)
def test_a_trigger_that_may_never_fire_is_warned_of(fire):
    def build(fire):
        windowing = beam.WindowInto(FixedWindows(60), fire, trigger.AccumulationMode.DISCARDING)
        return beam.Pipeline("FnApiRunner") | beam.Create([1]) | windowing | Privatise(CELLS)

    with pytest.warns(UserWarning, match="may get no record"):
        build(fire)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "This trigger")
        build(trigger.AfterWatermark(early=fire))


@pytest.mark.parametrize("key", [4321.75, 4321.0, np.float32(4321), ("a", 4321.75)], ids=repr)
def test_a_float_in_the_place_of_a_key_is_refused_without_being_quoted(key):
    with pytest.raises(StreamLDPError, match="text or integers") as refusal:
        run([(key, 88.0)], PrivateDensity(CELLS))
    assert "4321" not in str(refusal.value)


def test_keys_of_other_kinds_and_tuples_as_batches():
    elements = [(b"east", 1), ("east", 2), (np.int64(7), 3), (("a", 1), 4), (120.5, 98.25, 77.0)]
    with pytest.warns(UserWarning, match="lists or arrays"):
        records, _ = run(elements, PrivateDensity(CELLS))
    assert {r["key"]: r["n"] for r in records} == {"east": 2, 7: 1, ("a", 1): 1, None: 3}
    records, _ = run([{"k": b"east", "v": 1}], PrivateDensity(CELLS, value="v", key="k"))
    assert records[0]["key"] == "east"


def test_text_values_are_settled_by_an_argument_or_stop_the_run():
    elements = [("small", "999"), ("large", "1,001")]
    with pytest.raises(StreamLDPError, match="decimal="):
        run(elements, PrivateDensity(CELLS))
    records, _ = run(elements, PrivateDensity(CELLS, decimal="point"))
    assert {record["key"]: record["n"] for record in records} == {"small": 1, "large": 1}


def test_records_stay_in_the_windows_of_their_sums():
    steps = beam.WindowInto(OVERLAPPING[0]) | PrivateDensity(CELLS, points=0)
    steps |= beam.Map(lambda record: ("all", record["n"])) | beam.CombinePerKey(sum)
    found, _ = run(EVENTS, steps | beam.Map(lambda n, w=beam.DoFn.WindowParam: (w.start, n[1])))
    assert sorted((start - START, n) for start, n in found) == [(-120, 100), (-60, 100), (0, 100)]


@pytest.mark.parametrize("changed", ["DoFnSignature", "its process method"])
def test_a_beam_whose_private_parts_have_changed_is_refused(changed, monkeypatch):
    windowed = beam.Pipeline("FnApiRunner") | beam.Create([1]) | beam.WindowInto(OVERLAPPING[0])
    mapped, signature = windowed | beam.Map(float), common.DoFnSignature
    if changed == "DoFnSignature":
        monkeypatch.delattr(common, "DoFnSignature")
    else:
        monkeypatch.setattr(common, "DoFnSignature", lambda _: signature(Parse()))
    with pytest.raises(StreamLDPError, match="WindowInto directly before"):
        mapped | Privatise(CELLS)
