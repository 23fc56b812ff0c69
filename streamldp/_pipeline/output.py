"""Records on their way to an output."""

import os
import typing
from collections.abc import Iterable, Sequence
from pathlib import Path

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._publish.folder.files import FILES
from streamldp._sums.record import Record
from streamldp._sums.record_lines import Released, record_line
from streamldp._sums.saved_summaries import summary_line
from streamldp._sums.summary import Summary
from streamldp._sums.windows import Window

# A write has a fixed cost of about a millisecond. This bounds the memory that sharing it takes.
_CHARACTERS_PER_WRITE = 2**21


class Write(typing.Protocol):
    def __call__(
        self, windows: Sequence[Released], counts: Counts, *, is_part: bool = False
    ) -> None:
        """More is to come after a part."""


class InParts:
    """Writes the records of a finished input a part at a time."""

    def __init__(self, write: Write, counts: Counts):
        self._write = write
        self._counts = counts
        self._waiting: list[Released] = []
        self._size = 0

    def add(self, window: Released) -> None:
        if self._size >= _CHARACTERS_PER_WRITE:
            self._write(self._waiting, self._counts, is_part=True)
            self._waiting, self._size = [], 0
        self._waiting.append(window)
        self._size += len(window.line)

    def finish(self) -> None:
        if self._waiting:
            self._write(self._waiting, self._counts)


def write_all(write: Write, windows: Iterable[Released], counts: Counts) -> None:
    parts = InParts(write, counts)
    for window in windows:
        parts.add(window)
    parts.finish()


def released(window: Window, record: Record, summary: Summary | None) -> Released:
    sums = summary_line((window, record["key"]), summary) if summary else ""
    return Released(record, record_line(record), sums)


def refuse_overwriting(out: Path, inputs: Iterable[str | Path]) -> None:
    """`out` is a file, or a folder whose files will be replaced."""
    targets = [out / name for name in FILES] if out.is_dir() else [out]
    targets = [target for target in targets if target.is_file()]
    for path in inputs if targets else ():
        if os.path.exists(path) and any(target.samefile(path) for target in targets):
            raise StreamLDPError(f"--out would overwrite the input {path}. Choose another --out.")
