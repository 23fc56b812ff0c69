"""The files of --out, kept current as windows close."""

from __future__ import annotations

import errno
import json
import os
import sys
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._publish.folder.atomic import GrowingFile, remove_leftovers, replace_file
from streamldp._publish.folder.resume import KeptWindows, kept_csv_size, kept_summaries_size
from streamldp._publish.page.writer import ESTIMATES, PAGE, TOTALS, PageKeeper
from streamldp._publish.table import CSV_HEADER, csv_rows
from streamldp._sums.record_lines import Identity, Released, identity, read_records

CSV = "estimates.csv"
SUMMARIES = "summaries.jsonl"
_FILES = (ESTIMATES, CSV, SUMMARIES, TOTALS, PAGE)


class OutputFolder:
    """Holds each window once in each file: the final ones first, then the provisional ones.

    With `live`, final windows are on disk when `write` returns. With `resume`, the final windows
    of the run before are kept, and writing one of them again changes nothing.
    """

    def __init__(self, path: str | os.PathLike[str], *, resume: bool = False, live: bool = False):
        self._path = Path(path)
        self._live = live
        self._estimates = GrowingFile(self._path / ESTIMATES)
        self._csv = GrowingFile(self._path / CSV)
        self._summaries = GrowingFile(self._path / SUMMARIES)
        self._provisional: dict[Identity, tuple[bytes, bytes]] = {}
        self._kept: Container[Identity] = ()
        self._totals = b""
        self._started = False
        self._staged = False
        self._resumed = False
        self._closed = False
        self._page = PageKeeper(self._path / PAGE, live=live)
        with self._explained():
            self._path.mkdir(parents=True, exist_ok=True)
            self._lock = _lock(self._path)
        try:
            with self._explained():
                self._prepare()
                if resume and (self._path / ESTIMATES).exists():
                    self._resume()
        except BaseException:
            self._release()
            raise

    def __enter__(self) -> OutputFolder:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            self.close()
        except StreamLDPError:
            if not isinstance(error, Exception):
                raise

    def write(self, windows: Sequence[Released], counts: Counts, *, is_part: bool = False) -> None:
        """Add `windows`, and record the run's `counts` so far.

        A part stays out of sight until the next write that is not one, which saves copying it.
        """
        if self._closed:
            raise RuntimeError("The output folder is closed.")
        fresh = self._unwritten(windows)
        if not (fresh or self._started or self._staged) and (self._path / ESTIMATES).exists():
            return
        totals = (json.dumps(counts.to_dict(), indent=2) + "\n").encode()
        if not (fresh or self._staged) and totals == self._totals:
            return
        with self._explained():
            if fresh or not self._started:
                self._add(fresh)
            self._page.add([window.record for window in fresh], counts)
            if is_part:
                return
            if self._staged:
                self._publish()
            if totals != self._totals:
                replace_file(self._path / TOTALS, totals)
                self._totals = totals
            self._page.refresh()

    def close(self) -> None:
        """Bring the page up to date, and give the folder up."""
        if not self._closed:
            try:
                with self._explained():
                    self._page.close()
            finally:
                self._release()

    def _prepare(self) -> None:
        for name in _FILES:
            if (self._path / name).is_dir():
                raise IsADirectoryError(errno.EISDIR, f"{name} is a folder")
            remove_leftovers(self._path / name)
        # An unwritable folder should fail now, and not after the input has been read.
        self._estimates.stage((), (), durable=False)

    def _resume(self) -> None:
        self._resumed = True
        self._kept = kept = KeptWindows(self._path / ESTIMATES)
        self._estimates = GrowingFile(self._path / ESTIMATES, kept.size)
        rows: Iterable[bytes] = [CSV_HEADER]
        if kept.last is not None:
            size = kept_summaries_size(self._path / SUMMARIES, kept.last)
            self._summaries = GrowingFile(self._path / SUMMARIES, size)
            size = kept_csv_size(self._path / CSV, kept.last)
            self._csv = GrowingFile(self._path / CSV, size)
            finals = (record for record in read_records(self._path / ESTIMATES) if record["final"])
            rows = () if size else chain(rows, map(csv_rows, finals))
        self._stage(lines=(), rows=rows, summaries=())
        self._publish()
        self._page.restore(len(kept))

    def _unwritten(self, windows: Sequence[Released]) -> list[Released]:
        latest: dict[Identity, Released] = {}
        for window in windows:
            name = identity(window.record)
            if name not in self._kept and not (name in latest and latest[name].record["final"]):
                latest.pop(name, None)
                latest[name] = window
        return list(latest.values())

    def _add(self, windows: list[Released]) -> None:
        finals = []
        for window in windows:
            if window.record["final"]:
                self._provisional.pop(identity(window.record), None)
                finals.append(window)
            else:
                forms = _encoded(window.line), csv_rows(window.record)
                self._provisional[identity(window.record)] = forms
        header = [] if self._started or self._staged else [CSV_HEADER]
        self._stage(
            lines=(_encoded(window.line) for window in finals),
            rows=chain(header, (csv_rows(window.record) for window in finals)),
            summaries=(_encoded(window.summary_line) for window in finals),
        )

    def _stage(
        self, *, lines: Iterable[bytes], rows: Iterable[bytes], summaries: Iterable[bytes]
    ) -> None:
        provisional = self._provisional.values()
        self._summaries.stage(summaries, (), durable=self._live)
        self._csv.stage(rows, (tail for _, tail in provisional), durable=self._live)
        self._estimates.stage(lines, (tail for tail, _ in provisional), durable=self._live)
        self._staged = True

    def _publish(self) -> None:
        if self._live and not (self._started or self._resumed):
            # Or a kill in the next lines would leave another run's estimates to be resumed.
            (self._path / ESTIMATES).unlink(missing_ok=True)
        # The estimates go last: they are what a resumed run cuts the other files back to.
        for file in (self._summaries, self._csv, self._estimates):
            file.publish()
        if self._live and self._lock is not None:
            os.fsync(self._lock)
        self._started, self._staged = True, False

    def _release(self) -> None:
        self._closed = True
        for name in _FILES:
            with suppress(OSError):
                remove_leftovers(self._path / name)
        if self._lock is not None:
            os.close(self._lock)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = "it is a file" if self._path.is_file() else error.strerror or error
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            remedy = "Free some space, or give" if full else "Give"
            raise StreamLDPError(
                f"Cannot write to the folder {self._path}: {cause}. "
                f"{remedy} --out a folder that can be written to."
            ) from None


def _encoded(line: str) -> bytes:
    return (line.removesuffix("\n") + "\n").encode()


def _lock(folder: Path) -> int | None:
    """The folder's descriptor, locked until it is closed or the process dies."""
    if sys.platform == "win32":
        return None
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise StreamLDPError(
            f"Another run is writing to {folder}. Stop it, or give --out another folder."
        ) from None
    except OSError:
        pass  # Some network file systems cannot lock a folder.
    return descriptor
