"""One run's settings, and the stages that every way to run shares."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from inspect import signature
from pathlib import Path
from typing import Any

from streamldp._core import fields
from streamldp._core.counts import OVER_CAP, Counts
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND, parse_duration
from streamldp._device.protocol import Protocol, domain_of, sampling_of
from streamldp._device.sampling import Sampling
from streamldp._device.thresholds import MOST_THRESHOLDS
from streamldp._estimate.estimate import checked_query
from streamldp._estimate.query import Query
from streamldp._estimate.series import Exposure, Series
from streamldp._ingest.cap import Cap, PersonLimit
from streamldp._ingest.reader import Reader
from streamldp._ingest.sampler import person_limit
from streamldp._ingest.schema import EventSchema, ReadOptions, Schema
from streamldp._pipeline.settings import (
    DesignSettings,
    PeopleSettings,
    QuerySettings,
    WindowSettings,
    flag,
    stated,
)
from streamldp._sums.accumulator import Accumulator, Limits
from streamldp._sums.midnights import AT_MIDNIGHT, Midnights
from streamldp._sums.reports import Reports, ReportSchema
from streamldp._sums.summary import Summary
from streamldp._sums.windows import WHOLE_INPUT, Group, Windowing

DEFAULT_WINDOW = "1d"

_LAPLACE_ONLY = ("kernel", "basis", "tunings", "paper")
_REPORT_FIELDS = ("format", "protocol", "time", "key", "z")
NO_LIMIT = 2**62
# With fewer left out, even first rows that are all unusual move a quantile's level by under this.
_MANY_LEFT_OUT = 0.05
FIRST_ROWS = (
    "--pick first left out many rows, and a person's first rows are seldom typical. For the "
    "distribution of all events, limit people with --per and --one-in. For one in which people "
    "count alike, use --pick random."
)


def make_protocol(
    design: DesignSettings, at: Sequence[float] | None = None, saved: Any = None
) -> Protocol:
    """The `saved` protocol or its file's, or else the one that the design describes."""
    arguments = stated(design)
    if saved is not None:
        if not isinstance(saved, Protocol | Path):
            raise StreamLDPError("The protocol must be a Protocol. Make one with Protocol.load.")
        if arguments:
            option = flag(next(iter(arguments)))
            raise StreamLDPError(f"--protocol already fixes {option}. Drop one of the two.")
        return Protocol.load(saved) if isinstance(saved, Path) else saved
    if design.alpha is None:
        raise StreamLDPError("Say how private each event must be, as in --alpha 1.")
    arguments.setdefault("range", (0, 1))
    if design.granularity:
        micros = parse_duration(design.granularity, "--granularity")
        arguments["granularity"], fraction = divmod(micros, SECOND)
        if fraction:
            raise StreamLDPError("--granularity must be whole seconds, as in 10s.")
    mechanism = arguments.pop("mechanism", None)
    if mechanism not in (None, "cells", "laplace"):
        raise StreamLDPError("--mechanism must be cells or laplace.")
    laplace = [name for name in _LAPLACE_ONLY if arguments.get(name, False) is not False]
    if mechanism == "cells" and laplace:
        raise StreamLDPError(f"--{laplace[0]} needs --mechanism laplace.")
    if mechanism != "laplace" and not laplace:
        arguments.pop("paper", None)
        return Protocol.cells(**arguments)
    if unknown := sorted(arguments.keys() - signature(Protocol.laplace).parameters):
        raise StreamLDPError(f"{flag(unknown[0])} needs --mechanism cells.")
    return Protocol.laplace(**arguments, at=at)


def aimed_at(objectives: Sequence[str] | str, design: DesignSettings) -> DesignSettings:
    """The design with a threshold at each objective's limit, unless it names its own.

    A verdict on a quantile then needs a small part of the reports.
    """
    if not objectives or design.thresholds or (plain := make_protocol(design)).mechanism != "cells":
        return design
    parsed = checked_query(plain, objectives=objectives).objectives
    limits = dict.fromkeys(objective.threshold(domain_of(plain)) for objective in parsed)
    usable = [limit for limit in limits if limit is not None and limit < plain.range[1]]
    return replace(design, thresholds=tuple(usable[:MOST_THRESHOLDS]))


def make_query(protocol: Protocol, query: QuerySettings) -> Query:
    return checked_query(protocol, **stated(replace(query, cumulative=False)))


def check_drift_settings(query: Query, step: int | None, remedy: str) -> None:
    """Refuse what could have no effect on windows that start every `step`, or on none."""
    if step is None and (query.season or query.min_shift):
        option = "--season" if query.season else "--min-shift"
        raise StreamLDPError(f"{option} is for drift alarms, which compare windows. {remedy}")
    if step and query.season and query.season < step:
        raise StreamLDPError(
            "--season is shorter than a window. Give a cycle that spans several windows, as 1w "
            "does for days, or drop it."
        )


def make_job(
    protocol: Protocol,
    columns: EventSchema | None,
    *,
    options: ReadOptions | None = None,
    windows: WindowSettings,
    query: QuerySettings | None = None,
    people: PeopleSettings | None = None,
    count: str | None = None,
    **more: Any,
) -> Job:
    """Check the settings. Without `columns` the rows are reports. `more` are fields of `Job`."""
    options = replace(options or ReadOptions(), timezone=windows.timezone)
    windowing, query = _windowing(windows, columns), query or QuerySettings()
    if count is not None and str(count).strip().lower() in ("", *_REPORT_FIELDS):
        raise StreamLDPError("--count must name the column of count(*), not a report's own field.")
    remarks = []
    if windowing and windows.align is None and windowing.misses_local_midnight:
        remarks.append(
            f"These windows are cut in UTC, so not every midnight in {windowing.zone} starts one. "
            "To follow that clock, use --align local."
        )
    return Job(
        protocol,
        columns or ReportSchema(protocol, windowing is not None, count),
        options,
        windowing,
        make_query(protocol, query),
        query.cumulative,
        _cap(people or PeopleSettings(), sampling_of(protocol)),
        make_limits(windows),
        remarks=frozenset(remarks),
        **more,
    )


def _windowing(settings: WindowSettings, columns: EventSchema | None) -> Windowing | None:
    window = settings.window
    if columns and columns.time is not None:
        window = window or DEFAULT_WINDOW
    elif columns and (window or settings.slide or settings.align):
        raise StreamLDPError("Windows need event times. Name their column with --time.")
    if window:
        return Windowing.parse(window, settings.slide, settings.timezone, settings.align)
    if settings.slide or settings.align:
        option = "--slide" if settings.slide else "--align"
        raise StreamLDPError(f"{option} needs the windows' length. Give --window too.")
    return None


def _cap(people: PeopleSettings, sampling: Sampling | None) -> Cap | None:
    if sampling:
        if asked := stated(replace(people, user=None)):
            raise StreamLDPError(
                f"This protocol already limits each person to one report per {sampling.per}. "
                f"Drop {flag(next(iter(asked)))}."
            )
        return None
    if people.user is None:
        if asked := stated(people):
            option = flag(next(iter(asked)))
            raise StreamLDPError(f"{option} needs the person's column. Name it with --user.")
        return None
    if people.pick not in (None, "first", "random"):
        raise StreamLDPError("--pick must be first or random.")
    rows = 1 if people.max_per_user is None else people.max_per_user
    pick: Any = people.pick or "first"
    return Cap(fields.integer(rows, "--max-per-user", 1, NO_LIMIT), pick)


def make_limits(settings: WindowSettings) -> Limits:
    allowed = None
    if (keys := settings.keys) is not None:
        listed = [keys] if isinstance(keys, str) else keys
        names = ("" if key is None else str(key).strip() for key in listed)
        allowed = frozenset(unicodedata.normalize("NFC", name) or None for name in names)
        if not allowed:
            raise StreamLDPError("--keys names no key, so no row would be used. Name one.")
    most_keys = Limits.keys if settings.max_keys is None else settings.max_keys
    most_windows = Limits.windows if settings.max_windows is None else settings.max_windows
    return Limits(
        fields.integer(most_keys, "--max-keys", 1, NO_LIMIT),
        fields.integer(most_windows, "--max-windows", 1, NO_LIMIT),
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
    total: bool = False
    """Whether each window with keys also gets a record for all of them together."""
    remarks: frozenset[str] = frozenset()
    """What the user should know of these settings."""

    def __post_init__(self) -> None:
        if self.cumulative and self.slides:
            raise StreamLDPError("Running totals need fixed windows. Drop --slide or --cumulative.")
        check_drift_settings(
            self.query,
            self.windowing.rough_step if self.windowing else None,
            "Add --time." if self.reads_values else "Add --window.",
        )
        if isinstance(self.schema, EventSchema):
            if self.limits.allowed and self.schema.key is None:
                raise StreamLDPError("--keys needs the keys' column. Name it with --key.")
            if self.sampling and (self.schema.user is None or self.schema.time is None):
                raise StreamLDPError(
                    f"This protocol takes at most one report from a person per {self.sampling.per}"
                    ", so it needs each row's person and time. Name them with --user and --time."
                )
            return
        step = self.protocol.granularity
        if self.windowing and not self.windowing.keeps_whole(step * SECOND):
            raise StreamLDPError(
                f"This protocol rounds report times down to {step} s, which these windows would "
                f"cut. Use a multiple of {step}s, or plan a protocol with a finer --granularity."
            )

    def require_keys(self) -> None:
        """For a total that the user asked for. Whether reports have keys shows only later."""
        if isinstance(self.schema, EventSchema) and self.schema.key is None:
            raise StreamLDPError("--total adds the keys up. Name their column with --key.")

    @property
    def reads_values(self) -> bool:
        return isinstance(self.schema, EventSchema)

    @property
    def slides(self) -> bool:
        return bool(self.windowing and self.windowing.slides)

    @property
    def reader(self) -> Reader:
        return Reader(self.protocol, self.schema, self.options)

    @property
    def sampling(self) -> Sampling | None:
        """The protocol's, if it falls to this run. Reports were sampled where they were made."""
        return sampling_of(self.protocol) if self.reads_values else None

    def person_limit(self, salt: bytes | None = None, live: bool = False) -> PersonLimit | None:
        rule = self.sampling or self.cap
        return person_limit(rule, self.windowing, salt, live) if rule else None

    def advice(self, counts: Counts) -> frozenset[str]:
        """Remarks that follow from the settings and the row counts, and not from any value."""
        over = counts.reasons.get(OVER_CAP, 0)
        if self.cap and self.cap.pick == "first" and over > _MANY_LEFT_OUT * (over + counts.used):
            return self.remarks | {FIRST_ROWS}
        return self.remarks

    def series(self) -> Series:
        exposure = Exposure(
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
            total=self.total,
        )

    def kept_reports(self, batches: Iterable[Reports], counts: Counts) -> Iterator[Reports]:
        """The reports of a whole input that count, with every row entered in `counts`."""
        limit = self.person_limit()
        midnights = Midnights(self.windowing if self.reads_values else None)
        for batch in batches:
            midnights.see(batch)
            kept = self.limits.with_allowed_keys(batch)
            kept = limit.apply(kept) if limit else kept
            counts.add(kept.dropped)
            counts.used += kept.total
            yield kept
        if midnights.seen and counts.used > 1:
            counts.remarks.add(AT_MIDNIGHT)
        counts.remarks |= self.advice(counts)
        if limit:
            yield from limit.close(WHOLE_INPUT.end)

    def summarise(self, batches: Iterable[Reports], counts: Counts) -> dict[Group, Summary]:
        sums = Accumulator(self.protocol, self.windowing, self.limits)
        for reports in self.kept_reports(batches, counts):
            sums.add(reports)
        return sums.by_window()
