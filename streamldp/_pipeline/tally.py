"""Running sums of reports for many panes and keys at once."""

from __future__ import annotations

import numpy as np

from streamldp._core.arrays import Ints
from streamldp._core.batch import Batch
from streamldp._estimators import sparse
from streamldp._estimators.summary import Summary
from streamldp._mechanisms.protocol import Protocol
from streamldp._pipeline.limits import Limits
from streamldp._pipeline.windows import WHOLE_INPUT, Group, Windowing

Pane = tuple[int, str | None]

# Terms wait until there are this many, or as many as the sums so far, so that merging them
# costs a constant per term.
_FEWEST_PENDING = 2**19


class Tally:
    """One sparse vector that holds a summary for each (pane, key), side by side."""

    def __init__(self, protocol: Protocol, windowing: Windowing | None, limits: Limits | None):
        self._protocol = protocol
        self._windowing = windowing
        self._limits = limits
        self._size = protocol._mechanism.size
        self._slots: dict[Pane, int] = {}
        self._keys: set[str | None] = set()
        self._sums = sparse.EMPTY
        self._indices: list[Ints] = []
        self._weights: list[Ints] = []
        self._pending = 0

    def add(self, reports: Batch) -> None:
        if not len(reports):
            return
        index, weights = self._protocol._mechanism.terms(reports.data)
        self._indices.append((self._offsets(reports)[:, None] + index).ravel())
        if weights is not None:
            self._weights.append(weights.ravel())
        self._pending += index.size
        if self._pending >= max(_FEWEST_PENDING, len(self._sums[0])):
            self._merge_pending()

    def by_pane(self) -> dict[Pane, Summary]:
        self._merge_pending()
        index, totals = self._sums
        edges = np.searchsorted(index, np.arange(len(self._slots) + 1) * self._size).tolist()
        summaries = {}
        for pane, slot in self._slots.items():
            own = slice(edges[slot], edges[slot + 1])
            entries = index[own] - slot * self._size, totals[own].copy()
            summaries[pane] = Summary._of_entries(self._protocol, entries)
        return summaries

    def by_window(self) -> dict[Group, Summary]:
        parts: dict[Group, list[Summary]] = {}
        for (pane, key), summary in self.by_pane().items():
            for window in self._windowing.windows(pane) if self._windowing else [WHOLE_INPUT]:
                parts.setdefault((window, key), []).append(summary)
            self._check(len(parts))
        return {group: Summary._total(self._protocol, panes) for group, panes in parts.items()}

    def _offsets(self, reports: Batch) -> Ints:
        """Where each row's summary starts: one entry if all rows share it, else one per row."""
        panes, local = self._distinct_panes(reports)
        names: list[str | None] = [None]
        if reports.keys is not None:
            names = reports.keys.names
            local = local * len(names) + reports.keys.codes
        pairs = len(panes) * len(names)
        if pairs > 4 * len(reports):
            present, local = np.unique(local, return_inverse=True)
            places, pairs = np.arange(len(present)), len(present)
        else:
            places = present = np.flatnonzero(np.bincount(local, minlength=pairs))
        pane_numbers, key_numbers = np.divmod(present, len(names))
        keys = [names[number] for number in key_numbers.tolist()]
        slots = self._slots
        offsets = np.zeros(pairs, np.int64)
        offsets[places] = [
            slots.setdefault(pane, len(slots))
            for pane in zip(panes[pane_numbers].tolist(), keys, strict=True)
        ]
        self._keys.update(keys)
        self._check(len(slots))
        return (offsets * self._size).take(local)

    def _distinct_panes(self, reports: Batch) -> tuple[Ints, Ints]:
        """Candidate panes, and each row's place among them (one entry if it is the same)."""
        if self._windowing is None or reports.times is None:
            return np.zeros(1, np.int64), np.zeros(1, np.int64)
        panes = self._windowing.panes(reports.times)
        first, last = int(panes.min()), int(panes.max())
        if last - first >= len(panes):
            return np.unique(panes, return_inverse=True)
        return np.arange(first, last + 1), (panes if last > first else panes[:1]) - first

    def _merge_pending(self) -> None:
        if self._indices:
            size = len(self._slots) * self._size
            weights = np.concatenate(self._weights) if self._weights else None
            added = sparse.collect(np.concatenate(self._indices), weights, size)
            self._sums = sparse.add([self._sums, added], size) if len(self._sums[0]) else added
            self._indices, self._weights, self._pending = [], [], 0

    def _check(self, windows: int) -> None:
        if self._limits:
            self._limits.check(len(self._keys), windows)
