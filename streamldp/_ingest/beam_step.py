"""The Beam step from a user's elements to summaries, behind `Privatise` and `ParseReports`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.transforms.window import (
    FixedWindows,
    GlobalWindows,
    SlidingWindows,
    WindowFn,
)
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from streamldp._collect.summary import Summary
from streamldp._collect.tally import Tally
from streamldp._collect.windows import Windowing
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND
from streamldp._device.protocol import Protocol
from streamldp._ingest.elements import is_single, to_batch
from streamldp._ingest.schema import ReadOptions, Schema
from streamldp._ingest.values import as_reports

NAMESPACE = "streamldp"

_MOST_WAITING = 10_000


def sum_elements(
    elements: beam.PCollection, protocol: Protocol, schema: Schema | None, timed: bool
) -> beam.PCollection:
    refuse_wrong_windows(elements)
    step = _SumElements(protocol, schema, elements.windowing, timed)
    return elements | beam.ParDo(step).with_output_types(tuple[Any, Summary])


def refuse_wrong_windows(elements: beam.PCollection) -> None:
    runner = type(elements.pipeline.runner).__name__
    if runner == "DaskRunner" and not isinstance(elements.windowing.windowfn, GlobalWindows):
        raise StreamLDPError(
            "DaskRunner ignores Beam's windows and would mix them up. Put the window in the key, "
            "as `streamldp run --runner=DaskRunner` does, or use another runner."
        )


def _panes(window_fn: Any, protocol: Protocol) -> Windowing:
    """Spans of time whose rows may share one timestamp."""
    if isinstance(window_fn, FixedWindows | SlidingWindows):
        slide = getattr(window_fn, "period", window_fn.size)
        return Windowing(window_fn.size.micros, slide.micros, origin=window_fn.offset.micros)
    return Windowing(protocol.granularity * SECOND, protocol.granularity * SECOND)


def _counts_elements(trigger: Any) -> bool:
    return "element_count" in str(trigger.to_runner_api(None))


class _Place(NamedTuple):
    """What single records must share to be summed together."""

    key: Any
    windows: tuple[Any, ...]
    # In the global window, the user may still be about to assign others by it.
    timestamp: Any


# Records that carry their own time are placed by it.
_ANYWHERE = _Place(None, (), None)


class _SumElements(beam.DoFn):
    """Sums a batch at once. Single records wait, within their bundle, to form batches."""

    def __init__(self, protocol: Protocol, schema: Schema | None, windowing: Any, timed: bool):
        self._protocol = protocol
        self._schema = schema
        self._window_fn = windowing.windowfn
        self._panes = _panes(windowing.windowfn, protocol) if timed else None
        # A trigger that counts elements would take a gathered batch for one record.
        self._most_waiting = 1 if _counts_elements(windowing.triggerfn) else _MOST_WAITING
        self._used = Metrics.counter(NAMESPACE, "used")
        self._rejected = Metrics.counter(NAMESPACE, "rejected")

    def start_bundle(self) -> None:
        self._waiting: dict[_Place, list[tuple[Any, Any]]] = {}
        self._waiting_count = 0

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
    ) -> Iterator[Any]:
        windows = (window,)
        if isinstance(self._window_fn, SlidingWindows):
            # An element is shown once per window, and each showing would spend α again.
            # So only the first counts, and its reports go to all the windows.
            if window.end - self._window_fn.period > timestamp:
                return
            windows = self._windows_at(timestamp)
        key = None
        if self._schema is None and type(element) is tuple and len(element) == 2:
            key, element = element
        if not is_single(element, self._schema):
            yield from self._sums(element, key, windows, timestamp)
            return
        is_global = isinstance(self._window_fn, GlobalWindows)
        place = _Place(key, windows, timestamp if is_global else None)
        waiting = self._waiting.setdefault(_ANYWHERE if self._panes else place, [])
        waiting.append((element, timestamp))
        self._waiting_count += 1
        if self._waiting_count >= self._most_waiting:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        for place, entries in self._waiting.items():
            records, timestamps = zip(*entries, strict=True)
            yield from self._sums(list(records), place.key, place.windows, max(timestamps))
        self.start_bundle()

    def _sums(self, rows: Any, key: Any, windows: Any, timestamp: Any) -> Iterator[Any]:
        batch = to_batch(rows, self._schema, ReadOptions())
        self._used.inc(len(batch))
        for reason, count in batch.dropped.reasons.items():
            self._rejected.inc(count)
            Metrics.counter(NAMESPACE, f"rejected: {reason}").inc(count)
        tally = Tally(self._protocol, self._panes, None)
        for reports in as_reports(batch, self._protocol):
            tally.add(reports)
        for (pane, name), summary in tally.by_pane().items():
            if self._panes:
                # The pane's last millisecond is no earlier than its rows, so none becomes late.
                timestamp = Timestamp(micros=self._panes.pane_start(pane + 1) - 1_000)
                windows = self._windows_at(timestamp)
            yield WindowedValue((key if name is None else name, summary), timestamp, windows)

    def _windows_at(self, timestamp: Any) -> tuple[Any, ...]:
        return tuple(self._window_fn.assign(WindowFn.AssignContext(timestamp)))
