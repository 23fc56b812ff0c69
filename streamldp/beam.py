"""Apache Beam transforms.

    windowed | Privatise(protocol) | CombinePerKey(SumReports(protocol)) | Estimate(protocol)

`PrivateDensity` is the last three in one. `ParseReports` takes the place of `Privatise` when
devices have already randomised their values.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.windowed_value import PaneInfoTiming

from streamldp._collect.summary import Summary, total_of
from streamldp._collect.windows import WHOLE_INPUT, Window
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import EARLIEST, LATEST
from streamldp._device.protocol import Protocol
from streamldp._estimate.estimate import checked_query
from streamldp._estimate.guarantee import guarantee
from streamldp._estimate.query import Query
from streamldp._estimate.series import History, Reporter
from streamldp._ingest.beam_step import refuse_wrong_windows, sum_elements
from streamldp._ingest.schema import EventSchema, ReportSchema

__all__ = ["Estimate", "ParseReports", "PrivateDensity", "Privatise", "SumReports"]

# Summaries are added in runs of this length, which costs far less than one at a time.
_MOST_UNMERGED = 64


class _WithProtocol(beam.PTransform):
    def __init__(self, protocol: Protocol):
        super().__init__()
        if not isinstance(protocol, Protocol):
            raise StreamLDPError("The first argument must be a streamldp.Protocol.")
        self._protocol = protocol

    def display_data(self) -> dict[str, Any]:
        return {"protocol": self._protocol.fingerprint, "alpha": self._protocol.alpha}


class Privatise(_WithProtocol):
    """Randomise each value once, and emit `(key, Summary)` for each element's reports.

    Without `value`, an element is a number or an array, or a `(key, number or array)` pair.
    With it, an element is a record (mapping, named tuple, Row) or a batch (Arrow table, data
    frame) whose fields are named by `value`, `key` and `time`. With `time`, rows take their
    timestamps from that field and so are placed in the input's windows one by one.

    Counters in the namespace `streamldp` hold the `used` and `rejected` rows.
    """

    def __init__(
        self,
        protocol: Protocol,
        *,
        value: str | None = None,
        key: str | None = None,
        time: str | None = None,
    ):
        super().__init__(protocol)
        if value is None and (key or time):
            raise StreamLDPError("key= and time= name fields of a record. Name value= too.")
        self._schema = None if value is None else EventSchema(value, time, key)

    def expand(self, events: beam.PCollection) -> beam.PCollection:
        timed = bool(self._schema and self._schema.time)
        return sum_elements(events, self._protocol, self._schema, timed)


class ParseReports(_WithProtocol):
    """Check devices' reports, and emit `(key, Summary)` for each element.

    An element is a JSON line or a dict, a list of them, or an Arrow table. With `timed`, reports
    take their timestamps from their own `time`. Counters are as for `Privatise`.
    """

    def __init__(self, protocol: Protocol, *, timed: bool = False):
        super().__init__(protocol)
        self._schema = ReportSchema(protocol, timed)

    def expand(self, reports: beam.PCollection) -> beam.PCollection:
        return sum_elements(reports, self._protocol, self._schema, self._schema.timed)


@beam.typehints.with_input_types(Summary)
@beam.typehints.with_output_types(Summary)
class SumReports(beam.CombineFn):
    """Add summaries. The sums are integers, so every split and order gives the same result."""

    def __init__(self, protocol: Protocol):
        super().__init__()
        self._protocol = protocol

    def create_accumulator(self) -> list[Summary]:
        return []

    def add_input(self, accumulator: list[Summary], summary: Summary) -> list[Summary]:
        accumulator.append(summary)
        return self.compact(accumulator) if len(accumulator) >= _MOST_UNMERGED else accumulator

    def merge_accumulators(self, accumulators: Iterable[list[Summary]]) -> list[Summary]:
        merged: list[Summary] = []
        for accumulator in accumulators:
            merged = self.add_inputs(merged, accumulator)
        return self.compact(merged)

    def compact(self, accumulator: list[Summary]) -> list[Summary]:
        return [self.extract_output(accumulator)]

    def extract_output(self, accumulator: list[Summary]) -> Summary:
        return total_of(self._protocol, accumulator)


class Estimate(_WithProtocol):
    """Turn each `(key, Summary)` into a window record, a dict ready for JSON.

    An early pane has `"final": false`. Every record's `pane` gives its timing and index.
    """

    def __init__(
        self,
        protocol: Protocol,
        *,
        estimator: str | None = None,
        at: Sequence[float] | None = None,
        quantiles: Sequence[float] | None = None,
        shares: Sequence[Sequence[float]] = (),
        explain: bool = False,
    ):
        super().__init__(protocol)
        self._query = checked_query(
            protocol,
            estimator=estimator,
            at=at,
            quantiles=quantiles,
            shares=shares,
            explain=explain,
        )

    def expand(self, summaries: beam.PCollection) -> beam.PCollection:
        refuse_wrong_windows(summaries)
        return summaries | beam.ParDo(_EstimateFn(self._protocol, self._query))


class PrivateDensity(_WithProtocol):
    """`Privatise`, `SumReports` per key and `Estimate`, whose other options it takes."""

    def __init__(
        self,
        protocol: Protocol,
        *,
        value: str | None = None,
        key: str | None = None,
        time: str | None = None,
        **estimate_options: Any,
    ):
        super().__init__(protocol)
        self._privatise = Privatise(protocol, value=value, key=key, time=time)
        self._estimate = Estimate(protocol, **estimate_options)

    def expand(self, events: beam.PCollection) -> beam.PCollection:
        sums = events | self._privatise | beam.CombinePerKey(SumReports(self._protocol))
        return sums | self._estimate


class _EstimateFn(beam.DoFn):
    def __init__(self, protocol: Protocol, query: Query):
        self._protocol = protocol
        privacy = guarantee(protocol.alpha, on_devices=None, cap=None, slides=False)
        self._reporter = Reporter(query, privacy)

    def process(
        self,
        element: tuple[Any, Summary],
        window: Any = beam.DoFn.WindowParam,
        pane: Any = beam.DoFn.PaneInfoParam,
    ) -> Iterator[dict[str, Any]]:
        key, summary = element
        if summary.protocol != self._protocol:
            raise StreamLDPError("Estimate was given sums of another protocol. Pass it that one.")
        whole = isinstance(window, GlobalWindow)
        span = WHOLE_INPUT if whole else Window(window.end.micros, window.start.micros)
        if not whole and (span.end < EARLIEST or span.start > LATEST):
            raise StreamLDPError(
                "A window lies outside the calendar. Give the elements timestamps in seconds, "
                "or name their time field with time=."
            )
        final = pane.timing != PaneInfoTiming.EARLY
        record = self._reporter.record((span, key), summary, History(), final)
        timing = {PaneInfoTiming.EARLY: "early", PaneInfoTiming.LATE: "late"}
        yield {
            **record,
            "pane": {"timing": timing.get(pane.timing, "on_time"), "index": pane.index},
        }
