"""The files of --out, kept current as windows close."""

from __future__ import annotations

import errno
import filecmp
import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._core.storage import has_content, replace_file, sync_folder
from streamldp._core.times import parse_time
from streamldp._publish.folder.atomic import GrowingFile, remove_leftovers
from streamldp._publish.folder.resume import (
    OutputHistory,
    csv_size_up_to,
    last_final_line,
    outer_windows,
)
from streamldp._publish.folder.retention import CSV_END, JSON_END, Expiry, Retention
from streamldp._publish.page.writer import ALL_KEYS, ESTIMATES, PAGE, TOTALS, PageKeeper
from streamldp._publish.table import CSV_HEADER, csv_rows
from streamldp._sums.record_lines import Identity, Released, identity, parse_record, read_records

CSV = "estimates.csv"
SUMMARIES = "summaries.jsonl"
# Marks the folder of a live run, whose input cannot be read again.
_LIVE = ".live"
FILES = (ESTIMATES, CSV, SUMMARIES, ALL_KEYS, TOTALS, PAGE)


class _WindowFile:
    """One of the files that list windows: the final ones first, then the provisional ones."""

    def __init__(self, path: Path, form: Callable[[Released], bytes], expiry: Expiry):
        """`form` gives a window's lines, which may be none."""
        self.path = path
        self.file = GrowingFile(path)
        self.form = form
        self.expiry = expiry
        self.last_final = b""
        self._provisional: dict[Identity, bytes] = {}

    def stage(self, windows: Sequence[Released], *, durable: bool) -> None:
        finals = []
        for window in windows:
            if window.record["final"]:
                self._provisional.pop(identity(window.record), None)
                if lines := self.form(window):
                    finals.append(lines)
                    self.last_final = lines
            else:
                self._provisional[identity(window.record)] = self.form(window)
        self.file.stage(finals, self._provisional.values(), durable=durable)

    def resume(self, history: OutputHistory) -> Sequence[Released]:
        """Keep the final windows, and give the pending ones that the file lacks."""
        self.last_final, size = last_final_line(self.path)
        self.file = GrowingFile(self.path, size)
        if not size:
            return history.pending
        for done, window in enumerate(history.pending, 1):
            if self.form(window) == self.last_final:
                return history.pending[done:]
        history.check_own(self.path, self.last_final)
        return history.pending

    def trim(self, latest_end: int) -> int | None:
        """Gives the time up to which windows went, if the file was due."""
        if (cutoff := self.expiry.due(latest_end)) is not None:
            self.file.filter(lambda lines: self.expiry.kept(lines, cutoff))
            self.stage((), durable=True)
            self.file.publish()
        return cutoff


class OutputFolder:
    """Holds each window once in each file, and never replaces sums that cannot be made again.

    Args:
        live: Final windows are on disk when `write` returns.
        resume: The state's knowledge of the folder, which is kept up to date. Its final windows
            stay, and writing a pending one again changes nothing.
        total: Whether the all-keys totals are rows of the estimates, or have a file of their own.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        live: bool = False,
        resume: OutputHistory | None = None,
        total: bool = False,
        keep_old_sums: bool = False,
        retention: Retention = Retention(),  # noqa: B008 (frozen)
        notice: Callable[[str], None] = lambda message: None,
    ):
        self._path = folder = Path(path)
        self._live = live
        self._keep_old_sums = keep_old_sums
        self._history = resume or OutputHistory()
        self._notice = notice

        def is_row(window: Released) -> bool:
            return total or not window.record.get("total")

        self._summaries = _WindowFile(
            folder / SUMMARIES, _summary_line, Expiry(retention.sums, JSON_END)
        )
        self._csv = _WindowFile(
            folder / CSV,
            lambda window: csv_rows(window.record) if is_row(window) else b"",
            Expiry(retention.records, CSV_END),
        )
        self._all_keys = _WindowFile(
            folder / ALL_KEYS,
            lambda window: b"" if is_row(window) else _encoded(window.line),
            Expiry(retention.records, JSON_END),
        )
        self._estimates = _WindowFile(
            folder / ESTIMATES,
            lambda window: _encoded(window.line) if is_row(window) else b"",
            Expiry(retention.records, JSON_END),
        )
        # The file of totals joins these when it has something to hold.
        self._files = [self._summaries, self._csv, self._estimates]
        self._written_on_resume: set[Identity] = set()
        self._totals = b""
        self._started = self._staged = self._closed = False
        self._page = PageKeeper(folder / PAGE, live=live)
        with self._explained():
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = _lock(folder)
        try:
            with self._explained():
                self._prepare()
                if self._history.has_output:
                    self._resume()
                else:
                    # An unwritable folder should fail now, and not after the input has been read.
                    self._csv.file.stage([CSV_HEADER], (), durable=False)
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
        fresh = [each for each in windows if identity(each.record) not in self._written_on_resume]
        if not (fresh or self._started or self._staged) and self._holds_another_run():
            return
        totals = (json.dumps(counts.to_dict(), indent=2) + "\n").encode()
        if not (fresh or self._staged) and totals == self._totals:
            return
        with self._explained():
            if fresh or not self._started:
                self._stage(fresh)
            self._page.add([window.record for window in fresh], counts)
            if is_part:
                return
            if self._staged:
                self._publish()
                self._trim()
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

    def _holds_another_run(self) -> bool:
        return self._estimates.path.exists() or self._summaries.path.exists()

    def _prepare(self) -> None:
        for name in FILES:
            if (self._path / name).is_dir():
                raise IsADirectoryError(errno.EISDIR, f"{name} is a folder")
            remove_leftovers(self._path / name)

    def _resume(self) -> None:
        """Each file is mended by itself, since any of them may have been moved away."""
        history = self._history
        self._include_totals(self._all_keys.path.exists(), history.pending)
        lacking = {file: file.resume(history) for file in self._files if file is not self._csv}
        lacking[self._csv] = lacking[self._estimates]
        self._resume_csv()
        for file in (self._summaries, self._estimates):
            if not file.last_final and history.had_lines(file.path):
                self._notice(f"{file.path} was moved or emptied, so a new one starts here.")
        for file in self._files:
            file.stage(lacking[file], durable=self._live)
        self._started = True
        self._publish()
        self._trim()
        self._written_on_resume = {identity(window.record) for window in history.pending}
        with open(self._estimates.path, "rb") as lines:
            self._page.restore(sum(1 for _ in lines))

    def _resume_csv(self) -> None:
        """It holds the windows of the estimates, and is made again from them if it does not."""
        last = self._estimates.last_final
        size = csv_size_up_to(self._csv.path, csv_rows(parse_record(last))) if last else 0
        self._csv.file = GrowingFile(self._csv.path, size)
        if not size:
            records = read_records(self._estimates.path) if last else ()
            rows = (csv_rows(record) for record in records if record["final"])
            self._csv.file.stage(chain([CSV_HEADER], rows), (), durable=False)

    def _include_totals(self, anyway: bool, windows: Sequence[Released]) -> None:
        if self._all_keys not in self._files and (anyway or any(map(self._all_keys.form, windows))):
            self._files.insert(-1, self._all_keys)

    def _stage(self, windows: Sequence[Released]) -> None:
        self._include_totals(False, windows)
        for file in self._files:
            file.stage(windows, durable=self._live)
        self._staged = True

    def _publish(self) -> None:
        if not self._started:
            self._take_over()
        # The estimates go last, since a resumed run cuts the CSV back to them.
        for file in self._files:
            file.file.publish()
            if file is not self._csv:
                self._history.wrote(file.path, file.last_final)
        if self._live:
            sync_folder(self._path)
        self._started, self._staged = True, False

    def _trim(self) -> None:
        """A file is trimmed as it is written, out of sight, so a kill leaves it whole."""
        if end := JSON_END.search(self._summaries.last_final):
            for file in self._files:
                cutoff = file.trim(parse_time(end[1].decode()))
                if cutoff is not None and file is self._estimates:
                    self._page.forget(cutoff)

    def _take_over(self) -> None:
        """From whichever run wrote here before."""
        sums = self._summaries
        had_sums = has_content(sums.path)
        are_same = had_sums and filecmp.cmp(sums.path, sums.file.staged_path, shallow=False)
        if had_sums and not (are_same or self._repeats_a_file_run()):
            names = (self._path / f"summaries-{number}.jsonl" for number in count(1))
            aside = next(name for name in names if not name.exists())
            os.replace(sums.path, aside)
            advice = (
                "Delete it if you do not need them, or if they are of the same events: sharing "
                "both would spend α twice."
            )
            if self._keep_old_sums:
                advice = "The new sums include them, so do not merge the two."
            self._notice(f"The sums of the run before are now in {aside}. {advice}")
        self._all_keys.path.unlink(missing_ok=True)
        if self._live:
            (self._path / _LIVE).touch()
        elif not are_same:
            (self._path / _LIVE).unlink(missing_ok=True)

    def _repeats_a_file_run(self) -> bool:
        """Whether this run and the last both read files, and this one covers the last's period."""
        sums = self._summaries
        if self._live or self._keep_old_sums or (self._path / _LIVE).exists():
            return False
        try:
            old, new = outer_windows(sums.path), outer_windows(sums.file.staged_path)
        except StreamLDPError:
            return False
        # Other windows round the same period differently, so it is their inner edges that count.
        return new[0].start < old[0].end and old[1].start < new[1].end

    def _release(self) -> None:
        self._closed = True
        for name in FILES:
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


def _summary_line(window: Released) -> bytes:
    has_sums = window.record["final"] and not window.record.get("total")
    return _encoded(window.summary_line) if has_sums else b""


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
