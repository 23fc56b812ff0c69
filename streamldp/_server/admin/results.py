"""Where one measurement's session publishes, and where the admin listener looks."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from copy import deepcopy

from streamldp._core.counts import Counts
from streamldp._core.times import HOUR, MINUTE, SECOND, format_time, parse_time
from streamldp._publish.folder.files import OutputFolder
from streamldp._publish.page.live import LivePage
from streamldp._server.admin.archive import Archive
from streamldp._server.config import Measurement
from streamldp._server.settings import clock
from streamldp._sums.record import Record
from streamldp._sums.record_lines import Released, SeriesKey, parse_record, series_key

# A clock that is set back by less only makes one window a little longer.
_CLOCK_SLACK = MINUTE


class LatestResults:
    def __init__(
        self,
        measurement: Measurement,
        archive: Archive,
        folder: OutputFolder | None,
        counts: Counts,
        notice: Callable[[str], None],
    ):
        self.measurement = measurement
        self.archive = archive
        self.notice = notice
        self.page = LivePage()
        self.on_records: Callable[[], None] = lambda: None
        # Those of the last checkpoint, so that no counter is lower after a kill.
        self.counts = deepcopy(counts)
        # None until the pipeline has taken its first poll.
        self.watermark: int | None = None
        self.open_windows = 0
        # Why no window closes, while that is so.
        self.clock_fault: str | None = None
        self._folder = folder
        self._lock = threading.Lock()
        # By whether they are final, each key's latest record, the longest unchanged first.
        self._latest: dict[bool, OrderedDict[SeriesKey, Record]] = {
            final: OrderedDict() for final in (True, False)
        }
        # The end of the latest window with reports, or else of the first one that is served.
        self._heard_until: int | None = None
        for lines in archive.lines(latest=archive.restorable(), totals=True):
            self._show([parse_record(line) for line in lines])
        self._heard_until = self._heard_until or measurement.rules.edge_at(clock(), 1)

    def publish(self, windows: Sequence[Released], counts: Counts) -> None:
        if self._folder:
            self._folder.write(windows, counts)
        if windows and (cutoff := self.archive.add(windows)) is not None:
            self.page.forget(cutoff)
        if windows or counts.rows != self.counts.rows:
            # A copy, because the session goes on changing its own while a page is built.
            self.counts = deepcopy(counts)
            self._show([window.record for window in windows])
        if windows:
            self.on_records()

    def status(self, watermark: str | None, open_windows: int, counts: Counts) -> None:
        self.watermark = parse_time(watermark) if watermark else 0
        self.open_windows = open_windows
        before, self.clock_fault = self.clock_fault, _clock_fault(self.watermark)
        if self.clock_fault and not before:
            self.notice(f"{self.measurement.name}: {self.clock_fault}")
        elif before and not self.clock_fault:
            self.notice(f"{self.measurement.name}: Windows close by the clock again.")

    def latest(self) -> list[Record]:
        """For each key that was heard from lately, its last final record and its last open one."""
        oldest = (self.watermark or 0) - max(HOUR, self.measurement.rules.windowing.rough_length)
        with self._lock:
            records = [record for by_key in self._latest.values() for record in by_key.values()]
        return [record for record in records if end_of(record) >= oldest]

    def silence(self) -> int:
        """The time that closed windows cover since the last one with a report."""
        return max((self.watermark or 0) - (self._heard_until or 0), 0)

    def _show(self, records: Sequence[Record]) -> None:
        self.page.add(records, self.counts)
        still_open, rules = self._latest[False], self.measurement.rules
        # A window that ends later still was opened by a clock that has since been set back.
        horizon = clock() + 2 * rules.windowing.rough_length + _CLOCK_SLACK
        with self._lock:
            for record in records:
                key, end, by_key = series_key(record), end_of(record), self._latest[record["final"]]
                if end <= horizon:
                    self._heard_until = max(self._heard_until or end, end)
                if key in still_open and not end < end_of(still_open[key]) <= horizon:
                    del still_open[key]
                if key not in by_key or end_of(by_key[key]) <= end:
                    by_key[key] = {**record, "points": []}
                    by_key.move_to_end(key)
                # Two more, for the reports without a key and for the total.
                if len(by_key) > rules.limits.keys + 2:
                    by_key.popitem(last=False)


def end_of(record: Record) -> int:
    assert record["window_end"] is not None, "a collector always has windows"
    return parse_time(record["window_end"])


def _clock_fault(watermark: int) -> str | None:
    if watermark <= clock() + _CLOCK_SLACK:
        return None
    return (
        f"The clock was set back after windows up to {format_time(watermark // SECOND * SECOND)} "
        "had closed. No other can close before then, and reports count in the one after. If the "
        "clock is wrong now, correct it. Otherwise wait, or restart with new --state and --out "
        "folders: `streamldp merge` joins the old results and the new."
    )
