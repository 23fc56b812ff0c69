"""The pages of a run that is still going."""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Iterable, Mapping
from urllib.parse import quote

from streamldp._core.counts import Counts
from streamldp._core.times import SECOND
from streamldp._publish import wording
from streamldp._publish.page.layout import Link, measurement_page, overview_page
from streamldp._publish.page.status import Measurement
from streamldp._publish.page.template import CONTENT_POLICY
from streamldp._publish.recent import RecentRecords, Snapshot
from streamldp._sums.record import Record

__all__ = ["CONTENT_POLICY", "Dashboard", "LivePage"]


class LivePage:
    """Keeps a measurement's latest records in bounded memory. One thread adds, and any reads."""

    def __init__(self, *, is_cut: bool = False) -> None:
        self.version = 0
        self.value_name: str | None = None
        self._recent = RecentRecords(is_cut=is_cut)
        self._counts: Counts | None = None
        self._lock = threading.Lock()

    def add(self, records: Iterable[Record], counts: Counts | None) -> None:
        with self._lock:
            for record in records:
                self._recent.add([record])
                self.value_name = record["value_name"]
            self._counts = copy.deepcopy(counts)
            self.version += 1

    def forget(self, until: int) -> None:
        """Drop the windows that ended by then, in microseconds, as --keep does."""
        with self._lock:
            self._recent.forget(until / SECOND)
            self.version += 1

    def contents(self) -> tuple[Snapshot, Counts | None]:
        with self._lock:
            return self._recent.snapshot(), self._counts

    def html(self, *, running: bool = True) -> str:
        """While `running`, the page reloads itself."""
        return measurement_page(Measurement(*self.contents()), (), running)


class Dashboard:
    """The pages of several measurements. `address` leads from the overview to each, by name."""

    def __init__(self, pages: Mapping[str, LivePage], address: str = "?measurement={}"):
        self._pages = pages
        self._addresses = {name: address.format(quote(name)) for name in pages}
        # A saved overview has no address of its own, and each folder writes its own page.
        self._is_served = address.startswith("?")
        self._built: dict[str | None, tuple[object, str]] = {}
        self._lock = threading.Lock()

    def html(self, name: str | None = None, *, running: bool = True) -> str:
        """The page of measurement `name`, or else the overview. It is built when it has changed."""
        shown = list(self._pages) if name is None else [name]
        with self._lock:
            names = [page.value_name for page in self._pages.values()]
            state = [self._pages[each].version for each in shown], names, running
            if name not in self._built or self._built[name][0] != state:
                self._built[name] = state, self._build(shown, name, running)
            return self._built[name][1]

    def _build(self, shown: list[str], name: str | None, running: bool) -> str:
        links = [Link("Overview", "?" * self._is_served, name is None)]
        labels = {each: page.value_name or each for each, page in self._pages.items()}
        if len(set(labels.values())) < len(labels):
            labels = {each: each for each in labels}
        labels = {each: wording.name_text(label) for each, label in labels.items()}
        links += [Link(labels[each], to, each == name) for each, to in self._addresses.items()]
        contents = {each: self._pages[each].contents() for each in shown}
        if len(shown) == 1:
            links = links if len(self._pages) > 1 else []
            return measurement_page(Measurement(*contents[shown[0]]), links, running)
        keys = (windows for snapshot, _ in contents.values() for windows in snapshot.keys.values())
        now = max((windows[-1].start for windows in keys), default=-math.inf)
        measurements = [
            Measurement(*contents[n], labels[n], self._addresses[n], now) for n in shown
        ]
        return overview_page(measurements, links, running)
