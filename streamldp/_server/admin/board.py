"""Where one measurement's session publishes, and where the admin listener looks."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy

from streamldp._core.counts import Counts
from streamldp._core.times import HOUR, parse_time
from streamldp._publish.folder.files import OutputFolder
from streamldp._publish.page.live import LivePage
from streamldp._server.admin.archive import Archive
from streamldp._server.settings import Rules
from streamldp._sums.record import Record
from streamldp._sums.record_lines import Released, parse_record

# Parsing more would hold up a restart for many seconds.
_RESTORED_RECORDS = 1_000


class Board:
    def __init__(
        self,
        rules: Rules,
        archive: Archive,
        folder: OutputFolder | None,
        counts: Counts,
        notice: Callable[[str], None],
    ):
        self.archive = archive
        self.page = LivePage()
        self.counts = deepcopy(counts)
        # None until the pipeline has taken its first poll.
        self.watermark: int | None = None
        self.open_windows = 0
        self._rules = rules
        self._folder = folder
        self._notice = notice
        self._lock = threading.Lock()
        # By whether they are final, each key's latest record, the longest unchanged first.
        self._latest: dict[bool, OrderedDict[str | None, Record]] = {
            final: OrderedDict() for final in (True, False)
        }
        for lines in archive.lines(latest=_RESTORED_RECORDS):
            self._show([parse_record(line) for line in lines])

    def publish(self, windows: Sequence[Released], counts: Counts) -> None:
        if self._folder:
            self._folder.write(windows, counts)
        if windows:
            self.archive.add(windows)
        self._count(counts)
        self._show([window.record for window in windows])

    def status(self, watermark: str | None, open_windows: int, counts: Counts) -> None:
        self.watermark = parse_time(watermark) if watermark else 0
        self.open_windows = open_windows
        self._count(counts)

    def notice(self, message: str) -> None:
        self._notice(message)

    def latest(self) -> list[Record]:
        """For each key that was heard from lately, its last final record and its last open one."""
        oldest = (self.watermark or 0) - max(HOUR, self._rules.windowing.rough_length)
        with self._lock:
            records = [record for by_key in self._latest.values() for record in by_key.values()]
        return [record for record in records if end_of(record) >= oldest]

    def _count(self, counts: Counts) -> None:
        # A copy, because the session goes on changing its own while a page is built.
        if counts.rows != self.counts.rows:
            self.counts = deepcopy(counts)

    def _show(self, records: Sequence[Record]) -> None:
        self.page.add(records, self.counts)
        with self._lock:
            self._keep_latest(records)

    def _keep_latest(self, records: Iterable[Record]) -> None:
        still_open = self._latest[False]
        for record in records:
            key, end, by_key = record["key"], end_of(record), self._latest[record["final"]]
            if key in still_open and end_of(still_open[key]) <= end:
                del still_open[key]
            if key not in by_key or end_of(by_key[key]) <= end:
                by_key[key] = {**record, "points": []}
                by_key.move_to_end(key)
            # One more, for the reports without a key.
            if len(by_key) > self._rules.limits.keys + 1:
                by_key.popitem(last=False)


def end_of(record: Record) -> int:
    assert record["window_end"] is not None, "a collector always has windows"
    return parse_time(record["window_end"])
