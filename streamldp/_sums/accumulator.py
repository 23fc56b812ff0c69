"""Running sums of reports for many panes and keys at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Ints
from streamldp._core.batch import Labels
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol, mechanism_of
from streamldp._sums import sparse
from streamldp._sums.reports import Reports
from streamldp._sums.summary import LARGEST_SUM, Summary, summary_of_entries, total_of
from streamldp._sums.windows import WHOLE_INPUT, Group, Windowing

Pane = tuple[int, str | None]

KEY_NOT_ALLOWED = "key is not among --keys"
TOO_MANY_KEYS = "too many keys (see --keys and --max-keys)"
TOO_MANY_WINDOWS = "too many open windows (see --max-windows)"


# Rows wait to be counted until they fill their table well, or are this many.
_MOST_WAITING = 2**20
_ROWS_PER_ENTRY = 8
_MOST_PARTS = 4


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


class _Rows(NamedTuple):
    """`panes` and `keys` have an entry for each row, or one for all."""

    panes: Ints
    keys: Ints
    positions: Ints
    weights: Ints | None


class Accumulator:
    """For each pane, one sparse vector that holds its keys' summaries side by side."""

    def __init__(self, protocol: Protocol, windowing: Windowing | None, limits: Limits | None):
        self._protocol = protocol
        self._windowing = windowing
        self._limits = limits
        self._size = mechanism_of(protocol).size
        self._keys: dict[str | None, int] = {}
        # A pane's vector is the sum of its list, which is added up when it grows long.
        self._parts: dict[int, list[sparse.Sparse]] = {}
        # By pane, a lower bound on its keys, so that a run over its limits stops early.
        self._fewest_groups: dict[int, int] = {}
        self._waiting: list[_Rows] = []
        self._waiting_rows = 0
        self._first = self._last = 0
        self._sum_bound = 0.0

    def add(self, reports: Reports) -> None:
        if not len(reports):
            return
        panes, first, last = self._panes(reports.times)
        if self._waiting:
            first, last = min(first, self._first), max(last, self._last)
        self._first, self._last = first, last
        index, weights = mechanism_of(self._protocol).terms(reports.data)
        if reports.weights is not None:
            weights = self._counted(weights, reports.weights)
        self._waiting.append(_Rows(panes, self._key_numbers(reports.keys), index, weights))
        self._waiting_rows += index.size
        table = (last - first + 1) * len(self._keys) * self._size
        if self._waiting_rows >= min(_MOST_WAITING, _ROWS_PER_ENTRY * table):
            self._count_waiting()

    def by_pane(self) -> dict[Pane, Summary]:
        self._count_waiting()
        names, summaries = list(self._keys), {}
        for pane in self._parts:
            index, totals = self._added(pane)
            keys, starts = _runs(index // self._size)
            index = sparse.narrowed(index % self._size)
            for key, start, end in zip(keys, starts, starts[1:], strict=False):
                entries = index[start:end], totals[start:end]
                summaries[pane, names[key]] = summary_of_entries(self._protocol, entries)
            self._check(len(summaries))
        return summaries

    def by_window(self) -> dict[Group, Summary]:
        parts: dict[Group, list[Summary]] = {}
        windows = cache(self._windowing.windows if self._windowing else lambda _: [WHOLE_INPUT])
        for (pane, key), summary in self.by_pane().items():
            for window in windows(pane):
                parts.setdefault((window, key), []).append(summary)
            self._check(len(parts))
        return {group: total_of(self._protocol, panes) for group, panes in parts.items()}

    def _counted(self, weights: Ints | None, counts: Ints) -> Ints:
        """The terms of rows that each stand for several reports."""
        largest = 1 if weights is None else int(np.abs(weights).max())
        self._sum_bound += largest * float(counts.sum(dtype=np.float64))
        if self._sum_bound >= LARGEST_SUM:
            raise StreamLDPError("The counts are too large to add exactly. Check --count.")
        return counts[:, np.newaxis] * (1 if weights is None else weights)

    def _panes(self, times: Ints | None) -> tuple[Ints, int, int]:
        """The rows' panes, and the first and last of them."""
        if self._windowing is None or times is None:
            return np.zeros(1, np.int64), 0, 0
        first, last = self._windowing.panes(np.array([times.min(), times.max()])).tolist()
        return np.array([first]) if first == last else self._windowing.panes(times), first, last

    def _key_numbers(self, keys: Labels | None) -> Ints:
        if keys is None:
            return np.array([self._keys.setdefault(None, len(self._keys))])
        numbers = np.zeros(len(keys.names), np.int64)
        present = np.flatnonzero(np.bincount(keys.codes))
        names = (keys.names[code] for code in present.tolist())
        numbers[present] = [self._keys.setdefault(name, len(self._keys)) for name in names]
        self._check(0)
        return numbers[present] if len(present) == 1 else numbers[keys.codes]

    def _count_waiting(self) -> None:
        waiting, self._waiting, self._waiting_rows = self._waiting, [], 0
        if not waiting:
            return
        if self._last - self._first < _MOST_WAITING:
            panes = np.arange(self._first, self._last + 1)
            places = [rows.panes - self._first for rows in waiting]
        else:
            panes = np.unique(np.concatenate([rows.panes for rows in waiting]))
            places = [panes.searchsorted(rows.panes) for rows in waiting]
        width = len(self._keys) * self._size
        index = np.concatenate(
            [
                (place * width + rows.keys * self._size)[:, np.newaxis] + rows.positions
                for place, rows in zip(places, waiting, strict=True)
            ]
        )
        weights = None
        if any(rows.weights is not None for rows in waiting):
            weights = np.concatenate(
                [np.ones_like(r.positions) if r.weights is None else r.weights for r in waiting]
            )
        index, totals = sparse.collect(index, weights, len(panes) * width)
        filled, starts = _runs(index // width)
        groups = np.add.reduceat(np.diff(index // self._size, prepend=-1) > 0, starts[:-1])
        index, totals = sparse.narrowed(index % width), sparse.narrowed(totals)
        for pane, start, end, count in zip(
            panes[filled].tolist(), starts, starts[1:], groups.tolist(), strict=False
        ):
            parts = self._parts.setdefault(pane, [])
            parts.append((index[start:end].copy(), totals[start:end].copy()))
            if len(parts) > _MOST_PARTS:
                count = len(_runs(self._added(pane)[0] // self._size)[0])
            self._fewest_groups[pane] = max(count, self._fewest_groups.get(pane, 0))
        self._check(sum(self._fewest_groups.values()))

    def _added(self, pane: int) -> sparse.Sparse:
        parts = self._parts[pane]
        if len(parts) > 1:
            index, totals = sparse.add(parts, len(self._keys) * self._size)
            parts[:] = [(sparse.narrowed(index), sparse.narrowed(totals))]
        return parts[0]

    def _check(self, windows: int) -> None:
        if self._limits:
            self._limits.check(len(self._keys), windows)


def _runs(numbers: Ints) -> tuple[list[int], list[int]]:
    """Of sorted numbers: the distinct ones, and where each starts, with the length at the end."""
    starts = np.concatenate([[0], np.flatnonzero(numbers[1:] != numbers[:-1]) + 1])
    return numbers[starts].tolist(), [*starts.tolist(), len(numbers)]
