"""Running sums of reports for many panes and keys at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamldp._collect import sparse
from streamldp._collect.reports import Reports
from streamldp._collect.summary import Summary, summary_of_entries, total_of
from streamldp._collect.windows import WHOLE_INPUT, Group, Windowing
from streamldp._core.arrays import Ints
from streamldp._core.batch import Labels
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol, mechanism_of

KEY_NOT_ALLOWED = "key is not among --keys"
TOO_MANY_KEYS = "too many keys (see --keys and --max-keys)"
TOO_MANY_WINDOWS = "too many open windows (see --max-windows)"

Pane = tuple[int, str | None]

# Batches' sums wait until they have this many entries, or as many as the total, so that merging
# them costs a constant per entry.
_FEWEST_PENDING = 2**19


@dataclass(frozen=True)
class Limits:
    """Bounds on what a run holds in memory."""

    keys: int = 10_000
    windows: int = 100_000
    allowed: frozenset[str | None] | None = None
    """The keys that rows may have, or None for any."""

    def with_allowed_keys(self, reports: Reports) -> Reports:
        if self.allowed is None:
            return reports
        keys = reports.keys or Labels(np.zeros(len(reports), np.int32), [None])
        known = np.array([name in self.allowed for name in keys.names], bool)
        return reports.without(~known[keys.codes], KEY_NOT_ALLOWED)

    def check(self, keys: int, windows: int) -> None:
        """`windows` counts each key's windows apart."""
        if keys > self.keys:
            raise StreamLDPError(
                f"The input has over {self.keys:,} keys. Each key needs thousands of rows for an "
                "estimate: choose a coarser --key, or raise --max-keys."
            )
        if windows > self.windows:
            raise StreamLDPError(
                f"Over {self.windows:,} windows are open at once, counting each key's apart. "
                "Lengthen --window, choose a coarser --key, or raise --max-windows."
            )


class Tally:
    """One sparse vector that holds a summary for each (pane, key), side by side."""

    def __init__(self, protocol: Protocol, windowing: Windowing | None, limits: Limits | None):
        self._protocol = protocol
        self._windowing = windowing
        self._limits = limits
        self._size = mechanism_of(protocol).size
        self._slots: dict[Pane, int] = {}
        self._keys: set[str | None] = set()
        self._sums = sparse.EMPTY
        self._pending: list[sparse.Sparse] = []
        self._pending_entries = 0

    def add(self, reports: Reports) -> None:
        if not len(reports):
            return
        panes, pair = self._distinct_panes(reports)
        names: list[str | None] = [None]
        if reports.keys is not None:
            names = reports.keys.names
            pair = pair * len(names) + reports.keys.codes
        pairs = len(panes) * len(names)
        index, weights = mechanism_of(self._protocol).terms(reports.data)
        if pairs > 1:
            index = (pair * self._size)[:, np.newaxis] + index
        index, totals = sparse.collect(index, weights, pairs * self._size)
        self._pending.append((self._in_slots(index, panes, names), totals))
        self._pending_entries += len(index)
        if self._pending_entries >= max(_FEWEST_PENDING, len(self._sums[0])):
            self._merge_pending()

    def by_pane(self) -> dict[Pane, Summary]:
        self._merge_pending()
        index, totals = self._sums
        edges = np.searchsorted(index, np.arange(len(self._slots) + 1) * self._size).tolist()
        summaries = {}
        for pane, slot in self._slots.items():
            own = slice(edges[slot], edges[slot + 1])
            entries = index[own] - slot * self._size, totals[own].copy()
            summaries[pane] = summary_of_entries(self._protocol, entries)
        return summaries

    def by_window(self) -> dict[Group, Summary]:
        parts: dict[Group, list[Summary]] = {}
        for (pane, key), summary in self.by_pane().items():
            for window in self._windowing.windows(pane) if self._windowing else [WHOLE_INPUT]:
                parts.setdefault((window, key), []).append(summary)
            self._check(len(parts))
        return {group: total_of(self._protocol, panes) for group, panes in parts.items()}

    def _distinct_panes(self, reports: Reports) -> tuple[Ints, Ints]:
        """Candidate panes, and each row's place among them (one entry if it is the same)."""
        times = reports.times
        if self._windowing is None or times is None:
            return np.zeros(1, np.int64), np.zeros(1, np.int64)
        first, last = self._windowing.panes(np.array([times.min(), times.max()])).tolist()
        if first == last:
            return np.array([first]), np.zeros(1, np.int64)
        panes = self._windowing.panes(times)
        if last - first >= len(panes):
            return np.unique(panes, return_inverse=True)
        return np.arange(first, last + 1), panes - first

    def _in_slots(self, index: Ints, panes: Ints, names: list[str | None]) -> Ints:
        """Move sorted positions from a batch's own numbering of (pane, key) to the lasting one."""
        pair = index // self._size
        starts = np.flatnonzero(np.diff(pair, prepend=-1))
        pane_numbers, key_numbers = np.divmod(pair[starts], len(names))
        keys = [names[number] for number in key_numbers.tolist()]
        slots = [
            self._slots.setdefault(pane, len(self._slots))
            for pane in zip(panes[pane_numbers].tolist(), keys, strict=True)
        ]
        self._keys.update(keys)
        self._check(len(self._slots))
        shifts = (slots - pair[starts]) * self._size
        return index + np.repeat(shifts, np.diff(starts, append=len(index)))

    def _merge_pending(self) -> None:
        self._sums = sparse.add([self._sums, *self._pending], len(self._slots) * self._size)
        self._pending, self._pending_entries = [], 0

    def _check(self, windows: int) -> None:
        if self._limits:
            self._limits.check(len(self._keys), windows)
