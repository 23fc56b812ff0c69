"""Sends window records to standard output and the --out folder, and totals to standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from streamldp._cli.notice import notice
from streamldp._core.counts import Counts
from streamldp._pipeline.output import write_all
from streamldp._pipeline.settings import OutputSettings
from streamldp._publish import totals
from streamldp._publish.folder.files import CSV, OutputFolder
from streamldp._publish.terminal.printer import TablePrinter
from streamldp._publish.terminal.progress import StatusLine
from streamldp._sums.record_lines import Released

_STATUS_SECONDS = 1.0

# The remarks that this run has printed. A live run prints them as they come, and totals end a run.
_remarked: set[str] = set()


class Publisher:
    def __init__(
        self, table: TablePrinter | None, folder: OutputFolder | None, line: StatusLine, total: bool
    ):
        """`total` is whether standard output shows the all-keys totals."""
        self._total = total
        self._table = table
        self._folder = folder
        self._line = line
        self._counts = Counts()
        self._last_status: tuple[float, int] | None = None

    def publish_all(self, windows: Iterable[Released], counts: Counts) -> None:
        """The keys of a window must come together."""
        write_all(self.publish, windows, counts)

    def publish(
        self, windows: Sequence[Released], counts: Counts, *, is_part: bool = False
    ) -> None:
        self._counts = counts
        self._remark(counts)
        if self._folder:
            self._folder.write(windows, counts, is_part=is_part)
        windows = [window for window in windows if self._total or "total" not in window.record]
        if not windows:
            return
        with self._line.paused():
            if not self._table:
                sys.stdout.write("".join([window.line + "\n" for window in windows]))
                sys.stdout.flush()
                return
            self._table.add(window.record for window in windows)
            if not is_part:
                self._table.flush()

    def status(self, watermark: str | None, open_windows: int, counts: Counts) -> None:
        self._remark(counts)
        now = time.monotonic()
        then, rows = self._last_status = self._last_status or (now, counts.rows)
        if now - then >= _STATUS_SECONDS:
            self._line.update((counts.rows - rows) / (now - then), watermark, open_windows, counts)
            self._last_status = now, counts.rows

    def notice(self, message: str) -> None:
        with self._line.paused():
            notice(message)

    def close(self) -> None:
        caution = totals.bias_text(self._counts)
        if self._table:
            self._table.close(caution)
        elif caution:
            notice(caution)

    def _remark(self, counts: Counts) -> None:
        if not counts.remarks <= _remarked:
            with self._line.paused():
                _print_remarks(counts)


@contextmanager
def publishing(output: OutputSettings, **more: Any) -> Iterator[Publisher]:
    """`more` are further arguments of `OutputFolder`."""
    table = None
    if output.format == "table":
        table = TablePrinter(sys.stdout, str(output.out / CSV) if output.out else None)
    with ExitStack() as stack:
        folder = None
        if output.out:
            folder = OutputFolder(output.out, total=output.total, notice=notice, **more)
            stack.enter_context(folder)
        publisher = Publisher(table, folder, stack.enter_context(StatusLine()), output.total)
        yield publisher
    publisher.close()


def print_totals(counts: Counts) -> None:
    sys.stdout.flush()
    _print_remarks(counts)
    _remarked.clear()
    print(totals.totals_text(counts), file=sys.stderr)


def _print_remarks(counts: Counts) -> None:
    for remark in sorted(counts.remarks - _remarked):
        _remarked.add(remark)
        notice(remark)
