"""One run's settings, and the stages that every way to run shares."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from streamldp._core import fields
from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND
from streamldp._device.protocol import Protocol
from streamldp._estimate.query import Query
from streamldp._estimate.series import Exposure, Series
from streamldp._ingest.cap import Cap, PersonCap
from streamldp._ingest.reader import Reader
from streamldp._ingest.schema import EventSchema, ReadOptions, Schema
from streamldp._sums.accumulator import Accumulator, Limits
from streamldp._sums.midnights import AT_MIDNIGHT, Midnights
from streamldp._sums.record_lines import Released, record_line
from streamldp._sums.reports import Reports
from streamldp._sums.saved_summaries import summary_line
from streamldp._sums.summary import Summary
from streamldp._sums.windows import WHOLE_INPUT, Group, Windowing

DEFAULT_WINDOW = "1d"

_MOST = 2**62


def event_windowing(
    time: Any, window: str | None, slide: str | None, zone: str
) -> Windowing | None:
    if time is not None:
        return Windowing.parse(window or DEFAULT_WINDOW, slide, zone)
    if window or slide:
        raise StreamLDPError("Windows need event times. Name their column with --time.")
    return None


def report_windowing(window: str | None, slide: str | None, zone: str) -> Windowing | None:
    if slide and not window:
        raise StreamLDPError("--slide needs the windows' length. Give --window too.")
    return Windowing.parse(window, slide, zone) if window else None


def checked_cap(
    user: str | None = None, max_per_user: int | None = None, pick: Any = None
) -> Cap | None:
    if user is None:
        if max_per_user is not None or pick is not None:
            option = "--pick" if max_per_user is None else "--max-per-user"
            raise StreamLDPError(f"{option} needs the person's column. Name it with --user.")
        return None
    if pick not in (None, "first", "random"):
        raise StreamLDPError("--pick must be first or random.")
    rows = 1 if max_per_user is None else max_per_user
    return Cap(fields.integer(rows, "--max-per-user", 1, _MOST), pick or "first")


def checked_limits(
    keys: Iterable[Any] | None = None, max_keys: int | None = None, max_windows: int | None = None
) -> Limits:
    allowed = None
    if keys is not None:
        listed = [keys] if isinstance(keys, str) else keys
        names = ("" if key is None else str(key).strip() for key in listed)
        allowed = frozenset(unicodedata.normalize("NFC", name) or None for name in names)
        if not allowed:
            raise StreamLDPError("--keys names no key, so no row would be used. Name one.")
    return Limits(
        Limits.keys if max_keys is None else fields.integer(max_keys, "--max-keys", 1, _MOST),
        Limits.windows
        if max_windows is None
        else fields.integer(max_windows, "--max-windows", 1, _MOST),
        allowed,
    )


@dataclass(frozen=True)
class Job:
    protocol: Protocol
    schema: Schema
    options: ReadOptions
    windowing: Windowing | None
    query: Query = field(default_factory=Query)
    cumulative: bool = False
    cap: Cap | None = None
    limits: Limits = field(default_factory=Limits)
    name: str | None = None
    """What records call the value, if not by its column."""
    unit: str | None = None
    provisional: bool = False
    """Whether open windows are published too."""
    open_to_senders: bool = False
    """Whether anyone may send reports, a reader of the records included."""

    def __post_init__(self) -> None:
        if self.cumulative and self.slides:
            raise StreamLDPError("Running totals need fixed windows. Drop --slide or --cumulative.")
        if isinstance(self.schema, EventSchema):
            if self.limits.allowed and self.schema.key is None:
                raise StreamLDPError("--keys needs the keys' column. Name it with --key.")
            return
        step = self.protocol.granularity
        if self.windowing and not self.windowing.keeps_whole(step * SECOND):
            raise StreamLDPError(
                f"This protocol rounds report times down to {step} s, which these windows would "
                f"cut. Use a multiple of {step}s, or plan a protocol with a finer --granularity."
            )

    @property
    def reads_values(self) -> bool:
        return isinstance(self.schema, EventSchema)

    @property
    def slides(self) -> bool:
        return bool(self.windowing and self.windowing.slides)

    @property
    def reader(self) -> Reader:
        return Reader(self.protocol, self.schema, self.options)

    def series(self) -> Series:
        exposure = Exposure(
            # Saved sums do not say where they were randomised, and records of reports match theirs.
            on_devices=False if self.reads_values else self.open_to_senders or None,
            cap=self.cap.rows if self.cap else None,
            pick=self.cap.pick if self.cap else None,
            slides=self.slides,
            provisional=self.provisional,
            open_to_senders=self.open_to_senders,
        )
        column = self.schema.value if isinstance(self.schema, EventSchema) else None
        return Series(
            self.protocol,
            self.query,
            self.cumulative,
            self.options.timezone,
            self.name or column,
            self.unit or self.options.unit,
            exposure,
        )

    def kept_reports(self, batches: Iterable[Reports], counts: Counts) -> Iterator[Reports]:
        """The reports of a whole input that count, with every row entered in `counts`."""
        cap = PersonCap(self.cap, self.windowing) if self.cap else None
        midnights = Midnights(self.windowing if self.reads_values else None)
        for batch in batches:
            midnights.see(batch)
            kept = self.limits.with_allowed_keys(batch)
            kept = cap.apply(kept) if cap else kept
            counts.add(kept.dropped)
            counts.used += len(kept)
            yield kept
        if midnights.seen and counts.used > 1:
            counts.remarks.add(AT_MIDNIGHT)
        if cap:
            yield from cap.close(WHOLE_INPUT.end)

    def summarise(self, batches: Iterable[Reports], counts: Counts) -> dict[Group, Summary]:
        tally = Accumulator(self.protocol, self.windowing, self.limits)
        for reports in self.kept_reports(batches, counts):
            tally.add(reports)
        return tally.by_window()


def released(
    series: Series, sums: Mapping[Group, Summary], *, with_sums: bool = True
) -> Iterator[Released]:
    """The records of a finished input as lines, and their sums too if those will be kept."""
    for group, record in series.run(sums):
        line = summary_line(group, sums[group]) if with_sums else ""
        yield Released(record, record_line(record), line)
