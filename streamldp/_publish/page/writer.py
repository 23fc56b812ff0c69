"""Writes report.html, once from saved estimates or again and again during a run."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from streamldp._core import fields
from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._core.storage import replace_file
from streamldp._publish.page.live import Dashboard, LivePage
from streamldp._publish.recent import MOST_RECORDS
from streamldp._sums.record import Record
from streamldp._sums.record_lines import read_latest

ESTIMATES = "estimates.jsonl"
ALL_KEYS = "all-keys.jsonl"
TOTALS = "totals.json"
PAGE = "report.html"

_TOTALS_FORMAT = 1
# Parsing more would hold up a restart for many seconds.
_RESTORED_WINDOWS = 1_000
_FIRST_PAUSE = 0.5
_SHORTEST_PAUSE = 1.0
# Resting this many times as long as a build took keeps the page to about 3% of a core.
_REST_PER_BUILD = 30


def rebuild_page(source: Path, target: Path | None = None) -> Path:
    """Build the page from an estimates file or an --out folder, and return where it is.

    The --out of a collector has a folder for each measurement, and gets their overview.
    """
    estimates = source / ESTIMATES if source.is_dir() else source
    page: LivePage | Dashboard
    if not estimates.exists() and (parts := sorted(source.glob(f"*/{ESTIMATES}"))):
        pages = {each.parent.name: _saved_page(each) for each in parts}
        page = Dashboard(pages, f"{{}}/{PAGE}")
    elif not (page := _saved_page(estimates)).contents()[0].keys:
        raise StreamLDPError(f"{estimates} holds no window. Try again once one has closed.")
    if target is None:
        target = estimates.with_name(PAGE)
    elif target.is_dir():
        target = target / PAGE
    if target.exists() and estimates.exists() and target.samefile(estimates):
        raise StreamLDPError(f"The page would replace {estimates}. Give it another name.")
    write_page(page.html(running=False), target)
    return target


def _saved_page(estimates: Path) -> LivePage:
    page = LivePage()
    page.add(_read_saved(estimates, MOST_RECORDS + 1), _read_totals(estimates.with_name(TOTALS)))
    return page


def write_page(html: str, target: Path) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists() and not target.is_file():
            target.write_bytes(html.encode())  # A device or a pipe must not be replaced.
        else:
            replace_file(target.resolve(), html.encode())
    except OSError as error:
        raise StreamLDPError(
            f"Cannot write {target}: {error.strerror}. Choose a place that can be written to."
        ) from None


class PageKeeper:
    """Rebuilds a run's page on a thread of its own, which sleeps while nothing changes."""

    def __init__(self, path: Path, *, live: bool, page: Dashboard | None = None):
        self._path = path
        self._live = live
        self._page = LivePage()
        self._dashboard = page
        self._stale, self._closing = threading.Event(), threading.Event()
        self._starting = threading.Lock()
        self._failure: Exception | None = None
        self._thread: threading.Thread | None = None

    def restore(self, kept: int) -> None:
        """Start from the totals and the latest of the `kept` windows that the run before left."""
        self._page = LivePage(is_cut=kept > _RESTORED_WINDOWS)
        records = _read_saved(self._path.with_name(ESTIMATES), _RESTORED_WINDOWS)
        self.add(records, _read_totals(self._path.with_name(TOTALS), strict=False))
        self.refresh()

    def add(self, records: Iterable[Record], counts: Counts | None) -> None:
        self._page.add(records, counts)

    def forget(self, until: int) -> None:
        self._page.forget(until)

    def refresh(self) -> None:
        """Ask for a new build. Raises what kept the last one from being written."""
        self._stale.set()
        with self._starting:
            if self._thread is None:
                self._thread = threading.Thread(target=self._keep, name=PAGE, daemon=True)
                self._thread.start()
        if self._failure is not None:
            raise self._failure

    def close(self) -> None:
        if self._thread is None:
            return
        self._closing.set()
        self._stale.set()
        self._thread.join()
        self._build(running=False)

    def _keep(self) -> None:
        pause = _FIRST_PAUSE
        while not self._closing.wait(pause) and self._stale.wait() and not self._closing.is_set():
            self._stale.clear()
            began = time.thread_time()
            try:
                self._build(running=self._live)
            except Exception as error:
                self._failure = error
                return
            pause = max(_SHORTEST_PAUSE, (time.thread_time() - began) * _REST_PER_BUILD)

    def _build(self, *, running: bool) -> None:
        replace_file(self._path, (self._dashboard or self._page).html(running=running).encode())


def _read_saved(estimates: Path, limit: int) -> Iterator[Record]:
    """The latest records, and the all-keys totals of their windows if those are kept apart."""
    ends = set()
    for record in read_latest(estimates, limit):
        ends.add((record["window_end"], record["protocol"]))
        yield record
    if estimates.name == ESTIMATES and (totals := estimates.with_name(ALL_KEYS)).exists():
        records = read_latest(totals, len(ends))
        yield from (each for each in records if (each["window_end"], each["protocol"]) in ends)


def _read_totals(path: Path, *, strict: bool = True) -> Counts | None:
    if not path.exists():
        return None
    try:
        counts = Counts.from_dict(fields.parse_object(path.read_bytes(), "total", _TOTALS_FORMAT))
        for count in (counts.used, counts.late, *counts.reasons.values()):
            fields.integer(count, "A count", 0, 2**63)
    except (OSError, ValueError, KeyError, TypeError, AttributeError, OverflowError):
        if not strict:
            return None
        raise StreamLDPError(
            f"{path} is not a totals file that this release reads. "
            "Move it away to build the page without row counts."
        ) from None
    return counts
