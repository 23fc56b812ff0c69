"""The Beam step from a user's elements to summaries, behind `Privatise` and `ParseReports`."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.transforms.window import (
    FixedWindows,
    GlobalWindows,
    SlidingWindows,
    TimestampedValue,
)
from apache_beam.utils.timestamp import Timestamp

from streamldp._core.batch import Batch
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND
from streamldp._estimators.summary import Summary
from streamldp._mechanisms.protocol import Protocol
from streamldp._pipeline.elements import events_batch, reports_batch, values_batch
from streamldp._pipeline.randomise import privatise
from streamldp._pipeline.tally import Tally
from streamldp._pipeline.windows import Windowing
from streamldp._readers.schema import ReadOptions, ReportSchema, Schema

NAMESPACE = "streamldp"


def sum_elements(
    elements: beam.PCollection, protocol: Protocol, schema: Schema | None, timed: bool
) -> beam.PCollection:
    refuse_wrong_windows(elements)
    window_fn = elements.windowing.windowfn
    panes = _panes(window_fn, protocol) if timed else None
    if isinstance(window_fn, SlidingWindows):
        step: _SumElement = _SumElementOnce(protocol, schema, panes, window_fn.period)
    else:
        step = _SumElement(protocol, schema, panes)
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
    return Windowing(protocol._granularity * SECOND, protocol._granularity * SECOND)


class _SumElement(beam.DoFn):
    def __init__(self, protocol: Protocol, schema: Schema | None, panes: Windowing | None):
        self._protocol = protocol
        self._schema = schema
        self._panes = panes
        self._options = ReadOptions()
        self._used = Metrics.counter(NAMESPACE, "used")
        self._rejected = Metrics.counter(NAMESPACE, "rejected")

    def process(self, element: Any) -> Iterator[Any]:
        key = None
        if self._schema is None and type(element) is tuple and len(element) == 2:
            key, element = element
        batch = self._batch(element)
        self._used.inc(len(batch))
        for reason, count in batch.dropped.reasons.items():
            self._rejected.inc(count)
            Metrics.counter(NAMESPACE, f"rejected: {reason}").inc(count)
        if len(batch) == 1 and self._panes is None:
            (reports,) = self._reports(batch)
            key = key if batch.keys is None else batch.keys.names[batch.keys.codes[0]]
            yield key, Summary._of_reports(self._protocol, reports.data)
            return
        tally = Tally(self._protocol, self._panes, None)
        for reports in self._reports(batch):
            tally.add(reports)
        for (pane, name), summary in tally.by_pane().items():
            keyed = key if name is None else name, summary
            if self._panes is None:
                yield keyed
            else:
                # The pane's last millisecond is no earlier than its rows, so none becomes late.
                last = self._panes.pane_start(pane + 1) - 1_000
                yield TimestampedValue(keyed, Timestamp(micros=last))

    def _batch(self, element: Any) -> Batch:
        if self._schema is None:
            return values_batch(element)
        if isinstance(self._schema, ReportSchema):
            return reports_batch(element, self._schema)
        return events_batch(element, self._schema, self._options)

    def _reports(self, batch: Batch) -> Iterator[Batch]:
        if isinstance(self._schema, ReportSchema):
            return iter([batch])
        return privatise(batch, self._protocol)


class _SumElementOnce(_SumElement):
    """A runner may show an element once per sliding window, and each showing would spend α again.

    So only the showing in the first window counts, and its output is placed in all of them.
    """

    def __init__(
        self, protocol: Protocol, schema: Schema | None, panes: Windowing | None, period: Any
    ):
        super().__init__(protocol, schema, panes)
        self._period = period

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
    ) -> Iterator[Any]:
        if window.end - self._period <= timestamp:
            for output in super().process(element):
                yield output if self._panes else TimestampedValue(output, timestamp)
