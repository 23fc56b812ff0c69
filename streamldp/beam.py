"""Apache Beam transforms.

    windowed | Privatise(protocol) | CombinePerKey(SumReports(protocol)) | Estimate(protocol)

`PrivateDensity` is the last three in one. `ParseReports` takes the place of `Privatise` when
devices have already randomised their values.
"""

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any

import apache_beam as beam

from streamldp._core.errors import StreamLDPError, names_arguments
from streamldp._device.protocol import Protocol
from streamldp._estimate.estimate import checked_query
from streamldp._estimate.series import Exposure, Series
from streamldp._ingest.beam_step import SumElements
from streamldp._ingest.schema import EventSchema, Names, ReadOptions, Schema
from streamldp._pipeline.transforms.calendar import CalendarWindows
from streamldp._pipeline.transforms.in_order import records_in_order
from streamldp._pipeline.transforms.placing import (
    has_panes,
    overlaps,
    placing_for,
    refuse_cut_windows,
    refuse_dask_windows,
    windowing_of,
)
from streamldp._sums.reports import ReportSchema
from streamldp._sums.summary import Summary, total_of

__all__ = [
    "CalendarWindows",
    "Estimate",
    "ParseReports",
    "PrivateDensity",
    "Privatise",
    "SumReports",
]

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

    def _summed(self, elements: Any, schema: Schema | None, options: ReadOptions) -> Any:
        if isinstance(schema, ReportSchema):
            placing = placing_for(elements, timed=schema.timed, step=self._protocol.granularity)
        else:
            placing = placing_for(elements, timed=bool(schema and schema.time), step=None)
        step = SumElements(self._protocol, schema, options, placing)
        return elements | beam.ParDo(step).with_output_types(tuple[Any, Summary])


class Privatise(_WithProtocol):
    """Randomise each value once, and emit `(key, Summary)` for each element's reports.

    Counters in the namespace `streamldp` hold the `used` and `rejected` rows.

    Args:
        protocol: How to randomise.
        value: The field that holds the sensitive number, in records (mappings, named tuples,
            Rows) or batches (Arrow tables, data frames). Without it, an element is a number, an
            array, or a `(key, number or array)` pair.
        key: The public field, or fields, by which to keep rows apart.
        time: The field, or fields, with each row's time. Rows then go to their own windows.
        **spelling: How the fields are written, as for `streamldp.estimate`: `decimal`, `unit`,
            `below`, `above`, `missing`, `time_format`, `date_order`, `year` and `timezone`.

    >>> protocol = Protocol.cells(alpha=1, range=(0, 500))
    >>> step = Privatise(protocol, value="spend", key="shop", decimal="comma")
    """

    @names_arguments
    def __init__(
        self,
        protocol: Protocol,
        *,
        value: str | None = None,
        key: Names = None,
        time: Names = None,
        **spelling: Any,
    ):
        super().__init__(protocol)
        if value is None and (key or time):
            raise StreamLDPError("key= and time= name fields of a record. Name value= too.")
        self._schema = None if value is None else EventSchema(value, time, key)
        self._options = ReadOptions(**spelling)

    def expand(self, events: beam.PCollection) -> beam.PCollection:
        return self._summed(events, self._schema, self._options)


class ParseReports(_WithProtocol):
    """Check devices' reports, and emit `(key, Summary)` for each element.

    An element is a JSON line or a dict, a list of them, or an Arrow table. Counters are as for
    `Privatise`.

    Args:
        protocol: The one that the devices use. Other reports are rejected.
        timed: Put each report in the window of its own `time`, not that of its element.

    >>> step = ParseReports(Protocol.cells(alpha=1, range=(0, 500)), timed=True)
    """

    def __init__(self, protocol: Protocol, *, timed: bool = False):
        super().__init__(protocol)
        self._schema = ReportSchema(protocol, timed)

    def expand(self, reports: beam.PCollection) -> beam.PCollection:
        return self._summed(reports, self._schema, ReadOptions())


@beam.typehints.with_input_types(Summary)
@beam.typehints.with_output_types(Summary)
class SumReports(beam.CombineFn):
    """Add summaries. The sums are integers, so every split and order gives the same result.

    Args:
        protocol: The one that the summaries share.

    >>> step = beam.CombinePerKey(SumReports(Protocol.cells(alpha=1, range=(0, 500))))
    """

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

    The records are those of `streamldp run`, and stay in the windows of their sums. Each also has
    a `pane`, with its timing and index. An early pane has `"final": false`.

    Args:
        protocol: The one that the summaries share.
        estimator, at, points, quantiles, shares, explain, borrow, min_n, cumulative: What to
            estimate, as for `streamldp.estimate`.
        timezone: The zone in which pages show the windows. By default that of `CalendarWindows`.

    >>> step = Estimate(Protocol.cells(alpha=1, range=(0, 500)), quantiles=[0.5, 0.95], points=0)
    """

    @names_arguments
    def __init__(
        self,
        protocol: Protocol,
        *,
        estimator: str | None = None,
        at: Sequence[float] | None = None,
        points: int | None = None,
        quantiles: Sequence[float] | None = None,
        shares: Sequence[Sequence[float]] = (),
        explain: bool = False,
        borrow: bool = True,
        min_n: int = 0,
        cumulative: bool = False,
        timezone: str | None = None,
    ):
        super().__init__(protocol)
        query = checked_query(
            protocol,
            estimator=estimator,
            at=at,
            points=points,
            quantiles=quantiles,
            shares=shares,
            explain=explain,
            borrow=borrow,
            min_n=min_n,
        )
        self._series = Series(protocol, query, cumulative)
        self._timezone = timezone and ReadOptions(timezone=timezone).timezone

    def expand(self, summaries: beam.PCollection) -> beam.PCollection:
        refuse_dask_windows(summaries)
        refuse_cut_windows(summaries)
        windowing = summaries.windowing
        grid = windowing_of(windowing.windowfn)
        if self._series.cumulative and (
            overlaps(windowing.windowfn) or windowing.allowed_lateness.micros
        ):
            raise StreamLDPError(
                "Running totals need windows that neither overlap nor take late rows. "
                "Drop cumulative=, or the slide and allowed_lateness."
            )
        zone = self._timezone or (grid.zone if grid else "UTC")
        exposure = Exposure(slides=overlaps(windowing.windowfn), provisional=has_panes(windowing))
        return records_in_order(summaries, replace(self._series, timezone=zone, exposure=exposure))


class PrivateDensity(_WithProtocol):
    """`Privatise`, `SumReports` per key and `Estimate`, in one.

    Args:
        protocol: How to randomise.
        value, key, time: As for `Privatise`.
        **estimate_options: Any other argument of `Estimate` or `Privatise`.

    >>> protocol = Protocol.cells(alpha=1, range=(1, 10_000), scale="log")
    >>> step = PrivateDensity(protocol, value="took", unit="ms", quantiles=[0.95])
    """

    def __init__(
        self,
        protocol: Protocol,
        *,
        value: str | None = None,
        key: Names = None,
        time: Names = None,
        **estimate_options: Any,
    ):
        super().__init__(protocol)
        names = {field.name for field in fields(ReadOptions)}
        spelling = {name: given for name, given in estimate_options.items() if name in names}
        asked = {n: given for n, given in estimate_options.items() if n not in names - {"timezone"}}
        self._privatise = Privatise(protocol, value=value, key=key, time=time, **spelling)
        self._estimate = Estimate(protocol, **asked)

    def expand(self, events: beam.PCollection) -> beam.PCollection:
        sums = events | self._privatise | beam.CombinePerKey(SumReports(self._protocol))
        return sums | self._estimate
