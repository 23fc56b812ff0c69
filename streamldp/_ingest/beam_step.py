"""The Beam step from a user's elements to summaries, behind `Privatise` and `ParseReports`."""

import numbers
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
from apache_beam.metrics import Metrics
from apache_beam.transforms.window import GlobalWindows, WindowFn
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from streamldp._core.errors import StreamLDPError, arguments_named, with_arguments
from streamldp._device.protocol import Protocol
from streamldp._ingest.elements import ElementDecoder, is_single
from streamldp._ingest.schema import ReadOptions, Schema
from streamldp._ingest.values import as_reports
from streamldp._sums.accumulator import Accumulator
from streamldp._sums.windows import Windowing

NAMESPACE = "streamldp"

REORDER = (
    "Each event would count, and be randomised, once for each window that holds it. Put "
    "WindowInto directly before this transform, and batch, group or restamp ahead of both."
)

_MOST_WAITING = 10_000


@dataclass(frozen=True)
class Placing:
    """How elements and their rows get into windows."""

    window_fn: Any
    panes: Windowing | None
    """If rows have their own times: the spans whose rows may share a timestamp."""
    at_pane_end: bool
    """Whether that timestamp is the span's last millisecond, so that no row becomes late."""
    repeated: bool
    """Whether Beam shows an element once for each of its windows, of which only one may count."""
    unproven: bool
    """Whether the window function is taken not to overlap only because no trial showed it to."""
    gathers: bool
    """Whether single records may wait to form a batch."""

    def windows_at(self, timestamp: Any, element: Any = None) -> tuple[Any, ...]:
        return tuple(self.window_fn.assign(WindowFn.AssignContext(timestamp, element)))


class _Place(NamedTuple):
    """What single records must share to be summed together."""

    key: Any
    windows: tuple[Any, ...]
    # In the global window, the user may still be about to assign others by it.
    timestamp: Any


# Records that carry their own time are placed by it.
_ANYWHERE = _Place(None, (), None)


class SumElements(beam.DoFn):
    """Sums a batch at once. Single records wait, within their bundle, to form batches."""

    def __init__(
        self, protocol: Protocol, schema: Schema | None, options: ReadOptions, placing: Placing
    ):
        self._protocol = protocol
        self._schema = schema
        self._options = options
        self._placing = placing
        self._used = Metrics.counter(NAMESPACE, "used")
        self._rejected = Metrics.counter(NAMESPACE, "rejected")

    def setup(self) -> None:
        self._decoder = ElementDecoder(self._schema, self._options)
        self._remarked: set[str] = set()

    def start_bundle(self) -> None:
        self._waiting: dict[_Place, list[tuple[Any, Any]]] = {}
        self._waiting_count = 0

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
    ) -> Iterator[Any]:
        placing, windows = self._placing, (window,)
        if placing.repeated:
            windows = placing.windows_at(timestamp, element)
            if window not in windows:
                raise StreamLDPError(f"An element has left the window of its time. {REORDER}")
            if window != min(windows, key=_by_end):
                return
        elif placing.unproven and len(placing.windows_at(timestamp, element)) > 1:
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
        is_global = isinstance(placing.window_fn, GlobalWindows)
        place = _Place(key, windows, timestamp if is_global else None)
        waiting = self._waiting.setdefault(_ANYWHERE if placing.panes else place, [])
        waiting.append((element, timestamp))
        self._waiting_count += 1
        if self._waiting_count >= _MOST_WAITING or not placing.gathers:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        for place, entries in self._waiting.items():
            records, timestamps = zip(*entries, strict=True)
            yield from self._sums(list(records), place.key, place.windows, max(timestamps))
        self.start_bundle()

    def _sums(self, rows: Any, key: Any, windows: Any, timestamp: Any) -> Iterator[Any]:
        with arguments_named():
            batch = self._decoder.decode(rows)
        for remark in batch.dropped.remarks - self._remarked:
            self._remarked.add(remark)
            warnings.warn(with_arguments(remark), stacklevel=1)
        self._used.inc(len(batch))
        for reason, count in batch.dropped.reasons.items():
            self._rejected.inc(count)
            Metrics.counter(NAMESPACE, f"rejected: {reason}").inc(count)
        panes = self._placing.panes
        tally = Accumulator(self._protocol, panes, None)
        for reports in as_reports(batch, self._protocol):
            tally.add(reports)
        for (pane, name), summary in tally.by_pane().items():
            if panes:
                last = panes.pane_start(pane + 1) - 1_000
                micros = last if self._placing.at_pane_end else panes.pane_start(pane)
                timestamp = Timestamp(micros=micros)
                windows = self._placing.windows_at(timestamp)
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
