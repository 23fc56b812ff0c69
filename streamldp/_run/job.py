"""One run's settings, and the stages that file, live and in-memory runs share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from streamldp._collect.reports import Reports
from streamldp._collect.summary import Summary
from streamldp._collect.tally import Limits, Tally
from streamldp._collect.windows import Group, Windowing
from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND
from streamldp._device.protocol import Protocol
from streamldp._estimate.guarantee import guarantee
from streamldp._estimate.query import Query
from streamldp._estimate.series import Reporter
from streamldp._ingest.cap import PersonCap
from streamldp._ingest.reader import Reader
from streamldp._ingest.schema import EventSchema, ReadOptions, Schema

DEFAULT_WINDOW = "1d"


def event_windowing(
    time: str | None, window: str | None, slide: str | None, zone: str
) -> Windowing | None:
    if time is not None:
        return Windowing.parse(window or DEFAULT_WINDOW, slide, zone)
    if window or slide:
        raise StreamLDPError("Windows need event times. Name their column with --time.")
    return None


@dataclass(frozen=True)
class Job:
    protocol: Protocol
    schema: Schema
    options: ReadOptions
    windowing: Windowing | None
    query: Query = field(default_factory=Query)
    cumulative: bool = False
    cap: int | None = None
    limits: Limits = field(default_factory=Limits)

    def __post_init__(self) -> None:
        if self.cumulative and self.windowing and self.windowing.slides:
            raise StreamLDPError("Running totals need fixed windows. Drop --slide or --cumulative.")
        step = self.protocol.granularity
        if (
            not self.reads_values
            and self.windowing
            and not self.windowing.keeps_whole(step * SECOND)
        ):
            raise StreamLDPError(
                f"This protocol rounds report times down to {step} s, which these windows would "
                f"cut. Use a multiple of {step}s, or plan a protocol with a finer --granularity."
            )

    @property
    def reads_values(self) -> bool:
        return isinstance(self.schema, EventSchema)

    def reporter(self) -> Reporter:
        privacy = guarantee(
            self.protocol.alpha,
            on_devices=not self.reads_values,
            cap=self.cap,
            slides=bool(self.windowing and self.windowing.slides),
        )
        name = self.schema.value if isinstance(self.schema, EventSchema) else None
        return Reporter(self.query, privacy, name, self.options.timezone, self.cumulative)

    @property
    def reader(self) -> Reader:
        return Reader(self.protocol, self.schema, self.options)

    def capped_reports(self, batches: Iterable[Reports], counts: Counts) -> Iterator[Reports]:
        """The reports of a whole input, with every row entered in `counts`."""
        cap = PersonCap(self.cap, self.windowing) if self.cap else None
        for batch in batches:
            kept = cap.apply(batch) if cap else batch
            counts.add(kept.dropped)
            counts.used += len(kept)
            yield kept

    def summarise(self, batches: Iterable[Reports], counts: Counts) -> dict[Group, Summary]:
        tally = Tally(self.protocol, self.windowing, self.limits)
        for reports in self.capped_reports(batches, counts):
            tally.add(reports)
        return tally.by_window()
