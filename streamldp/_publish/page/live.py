"""The page of a run that is still going."""

from __future__ import annotations

import copy
import threading
from collections.abc import Iterable, Sequence

from streamldp._core.counts import Counts
from streamldp._publish.page.layout import Link, render
from streamldp._publish.page.template import CONTENT_POLICY
from streamldp._publish.recent import RecentRecords
from streamldp._sums.record import Record

__all__ = ["CONTENT_POLICY", "Link", "LivePage"]


class LivePage:
    """Keeps the latest records in bounded memory. One thread may add while others render."""

    def __init__(self, *, is_cut: bool = False) -> None:
        self._recent = RecentRecords(is_cut=is_cut)
        self._counts: Counts | None = None
        self._version = 0
        self._built: tuple[object, str] = None, ""
        # Building is slow, and has its own lock so that it never holds up `add`.
        self._adding, self._building = threading.Lock(), threading.Lock()

    def add(self, records: Iterable[Record], counts: Counts | None) -> None:
        with self._adding:
            self._recent.add(records)
            self._counts = copy.deepcopy(counts)
            self._version += 1

    def html(self, links: Sequence[Link] = (), *, running: bool = True) -> str:
        """While `running`, the page reloads itself."""
        with self._building:
            with self._adding:
                state = self._version, tuple(links), running
                if state == self._built[0]:
                    return self._built[1]
                snapshot, counts = self._recent.snapshot(), self._counts
            self._built = state, render(snapshot, counts, links, running=running)
            return self._built[1]
