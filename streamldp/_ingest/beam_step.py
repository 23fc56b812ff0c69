"""The Beam step from a user's elements to summaries, behind `Privatise` and `ParseReports`."""

import numbers
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
from apache_beam.metrics import Metrics
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindows, WindowFn
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from streamldp._core.counts import NOT_CHOSEN, OVER_CAP, Counts
from streamldp._core.errors import StreamLDPError, arguments_named, with_arguments
from streamldp._device.protocol import Protocol
from streamldp._ingest.elements import ElementDecoder, is_single
from streamldp._ingest.schema import ReadOptions, Schema
from streamldp._ingest.values import as_reports
from streamldp._sums.accumulator import KEY_NOT_ALLOWED, Accumulator, Limits
from streamldp._sums.reports import Reports
from streamldp._sums.windows import Windowing

NAMESPACE = "streamldp"
TOTALS = "streamldp_totals"

REORDER = (
    "Each event would count, and be randomised, once for each window that holds it. Put "
    "WindowInto directly before this transform, and batch, group or restamp ahead of both."
)

_MOST_WAITING = 10_000


@dataclass(frozen=True)
class WindowAssignment:
    """How elements and their rows get into windows."""

    window_fn: Any
    panes: Windowing | None
    """If rows have their own times: the spans whose rows may share a timestamp."""
    at_pane_end: bool
    """Whether that timestamp is the span's last millisecond, so that no row becomes late."""
    repeated: bool
    """Whether Beam gives a copy of an element for each of its windows, of which one may count."""
    unproven: bool
    """Whether the window function is taken not to overlap only because no trial showed it to."""
    gathers: bool
    """Whether single records may wait to form a batch."""

    def windows_at(self, timestamp: Any, element: Any = None) -> tuple[Any, ...]:
        return tuple(self.window_fn.assign(WindowFn.AssignContext(timestamp, element)))

    def timestamp_of(self, pane: int) -> Any:
        assert self.panes is not None
        last = self.panes.pane_start(pane + 1) - 1_000
        return Timestamp(micros=last if self.at_pane_end else self.panes.pane_start(pane))


class _Group(NamedTuple):
    """What single records must share to be summed together."""

    key: Any
    windows: tuple[Any, ...]
    # In the global window, the user may still be about to assign others by it.
    timestamp: Any


# Records that carry their own time are placed by it.
_ANYWHERE = _Group(None, (), None)


def count_rows(counts: Counts) -> None:
    """Add to Beam's counters. Rows that a limit per person leaves out are not rejected."""
    Metrics.counter(NAMESPACE, "used").inc(counts.used)
    for reason, count in counts.reasons.items():
        if reason in (OVER_CAP, NOT_CHOSEN):
            Metrics.counter(NAMESPACE, "left out").inc(count)
        else:
            Metrics.counter(NAMESPACE, "rejected").inc(count)
            Metrics.counter(NAMESPACE, f"rejected: {reason}").inc(count)


class CountingDoFn(beam.DoFn):
    """Counts rows in Beam's counters and, `with_totals`, in a second output for each bundle."""

    with_totals = False

    def start_bundle(self) -> None:
        self._totals = Counts()
        self._last_seen: tuple[Any, Any] | None = None

    def count(self, counts: Counts, timestamp: Any, windows: Any) -> None:
        count_rows(counts)
        # Lines within an element mean nothing to a reader, and remarks are never shuffled.
        self._totals.used += counts.used
        for reason, count in counts.reasons.items():
            self._totals.reject(reason, count)
        self._last_seen = timestamp, windows[:1]

    def finish_bundle(self) -> Iterator[Any]:
        if self.with_totals and self._last_seen:
            yield TaggedOutput(TOTALS, WindowedValue(self._totals, *self._last_seen))


class SumElements(CountingDoFn):
    """Sums a batch at once. Single records wait, within their bundle, to form batches.

    With `candidates` it sums nothing, and emits what that makes of the reports, each at its time.
    """

    def __init__(
        self,
        protocol: Protocol,
        schema: Schema | None,
        options: ReadOptions,
        limits: Limits,
        assignment: WindowAssignment,
        candidates: Callable[[Reports, Counts], Iterator[tuple[int, Any]]] | None = None,
    ):
        self._protocol = protocol
        self._schema = schema
        self._options = options
        self._limits = limits
        self._assignment = assignment
        self._candidates = candidates

    def setup(self) -> None:
        self._decoder = ElementDecoder(self._schema, self._options)
        self._remarked: set[str] = set()

    def start_bundle(self) -> None:
        super().start_bundle()
        self._waiting: dict[_Group, list[tuple[Any, Any]]] = {}
        self._waiting_count = 0

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
    ) -> Iterator[Any]:
        assignment, windows = self._assignment, (window,)
        if assignment.repeated:
            windows = assignment.windows_at(timestamp, element)
            if window not in windows:
                raise StreamLDPError(f"An element has left the window of its time. {REORDER}")
            if window != min(windows, key=_by_end):
                return
        elif assignment.unproven and len(assignment.windows_at(timestamp, element)) > 1:
            raise StreamLDPError(
                "These windows overlap only at some times, which cannot be allowed for. "
                "Use SlidingWindows or CalendarWindows, or assign windows after this transform."
            )
        key = None
        if self._schema is None and type(element) is tuple:
            key, element = _as_pair(element)
        if not is_single(element, self._schema):
            yield from self._sums(element, key, windows, timestamp)
            return
        is_global = isinstance(assignment.window_fn, GlobalWindows)
        group = _Group(key, windows, timestamp if is_global else None)
        waiting = self._waiting.setdefault(_ANYWHERE if assignment.panes else group, [])
        waiting.append((element, timestamp))
        self._waiting_count += 1
        if self._waiting_count >= _MOST_WAITING or not assignment.gathers:
            yield from self._sum_waiting()

    def finish_bundle(self) -> Iterator[Any]:
        yield from self._sum_waiting()
        yield from super().finish_bundle()

    def _sum_waiting(self) -> Iterator[Any]:
        waiting, self._waiting, self._waiting_count = self._waiting, {}, 0
        for group, entries in waiting.items():
            records, timestamps = zip(*entries, strict=True)
            yield from self._sums(list(records), group.key, group.windows, max(timestamps))

    def _sums(self, rows: Any, key: Any, windows: Any, timestamp: Any) -> Iterator[Any]:
        with arguments_named():
            batch = self._decoder.decode(rows)
        for remark in batch.dropped.remarks - self._remarked:
            self._remarked.add(remark)
            warnings.warn(with_arguments(remark), stacklevel=1)
        assignment, counts = self._assignment, Counts()
        sums = Accumulator(self._protocol, assignment.panes, None)
        for reports in as_reports(batch, self._protocol):
            if self._schema is not None or self._limits.allowed is None:
                reports = self._limits.with_allowed_keys(reports)
            elif (key if key is None else str(key)) not in self._limits.allowed:
                reports = reports.without(np.ones(len(reports), bool), KEY_NOT_ALLOWED)
            counts.add(reports.dropped)
            if self._candidates is None:
                counts.used += len(reports)
                sums.add(reports)
                continue
            for time, candidate in self._candidates(reports, counts):
                stamp = Timestamp(micros=time)
                yield WindowedValue(candidate, stamp, assignment.windows_at(stamp)[:1])
        self.count(counts, timestamp, windows or assignment.windows_at(timestamp, rows))
        for (pane, name), summary in sums.by_pane().items():
            if assignment.panes:
                timestamp = assignment.timestamp_of(pane)
                windows = assignment.windows_at(timestamp)
            yield WindowedValue((key if name is None else name, summary), timestamp, windows)


def _by_end(window: Any) -> tuple[Any, Any]:
    return window.end, window.start


def _as_pair(element: tuple[Any, ...]) -> tuple[Any, Any]:
    if len(element) == 2:
        return _checked_key(element[0]), element[1]
    warnings.warn(
        "A tuple is read as a batch of values, but one of two items as (key, value), and its key "
        "is published. Pass batches as lists or arrays.",
        stacklevel=2,
    )
    return None, element


def _checked_key(key: Any) -> Any:
    if type(key) is tuple:
        return tuple(map(_checked_key, key))
    if isinstance(key, bytes):
        return key.decode(errors="backslashreplace")
    if isinstance(key, np.integer):
        return int(key)
    if isinstance(key, numbers.Number | np.ndarray | list) and not isinstance(key, int):
        raise StreamLDPError(
            "The first item of a pair is its key, which is published, and this one may be a value. "
            "Use text or integers as keys, and pass a batch of values as a list or an array."
        )
    return key
