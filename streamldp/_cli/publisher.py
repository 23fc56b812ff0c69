"""Sends window records to standard output and the --out folder, and totals to standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from types import SimpleNamespace

from streamldp._cli.notice import notice
from streamldp._collect.record_lines import Released
from streamldp._core.counts import Counts
from streamldp._publish.folder.files import OutputFolder
from streamldp._publish.terminal.printer import TablePrinter, totals_text
from streamldp._publish.terminal.progress import StatusLine

_RECORDS_PER_WRITE = 200
_STATUS_SECONDS = 1.0


class Publisher:
    def __init__(self, table: TablePrinter | None, folder: OutputFolder | None, line: StatusLine):
        self._table = table
        self._folder = folder
        self._line = line
        self._last_status: tuple[float, int] | None = None

    def publish(self, windows: Sequence[Released], counts: Counts) -> None:
        if self._folder:
            self._folder.write(windows, counts)
        if not windows:
            return
        with self._line.paused():
            if self._table:
                self._table.print([window.record for window in windows])
            else:
                sys.stdout.writelines(window.line + "\n" for window in windows)
            sys.stdout.flush()

    def publish_all(self, windows: Iterable[Released], counts: Counts) -> None:
        remaining = iter(windows)
        while some := list(islice(remaining, _RECORDS_PER_WRITE)):
            self.publish(some, counts)

    def status(self, watermark: str | None, open_windows: int, counts: Counts) -> None:
        now = time.monotonic()
        then, rows = self._last_status = self._last_status or (now, counts.rows)
        if now - then >= _STATUS_SECONDS:
            self._line.update((counts.rows - rows) / (now - then), watermark, open_windows, counts)
            self._last_status = now, counts.rows

    def notice(self, message: str) -> None:
        with self._line.paused():
            notice(message)


@contextmanager
def publishing(
    given: SimpleNamespace, *, live: bool = False, resume: bool = False
) -> Iterator[Publisher]:
    table = TablePrinter(sys.stdout) if given.format == "table" else None
    with ExitStack() as stack:
        folder = None
        if given.out:
            folder = stack.enter_context(OutputFolder(given.out, resume=resume, live=live))
        yield Publisher(table, folder, stack.enter_context(StatusLine()))
    if table:
        table.close()


def print_totals(counts: Counts) -> None:
    sys.stdout.flush()
    print(totals_text(counts), file=sys.stderr)
