"""A key's recent reports in bounded space, as blocks of windows that grow longer with age.

This is an exponential histogram (Datar, Gionis, Indyk and Motwani, 2002). Which blocks merge
depends on their lengths alone, so a test at their boundaries is not chosen by the reports.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._sums.windows import Window

# Counts of reports by code. They are kept as float32, which halves a key's state.
Table = np.ndarray[Any, Any]


@dataclass(frozen=True)
class Blocks:
    """The oldest comes first."""

    starts: tuple[int, ...] = ()
    windows: tuple[int, ...] = ()
    """How many each holds."""
    tables: tuple[Table, ...] = ()
    end: int | None = None

    def __len__(self) -> int:
        return len(self.starts)

    def precede(self, window: Window) -> bool:
        """Whether they share no report with it."""
        return self.end is None or self.end <= window.start

    def then(self, window: Window, table: Table) -> Blocks:
        tables = (*self.tables, table.astype(np.float32))
        return Blocks((*self.starts, window.start), (*self.windows, 1), tables, window.end)

    def between(self, start: int, end: int) -> Blocks:
        """Those that surely lie in this time."""
        ends = (*self.starts[1:], self.end or 0)[: len(self)]
        kept = slice(bisect_left(self.starts, start), bisect_right(ends, end))
        last_end = ends[kept][-1] if ends[kept] else None
        return Blocks(self.starts[kept], self.windows[kept], self.tables[kept], last_end)

    def merged(self, most: int, single: int = 0) -> Blocks:
        """With one block fewer if there are more than `most`. The newest `single` stay as is."""
        if len(self) <= most:
            return self
        at = _cheapest_merge(self.windows, single)

        def added(each: tuple[Any, ...]) -> tuple[Any, ...]:
            return (*each[:at], each[at] + each[at + 1], *each[at + 2 :])

        starts = self.starts[: at + 1] + self.starts[at + 2 :]
        return Blocks(starts, added(self.windows), added(self.tables), self.end)


def stacked(keys: Sequence[Blocks]) -> Floats:
    """(keys, blocks, codes), the newest block first, and zeros where a key has fewer."""
    tables = np.zeros((len(keys), max(map(len, keys)), len(keys[0].tables[0])))
    for row, blocks in enumerate(keys):
        tables[row, : len(blocks)] = blocks.tables[::-1]
    return tables


@lru_cache(maxsize=1024)
def _cheapest_merge(windows: tuple[int, ...], single: int) -> int:
    """The first of the two neighbours that are shortest for their age."""
    return min(
        range(len(windows) - 1 - single),
        key=lambda at: (windows[at] + windows[at + 1]) / (sum(windows[at + 2 :]) + 1),
    )
