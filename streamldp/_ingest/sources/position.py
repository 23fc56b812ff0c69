"""What live sources save of their position, and the few rows by which they know an input."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamldp._core.arrays import Ints
from streamldp._core.errors import StreamLDPError
from streamldp._ingest.values import Decoded

FORMAT = 2


def format_of(position: dict[str, Any]) -> int:
    # Format 1 has no such field: its keys are absolute paths or partitions' numbers.
    version: int = position.get("format", 1)
    if version > FORMAT:
        raise StreamLDPError(
            f"The saved position in the input is in format {version}, and this release reads "
            f"up to format {FORMAT}. Upgrade streamldp."
        )
    return version


# Enough for ratings from 1 to 5 to reach `_DISTINCTIVE_BITS`.
SAMPLE_ROWS = 32
# A run this unlikely does not turn up by chance, even among a million rows.
_DISTINCTIVE_BITS = 40
# Any large odd number spreads the bits of what it multiplies.
_MIXER = 0x5851F42D4C957F2D


@dataclass(frozen=True, repr=False, eq=False)
class RowSample:
    """Rows in the order of their file. `times` are 0 without --time.

    `values` holds the bits of each value, and is None for rows known only from a checkpoint.
    """

    times: Ints
    values: Ints | None

    @classmethod
    def of(cls, batches: Iterable[Decoded]) -> RowSample:
        sample = cls(np.zeros(0, np.int64), np.zeros(0, np.int64))
        for batch in filter(len, batches):
            numbers = batch.data.reshape(len(batch), -1).sum(axis=1, dtype=np.float64)
            times = np.zeros(len(batch), np.int64) if batch.times is None else batch.times
            sample += cls(times, numbers.view(np.int64))
        return sample

    @classmethod
    def of_times(cls, times: list[int]) -> RowSample:
        return cls(np.array(times, np.int64), None)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice) -> RowSample:
        return RowSample(self.times[rows], None if self.values is None else self.values[rows])

    def __add__(self, later: RowSample) -> RowSample:
        times = np.concatenate([self.times, later.times])
        if self.values is None or later.values is None:
            return RowSample(times, None)
        return RowSample(times, np.concatenate([self.values, later.values]))

    def starts_like(self, other: RowSample) -> bool:
        """Whether the two agree as far as both go."""
        mine, theirs = self._codes(other), other._codes(self)
        return np.array_equal(mine[: len(theirs)], theirs[: len(mine)])

    def ends_with(self, other: RowSample) -> bool:
        start = len(self) - len(other)
        return start >= 0 and self[start:].starts_like(other)

    def are_distinct(self) -> bool:
        return len(np.unique(self._codes(self))) == len(self)

    def distinctive_run(self) -> int | None:
        """How many such rows in a row cannot agree with others by chance, if any number can't."""
        if not len(self):
            return None
        shares = np.unique(self._codes(self), return_counts=True)[1] / len(self)
        bits_per_row = -math.log2(shares @ shares)
        return math.ceil(_DISTINCTIVE_BITS / bits_per_row) if bits_per_row > 0 else None

    def shares_run(self, other: RowSample, rows: int) -> bool:
        """Whether any `rows` successive rows are in both."""
        if min(len(self), len(other)) < rows:
            return False
        mine, theirs = _runs(self._codes(other), rows), _runs(other._codes(self), rows)
        return bool(np.isin(theirs, mine).any())

    def _codes(self, other: RowSample) -> Ints:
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
