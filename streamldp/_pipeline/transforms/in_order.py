"""The series step in a Beam pipeline: brings a window's keys together, and windows into order.

Sums leave their windows for the global one, and records return to the windows of their sums.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.coders import PickleCoder
from apache_beam.options.pipeline_options import StandardOptions
from apache_beam.transforms import trigger, userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.utils.windowed_value import PaneInfo, PaneInfoTiming, WindowedValue

from streamldp._core.errors import StreamLDPError, arguments_named
from streamldp._core.times import EARLIEST, LATEST, SECOND
from streamldp._estimate.series import Series, SeriesState
from streamldp._sums.accumulator import Limits
from streamldp._sums.record import Record
from streamldp._sums.summary import Summary
from streamldp._sums.windows import WHOLE_INPUT, Key, Window

_TIMINGS = {PaneInfoTiming.EARLY: "early", PaneInfoTiming.LATE: "late"}

# The longest window around the earliest time. Elements with no timestamp end up no later.
_UNDATED = EARLIEST + 101 * 366 * 86_400 * SECOND


class _Arrival(NamedTuple):
    span: Window
    key: Key
    summary: Summary
    window: Any
    timestamp: Any
    pane: tuple[bool, bool, int, int, int]

    @property
    def timing(self) -> str:
        return _TIMINGS.get(self.pane[2], "on_time")


def records_in_order(sums: Any, series: Series) -> Any:
    windowing = sums.windowing
    arrivals = (
        sums
        | "Label" >> beam.ParDo(_Label(series)).with_output_types(tuple[str, Any])
        | "Leave windows"
        >> beam.WindowInto(
            GlobalWindows(),
            trigger=trigger.DefaultTrigger(),
            accumulation_mode=trigger.AccumulationMode.DISCARDING,
        )
    )
    if sums.is_bounded and not sums.pipeline.options.view_as(StandardOptions).streaming:
        made = arrivals | "Gather" >> beam.GroupByKey() | "Series" >> beam.FlatMap(_all, series)
    else:
        made = arrivals | "Series" >> beam.ParDo(_AsWindowsClose(series))
    records = made | "Return to windows" >> beam.FlatMap(_in_its_window)
    # As Beam's own Reshuffle does: WindowInto would assign sliding windows a second time.
    records._windowing = windowing
    return records


class _Label(beam.DoFn):
    def __init__(self, series: Series):
        self._series = series

    def process(
        self,
        element: tuple[Key, Summary],
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
        pane: Any = beam.DoFn.PaneInfoParam,
    ) -> Iterator[tuple[str, Any]]:
        key, summary = element
        if summary.protocol != self._series.protocol:
            raise StreamLDPError("Estimate was given sums of another protocol. Pass it that one.")
        span = WHOLE_INPUT
        if not isinstance(window, GlobalWindow):
            span = Window(window.end.micros, window.start.micros)
            if span.end < _UNDATED or span.start > LATEST:
                raise StreamLDPError(
                    "A window lies outside the calendar. Give the elements timestamps in seconds, "
                    "or name their time field with time=."
                )
        info = pane.is_first, pane.is_last, pane.timing, pane.index, pane.nonspeculative_index
        # Keys that do not borrow from one another can be estimated by different workers.
        worker = "" if self._series.joins_keys else repr(key)
        yield worker, _Arrival(span, key, summary, window, timestamp, info)


def _all(gathered: tuple[str, Iterable[_Arrival]], series: Series) -> Iterator[Any]:
    memory = SeriesState()
    for arrivals in _rounds(gathered[1]):
        made, memory = _step(series, memory, arrivals)
        yield from made


class _AsWindowsClose(beam.DoFn):
    """Early and late panes are estimated at once. On-time ones wait for the window's other keys."""

    MEMORY = userstate.ReadModifyWriteStateSpec("memory", PickleCoder())
    WAITING = userstate.BagStateSpec("waiting", PickleCoder())
    CLOSE = userstate.TimerSpec("close", TimeDomain.WATERMARK)

    def __init__(self, series: Series):
        self._series = series

    def process(
        self,
        element: tuple[str, _Arrival],
        memory: Any = beam.DoFn.StateParam(MEMORY),
        waiting: Any = beam.DoFn.StateParam(WAITING),
        close: Any = beam.DoFn.TimerParam(CLOSE),
    ) -> Iterator[Any]:
        arrival = element[1]
        if arrival.timing == "on_time":
            waiting.add(arrival)
            close.set(arrival.window.max_timestamp(), dynamic_timer_tag=str(arrival.span.end))
        else:
            yield from _step(self._series, memory.read() or SeriesState(), [arrival])[0]

    @userstate.on_timer(CLOSE)
    def close_windows(
        self,
        end: Any = beam.DoFn.DynamicTimerTagParam,
        memory: Any = beam.DoFn.StateParam(MEMORY),
        waiting: Any = beam.DoFn.StateParam(WAITING),
    ) -> Iterator[Any]:
        arrivals = list(waiting.read())
        waiting.clear()
        for arrival in arrivals:
            if arrival.span.end > int(end):
                waiting.add(arrival)
        known = memory.read() or SeriesState()
        for due in _rounds(arrival for arrival in arrivals if arrival.span.end <= int(end)):
            made, known = _step(self._series, known, due)
            yield from made
        memory.write(known if self._series.cumulative else known.trimmed(Limits.keys))


def _rounds(arrivals: Iterable[_Arrival]) -> Iterator[list[_Arrival]]:
    """Those that are estimated together: a window's on-time panes, one for each key."""

    def turn(arrival: _Arrival) -> tuple[Window, int]:
        return arrival.span, ("early", "on_time", "late").index(arrival.timing)

    for _, alike in groupby(sorted(arrivals, key=turn), turn):
        by_key: dict[Key, _Arrival] = {}
        for arrival in alike:
            if arrival.key in by_key:
                yield list(by_key.values())
                by_key = {}
            by_key[arrival.key] = arrival
        yield list(by_key.values())


def _step(
    series: Series, memory: SeriesState, arrivals: list[_Arrival]
) -> tuple[Iterator[Any], SeriesState]:
    by_key = {arrival.key: arrival for arrival in arrivals}
    span, timing = arrivals[0].span, arrivals[0].timing
    sums = {key: arrival.summary for key, arrival in by_key.items()}
    if series.cumulative and timing == "late":
        raise StreamLDPError("Running totals cannot take late panes. Drop allowed_lateness.")
    with arguments_named():
        records, after = series.step(memory, span, sums, final=timing != "early")
    made = (_placed(record, by_key[record["key"]]) for record in records)
    return made, after if timing == "on_time" else memory


def _placed(record: Record, arrival: _Arrival) -> tuple[Any, ...]:
    record["pane"] = {"timing": arrival.timing, "index": arrival.pane[3]}
    return record, arrival.timestamp, arrival.window, arrival.pane


def _in_its_window(placed: Any) -> Iterator[Any]:
    record, timestamp, window, pane = placed
    yield WindowedValue(record, timestamp, (window,), PaneInfo(*pane))
