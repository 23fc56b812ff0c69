"""The sums of all of a window's keys as one value, which is far cheaper to shuffle than many."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from streamldp._core.arrays import Ints
from streamldp._device.protocol import Protocol, mechanism_of
from streamldp._sums import sparse
from streamldp._sums.summary import Summary, entries_of, require_protocol, summary_of_entries
from streamldp._sums.windows import Key, Window


@dataclass(frozen=True, eq=False)
class WindowSums:
    """The keys' sparse vectors end to end, in the narrowest integers that hold them."""

    protocol: Protocol
    window: Window
    keys: list[Key]
    lengths: Ints
    index: Ints
    totals: Ints

    @classmethod
    def of(cls, protocol: Protocol, window: Window, sums: Mapping[Key, Summary]) -> WindowSums:
        indices, totals = zip(*map(entries_of, sums.values()), strict=True)
        lengths = np.array([len(index) for index in indices])
        packed = (_packed(np.concatenate(parts)) for parts in (indices, totals))
        return cls(protocol, window, list(sums), lengths, *packed)

    def by_key(self) -> dict[Key, Summary]:
        index, totals = sparse.narrowed(self.index), sparse.narrowed(self.totals)
        ends = np.cumsum(self.lengths).tolist()
        return {
            key: summary_of_entries(self.protocol, (index[start:end], totals[start:end]))
            for key, start, end in zip(self.keys, [0, *ends], ends, strict=False)
        }


def added_windows(protocol: Protocol, parts: Sequence[WindowSums]) -> WindowSums:
    """The total of several workers' sums of one window."""
    for part in parts:
        require_protocol(protocol, part.protocol)
    if len(parts) == 1:
        return parts[0]
    size, vectors = mechanism_of(protocol).size, []
    numbers: dict[Key, int] = {}
    for part in parts:
        own = np.array([numbers.setdefault(key, len(numbers)) for key in part.keys], np.int64)
        vectors.append((np.repeat(own * size, part.lengths) + part.index, part.totals))
    index, totals = sparse.add(vectors, len(numbers) * size)
    lengths = np.bincount(index // size, minlength=len(numbers))
    packed = _packed(index % size), _packed(totals)
    return WindowSums(protocol, parts[0].window, list(numbers), lengths, *packed)


def _packed(numbers: Ints) -> Ints:
    largest = int(np.abs(numbers).max(initial=0))
    return numbers.astype(np.min_scalar_type(-largest - 1))
