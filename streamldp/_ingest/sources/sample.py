"""A few rows by which an input is recognised. Their values stay in memory."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streamldp._core.arrays import Ints
from streamldp._ingest.values import Decoded

# Enough for ratings from 1 to 5 to reach `_TELLING_BITS`.
SAMPLE_ROWS = 32
# A run this unlikely does not turn up by chance, even among a million rows.
_TELLING_BITS = 40
# Any large odd number spreads the bits of what it multiplies.
_MIXER = 0x5851F42D4C957F2D


@dataclass(frozen=True, repr=False, eq=False)
class Sample:
    """Rows in the order of their file. `times` are 0 without --time.

    `values` holds the bits of each value, and is None for rows known only from a checkpoint.
    """

    times: Ints
    values: Ints | None

    @classmethod
    def of(cls, batches: Iterable[Decoded]) -> Sample:
        sample = cls(np.zeros(0, np.int64), np.zeros(0, np.int64))
        for batch in filter(len, batches):
            numbers = batch.data.reshape(len(batch), -1).sum(axis=1, dtype=np.float64)
            times = np.zeros(len(batch), np.int64) if batch.times is None else batch.times
            sample += cls(times, numbers.view(np.int64))
        return sample

    @classmethod
    def of_times(cls, times: list[int]) -> Sample:
        return cls(np.array(times, np.int64), None)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice) -> Sample:
        return Sample(self.times[rows], None if self.values is None else self.values[rows])

    def __add__(self, later: Sample) -> Sample:
        times = np.concatenate([self.times, later.times])
        if self.values is None or later.values is None:
            return Sample(times, None)
        return Sample(times, np.concatenate([self.values, later.values]))

    def starts_like(self, other: Sample) -> bool:
        """Whether the two agree as far as both go."""
        mine, theirs = self._codes(other), other._codes(self)
        return np.array_equal(mine[: len(theirs)], theirs[: len(mine)])

    def ends_with(self, other: Sample) -> bool:
        start = len(self) - len(other)
        return start >= 0 and self[start:].starts_like(other)

    def are_distinct(self) -> bool:
        return len(np.unique(self._codes(self))) == len(self)

    def telling_run(self) -> int | None:
        """How many such rows in a row cannot agree with others by chance, if any number can't."""
        if not len(self):
            return None
        shares = np.unique(self._codes(self), return_counts=True)[1] / len(self)
        bits_per_row = -math.log2(shares @ shares)
        return math.ceil(_TELLING_BITS / bits_per_row) if bits_per_row > 0 else None

    def shares_run(self, other: Sample, rows: int) -> bool:
        """Whether any `rows` successive rows are in both."""
        if min(len(self), len(other)) < rows:
            return False
        mine, theirs = _runs(self._codes(other), rows), _runs(other._codes(self), rows)
        return bool(np.isin(theirs, mine).any())

    def _codes(self, other: Sample) -> Ints:
        """A number for each row, from as much as is known of both samples."""
        if self.values is None or other.values is None:
            return self.times
        # Round values have their bits at the top, from where multiplying cannot spread them.
        return self.times * _MIXER + self.values.byteswap()


def _runs(codes: Ints, rows: int) -> Ints:
    count = len(codes) - rows + 1
    runs = np.zeros(count, np.int64)
    for step in range(rows):
        runs = runs * _MIXER + codes[step : step + count]
    return runs
