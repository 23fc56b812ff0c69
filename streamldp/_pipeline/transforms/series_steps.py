"""The steps behind `Estimate`: they bring a window's keys together, and windows into order.

Sums in Beam's windows leave them for the global one, and records return to them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.coders import PickleCoder
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.windowed_value import PaneInfo, PaneInfoTiming, WindowedValue

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError, arguments_named
from streamldp._core.times import EARLIEST, LATEST
from streamldp._estimate.series import Series, SeriesState
from streamldp._pipeline.job import NO_LIMIT
from streamldp._pipeline.transforms.base import into_global_window
from streamldp._pipeline.transforms.upstream import is_batch
from streamldp._sums.accumulator import Limits
from streamldp._sums.record import Record
from streamldp._sums.summary import Summary
from streamldp._sums.window_sums import WindowSums
from streamldp._sums.windows import WHOLE_INPUT, Key, Window

_TIMINGS = {PaneInfoTiming.EARLY: "early", PaneInfoTiming.LATE: "late"}
_OTHER_PROTOCOL = "Estimate was given sums of another protocol. Pass it that one."
END = "end"


class _Pane(NamedTuple):
    """Where Beam had a sum."""

    window: Any
    timestamp: Any
    info: tuple[bool, bool, int, int, int]

    @property
    def timing(self) -> str:
        return _TIMINGS.get(self.info[2], "on_time")


class _PaneSum(NamedTuple):
    span: Window
    key: Key
    summary: Summary
    pane: _Pane


class Estimated(NamedTuple):
    """A record with its sums, which a total has none of."""

    span: Window
    record: Record
    summary: Summary | None
    pane: _Pane | None = None


class ToRecords(beam.DoFn):
    """The last step of `Estimate`. `WriteFolder` takes its input, which has the sums too."""

    def __init__(self, with_total: bool, in_order: bool):
        self.with_total = with_total
        self.in_order = in_order
        """Whether that input is the row counts, every record in closing order, and `END`."""

    def process(self, element: Any) -> Iterator[Any]:
        if not isinstance(element, Estimated):
            return
        record, pane = element.record, element.pane
        if pane is not None:
            placed = {**record, "pane": {"timing": pane.timing, "index": pane.info[3]}}
            yield WindowedValue(placed, pane.timestamp, (pane.window,), PaneInfo(*pane.info))
        elif self.with_total or "total" not in record:
            yield record


def estimated_from_files(sums: Any, series: Series, limits: Limits, strict: bool) -> Any:
    """If `strict`, an input with no usable row is an error."""
    gather = beam.MapTuple(lambda _, each: ("", each)).with_output_types(tuple[str, Any])
    estimate = beam.FlatMap(_from_files, series, limits, strict).with_output_types(Any)
    return sums | "To one key" >> gather | "Gather" >> beam.GroupByKey() | "Series" >> estimate


def _from_files(
    gathered: tuple[str, Iterable[Any]], series: Series, limits: Limits, strict: bool
) -> Iterator[Any]:
    counts, windows = Counts(), []
    for each in gathered[1]:
        if isinstance(each, Counts):
            counts.add(each)
        elif not isinstance(each, WindowSums):
            raise StreamLDPError("Put only CombinePerKey(SumReports) between files and Estimate.")
        elif each.protocol != series.protocol:
            raise StreamLDPError(_OTHER_PROTOCOL)
        else:
            windows.append(each)
    if len({each.window for each in windows}) < len(windows):
        raise StreamLDPError(
            "A window has several sums. Put CombinePerKey(SumReports) before this."
        )
    with arguments_named(strict):
        keys = {key for each in windows for key in each.keys}
        limits.check(len(keys), sum(len(each.keys) for each in windows))
        if strict:
            counts.require_used()
    yield counts
    state = SeriesState()
    for each in sorted(windows, key=lambda each: each.window):
        by_key = each.by_key()
        records, state = series.step(state, each.window, by_key)
        for record in records:
            yield Estimated(
                each.window, record, None if "total" in record else by_key[record["key"]]
            )
    yield END


def estimated_in_windows(sums: Any, series: Series, limits: Limits) -> Any:
    labelled = (
        sums
        | "Label" >> beam.ParDo(_Label(series, limits)).with_output_types(tuple[str, Any])
        | "Leave windows" >> into_global_window()
    )
    if not is_batch(sums):
        return labelled | "Series" >> beam.ParDo(_AsWindowsClose(series, limits))
    estimate = beam.FlatMap(_at_end, series, limits).with_output_types(Any)
    return labelled | "Gather" >> beam.GroupByKey() | "Series" >> estimate


class _Label(beam.DoFn):
    def __init__(self, series: Series, limits: Limits):
        self._series = series
        self._keys_apart = not series.joins_keys and limits.keys == NO_LIMIT

    def process(
        self,
        element: tuple[Key, Summary],
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
        pane: Any = beam.DoFn.PaneInfoParam,
    ) -> Iterator[tuple[str, Any]]:
        key, summary = element
        if summary.protocol != self._series.protocol:
            raise StreamLDPError(_OTHER_PROTOCOL)
        span = WHOLE_INPUT
        if not isinstance(window, GlobalWindow):
            span = Window(window.end.micros, window.start.micros)
            if span.end <= EARLIEST or span.start > LATEST:
                raise StreamLDPError(
                    "A window lies outside the calendar. Give the elements timestamps in seconds, "
                    "or name their time field with time=."
                )
        info = pane.is_first, pane.is_last, pane.timing, pane.index, pane.nonspeculative_index
        # Keys that do not depend on one another can be estimated by different workers.
        worker = repr(key) if self._keys_apart else ""
        yield worker, _PaneSum(span, key, summary, _Pane(window, timestamp, info))


def _at_end(gathered: tuple[str, Iterable[_PaneSum]], series: Series, limits: Limits) -> Any:
    state = SeriesState()
    for sums in _rounds(gathered[1]):
        made, state = _step(series, limits, state, sums)
        yield from made


class _AsWindowsClose(beam.DoFn):
    """Early and late panes are estimated at once. On-time ones wait for the window's other keys."""

    STATE = userstate.ReadModifyWriteStateSpec("memory", PickleCoder())
    WAITING = userstate.BagStateSpec("waiting", PickleCoder())
    CLOSE = userstate.TimerSpec("close", TimeDomain.WATERMARK)

    def __init__(self, series: Series, limits: Limits):
        self._series = series
        self._limits = limits

    def process(
        self,
        element: tuple[str, _PaneSum],
        state: Any = beam.DoFn.StateParam(STATE),
        waiting: Any = beam.DoFn.StateParam(WAITING),
        close: Any = beam.DoFn.TimerParam(CLOSE),
    ) -> Iterator[Any]:
        each = element[1]
        if each.pane.timing == "on_time":
            waiting.add(each)
            close.set(each.pane.window.max_timestamp(), dynamic_timer_tag=str(each.span.end))
        else:
            yield from _step(self._series, self._limits, state.read() or SeriesState(), [each])[0]

    @userstate.on_timer(CLOSE)
    def close_windows(
        self,
        end: Any = beam.DoFn.DynamicTimerTagParam,
        state: Any = beam.DoFn.StateParam(STATE),
        waiting: Any = beam.DoFn.StateParam(WAITING),
    ) -> Iterator[Any]:
        sums = list(waiting.read())
        waiting.clear()
        for each in sums:
            if each.span.end > int(end):
                waiting.add(each)
        known = state.read() or SeriesState()
        for due in _rounds(each for each in sums if each.span.end <= int(end)):
            made, known = _step(self._series, self._limits, known, due)
            yield from made
        state.write(known if self._series.cumulative else known.trimmed(Limits.keys))


def _rounds(sums: Iterable[_PaneSum]) -> Iterator[list[_PaneSum]]:
    """Those that are estimated together: a window's on-time panes, one for each key."""

    def turn(each: _PaneSum) -> tuple[Window, int]:
        return each.span, ("early", "on_time", "late").index(each.pane.timing)

    for _, alike in groupby(sorted(sums, key=turn), turn):
        by_key: dict[Key, _PaneSum] = {}
        for each in alike:
            if each.key in by_key:
                yield list(by_key.values())
                by_key = {}
            by_key[each.key] = each
        yield list(by_key.values())


def _step(
    series: Series, limits: Limits, state: SeriesState, sums: list[_PaneSum]
) -> tuple[Iterator[Estimated], SeriesState]:
    by_key = {each.key: each for each in sums}
    span, timing = sums[0].span, sums[0].pane.timing
    if series.cumulative and timing == "late":
        raise StreamLDPError("Running totals cannot take late panes. Drop allowed_lateness.")
    if timing != "on_time":
        # Such a pane comes without the window's other keys.
        series = replace(series, total=False)
    with arguments_named():
        limits.check(len(sums), 0)
        summaries = {key: each.summary for key, each in by_key.items()}
        records, after = series.step(state, span, summaries, final=timing != "early")

    def estimated(record: Record) -> Estimated:
        if "total" in record:
            return Estimated(span, record, None, sums[0].pane)
        return Estimated(span, record, summaries[record["key"]], by_key[record["key"]].pane)

    return map(estimated, records), after if timing == "on_time" else state
