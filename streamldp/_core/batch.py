"""Rows in columns: what values and reports have in common."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from numpy.typing import NDArray

from streamldp._core.arrays import Ints, Mask
from streamldp._core.counts import Counts

AnyBatch = TypeVar("AnyBatch", bound="Batch")


@dataclass(frozen=True)
class Labels:
    """A dictionary-encoded text column: row i is `names[codes[i]]`. A missing label is None."""

    codes: Ints
    names: list[str | None]

    def select(self, rows: Mask | slice) -> Labels:
        return Labels(self.codes[rows], self.names)


# No repr, so that a raw value cannot reach a log or an error message through one.
@dataclass(frozen=True, repr=False, eq=False)
class Batch:
    """Usable rows, with the account of those that were dropped on the way here.

    The base of `Values` and `Reports`, which say what `data` holds. `times` are int64
    microseconds since the Unix epoch.
    """

    data: NDArray[Any]
    times: Ints | None = None
    keys: Labels | None = None
    users: Labels | None = None
    dropped: Counts = field(default_factory=Counts)
    weights: Ints | None = None
    """How many like rows each stands for, where a warehouse has counted them."""

    @property
    def total(self) -> int:
        """The number of rows that the batch stands for."""
        return len(self) if self.weights is None else int(self.weights.sum())

    def __len__(self) -> int:
        return len(self.data)

    def select(self: AnyBatch, rows: Mask | slice) -> AnyBatch:
        return replace(
            self,
            data=self.data[rows],
            times=None if self.times is None else self.times[rows],
            keys=None if self.keys is None else self.keys.select(rows),
            users=None if self.users is None else self.users.select(rows),
            weights=None if self.weights is None else self.weights[rows],
        )

    def without(self: AnyBatch, rows: Mask, reason: str) -> AnyBatch:
        """The other rows, with these counted as rejected."""
        if not rows.any():
            return self
        dropped = Counts()
        dropped.add(self.dropped)
        dropped.reject(reason, int((rows if self.weights is None else self.weights[rows]).sum()))
        return replace(self, dropped=dropped).select(~rows)

    def slices(self: AnyBatch, rows: int) -> Iterator[AnyBatch]:
        """Views of at most `rows` rows. There is at least one, and the first keeps `dropped`."""
        yield self.select(slice(rows))
        rest = replace(self, dropped=Counts())
        for start in range(rows, len(self), rows):
            yield rest.select(slice(start, start + rows))
