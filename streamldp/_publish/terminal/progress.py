"""One self-erasing line on standard error, when that is a terminal.

Neither display has a thread: each is redrawn by the calls that feed it.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import TypeVar

from rich.console import Console, RenderableType
from rich.control import Control
from rich.filesize import decimal
from rich.progress_bar import ProgressBar
from rich.segment import ControlType
from rich.table import Table
from rich.text import Text

from streamldp._core.counts import Counts
from streamldp._publish.totals import rejected
from streamldp._publish.wording import plural, printable

_QUIET_START = 1.5
_REDRAW_GAP = 0.2
_ERASE = str(Control(ControlType.CARRIAGE_RETURN, (ControlType.ERASE_IN_LINE, 2)))

_Self = TypeVar("_Self", bound="_Line")


class _Line:
    def __init__(self) -> None:
        self._stream = sys.stderr
        self._console = Console(file=self._stream)
        self._enabled = self._stream.isatty() and not (
            self._console.is_dumb_terminal or self._console.legacy_windows
        )
        self._lock = threading.RLock()
        self._shown = ""

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._put("")
            self._enabled = False

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Take the line away while something else is printed."""
        with self._lock:
            shown, enabled = self._shown, self._enabled
            self._put("")
            self._enabled = False
            try:
                yield
            finally:
                self._enabled = enabled
            self._put(shown)

    def _show(self, content: RenderableType) -> None:
        # A line that filled the last column would wrap, and could not be erased.
        width = max(self._console.width - 1, 1)
        with self._console.capture() as capture:
            self._console.print(content, width=width, no_wrap=True, overflow="crop")
        self._put(capture.get().partition("\n")[0])

    def _put(self, line: str) -> None:
        if self._enabled and line != self._shown:
            self._shown = line
            encoding = self._console.encoding
            # A terminal that has gone away is no reason to stop a run.
            with suppress(OSError):
                self._stream.write(_ERASE + line.encode(encoding, "replace").decode(encoding))
                self._stream.flush()


class FileProgress(_Line):
    """A bar over the bytes of the input, shown once a run proves long. Thread-safe."""

    def __init__(self, total_bytes: int | None):
        super().__init__()
        self._total = total_bytes or 0
        self._done = 0
        self._began = time.monotonic()
        self._next_draw = self._began + _QUIET_START

    def advance(self, size: int) -> None:
        with self._lock:
            self._done += size
            now = time.monotonic()
            if self._enabled and now >= self._next_draw:
                self._next_draw = now + _REDRAW_GAP
                self._show(self._bar(now - self._began))

    def _bar(self, elapsed: float) -> RenderableType:
        if not self._total or not self._done:
            return Text(f"Reading {decimal(self._done)}")
        share = min(self._done / self._total, 1)
        left = timedelta(seconds=round(elapsed * (1 - share) / share))
        row = Table.grid(padding=(0, 1))
        row.add_row(
            "Reading",
            ProgressBar(total=1, completed=share, width=30),
            f"{share:.0%} of {decimal(self._total)}, {left} left",
        )
        return row


class StatusLine(_Line):
    """The state of a live run."""

    def __init__(self) -> None:
        super().__init__()
        self._text = ""

    def update(self, rate: float, watermark: str | None, open_windows: int, counts: Counts) -> None:
        if not self._enabled:
            return
        # What matters most comes first, since a narrow terminal drops the last parts.
        parts = [
            f"{rate:,.0f} rows/s",
            f"watermark {printable(watermark)}" if watermark else "no watermark yet",
            f"{counts.late:,} late",
            f"{rejected(counts):,} rejected",
            f"{counts.used:,} used",
            plural(open_windows, "open window"),
        ]
        while len(parts) > 1 and len(" | ".join(parts)) >= self._console.width:
            parts.pop()
        text = " | ".join(parts)
        with self._lock:
            if text != self._text or not self._shown:
                self._text = text
                self._show(Text(text, style="dim"))
