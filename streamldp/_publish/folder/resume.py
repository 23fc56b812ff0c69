"""Tells a state's own files from others', and finds what to keep of them at a restart.

A checkpoint holds the records that are about to be written, and a digest of the last line that
was. So a file is the state's own if it ends in one of those lines, and it lacks only those after.
"""

from __future__ import annotations

import hashlib
import mmap
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from streamldp._core.errors import StreamLDPError
from streamldp._core.storage import has_content
from streamldp._core.times import parse_time
from streamldp._publish.folder.retention import JSON_END
from streamldp._publish.table import CSV_HEADER
from streamldp._sums.record_lines import Released
from streamldp._sums.saved_summaries import parse_summary
from streamldp._sums.windows import Window

_PROVISIONAL = re.compile(rb'"final": ?false')


@dataclass
class OutputHistory:
    """What a live run's state knows of its --out folder."""

    pending: Sequence[Released] = ()
    """Final records that were checkpointed, and may or may not have been written."""
    digests: dict[str, str] = field(default_factory=dict)
    """By the path of each file that the run has written, the digest of its last final line."""
    undigested: tuple[str, int] | None = None
    """From a state older than digests: its protocol's fingerprint, and when its output ended."""

    @property
    def has_output(self) -> bool:
        return bool(self.digests or self.undigested)

    def wrote(self, path: Path, last_line: bytes) -> None:
        self.digests[str(path.absolute())] = _digest(last_line)
        self.undigested = None

    def had_lines(self, path: Path) -> bool:
        return self.digests.get(str(path.absolute()), _digest(b"")) != _digest(b"")

    def check_own(self, path: Path, last_line: bytes) -> None:
        if not (_digest(last_line) in self.digests.values() or self._fits_undigested(last_line)):
            raise StreamLDPError(
                f"{path} does not end with the last window that this --state wrote, so it is "
                "another run's or was cut short. Restore it, move it away to start a new one, or "
                "give --out another folder."
            )

    def _fits_undigested(self, line: bytes) -> bool:
        if self.undigested is None:
            return False
        fingerprint, until = self.undigested
        end = JSON_END.search(line)
        return fingerprint.encode() in line and (not end or parse_time(end[1].decode()) <= until)


def last_final_line(path: Path) -> tuple[bytes, int]:
    """The last line that is not a provisional record, and where it ends."""
    with _mapped(path) as content:
        end = len(content)
        while end:
            start = content.rfind(b"\n", 0, end - 1) + 1
            if not _PROVISIONAL.search(line := content[start:end]):
                return line, end
            end = start
    return b"", 0


def csv_size_up_to(path: Path, rows: bytes) -> int:
    """Where these rows end, or 0 if the file has to be made again."""
    with _mapped(path) as content:
        at = content.rfind(b"\n" + rows) if content[: len(CSV_HEADER)] == CSV_HEADER else -1
    return 0 if at < 0 else at + 1 + len(rows)


def outer_windows(path: Path) -> tuple[Window, Window]:
    """The first and the last window in a file of summaries."""
    with open(path, "rb") as file:
        lines = file.readline(), last_final_line(path)[0]
    first, last = (parse_summary(line.decode(errors="replace"))[0][0] for line in lines)
    return first, last


def _digest(line: bytes) -> str:
    return hashlib.sha256(line).hexdigest()[:32]


@contextmanager
def _mapped(path: Path) -> Iterator[mmap.mmap | bytes]:
    if not has_content(path):
        yield b""
        return
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield content
