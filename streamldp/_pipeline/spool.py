"""The file in which a cluster's worker hands the records back to the command.

It is JSON Lines: the row counts, then each record and its sums, then a mark of the end. The command
reads it a piece at a time, and checks it, since others may be able to write there.
"""

import json
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

from apache_beam.io.filesystems import FileSystems

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._pipeline.output import Write
from streamldp._sums.record_lines import Released, parse_record

_END = "end"
_BYTES_PER_READ = 2**20
_REMEDY = (
    "Pass --temp_location=DIR, with a folder that this machine and every worker can reach and "
    "that nothing else changes."
)


@contextmanager
def spool_path(temp_location: str | None) -> Iterator[str]:
    if not temp_location:
        with tempfile.TemporaryDirectory(prefix="streamldp-", ignore_cleanup_errors=True) as folder:
            yield FileSystems.join(folder, "records")
        return
    folder = FileSystems.join(temp_location, f"streamldp-{uuid.uuid4().hex}")
    FileSystems.mkdirs(folder)
    try:
        yield FileSystems.join(folder, "records")
    finally:
        FileSystems.delete([FileSystems.join(folder, "")])


@contextmanager
def writing(path: str, counts: Counts) -> Iterator[Write]:
    """A retry overwrites its earlier attempt, so only one randomisation is ever published."""
    with FileSystems.create(path) as file:

        def write(windows: Sequence[Released], counts: Counts, *, is_part: bool = False) -> None:
            lines = (f"{window.line}\n{window.summary_line}\n" for window in windows)
            file.write("".join(lines).encode() + (b"" if is_part else f"{_END}\n".encode()))

        file.write(json.dumps(counts.to_dict()).encode() + b"\n")
        if not counts.used:
            write([], counts)
        yield write


def read(path: str) -> tuple[Counts, Iterator[Released]]:
    if not FileSystems.exists(path):
        raise StreamLDPError(f"The workers' results did not arrive: no {path}. {_REMEDY}")
    lines = _lines(path)
    with _checked(path):
        return Counts.from_dict(json.loads(next(lines))), _records(path, lines)


def _records(path: str, lines: Iterator[str]) -> Iterator[Released]:
    with _checked(path):
        while (line := next(lines)) != _END:
            yield Released(parse_record(line), line, next(lines))


def _lines(path: str) -> Iterator[str]:
    """Running out of them is damage. A cloud store's reader has no quick readline."""
    file: IO[bytes]
    with FileSystems.open(path) as file:
        rest = b""
        while piece := file.read(_BYTES_PER_READ):
            *lines, rest = (rest + piece).split(b"\n")
            yield from (line.decode() for line in lines)
    raise ValueError


@contextmanager
def _checked(path: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError):
        raise StreamLDPError(f"The workers' results in {path} are damaged. {_REMEDY}") from None
