"""The result of one call from Python."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, overload

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._publish import wording
from streamldp._publish.table import arrow_table

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from matplotlib.axes import Axes


class Estimates(Sequence[dict[str, Any]]):
    """A read-only sequence of window records, the same objects that `--format jsonl` writes.

    A slice is an `Estimates` too, with the row counts of the whole.
    """

    def __init__(self, records: Iterable[dict[str, Any]], counts: Counts):
        self._records = tuple(records)
        self._counts = copy.deepcopy(counts)

    @property
    def used(self) -> int:
        """The number of rows that went into the estimates."""
        return self._counts.used

    @property
    def rejected(self) -> dict[str, int]:
        """The number of other rows, by reason."""
        return dict(self._counts.reasons)

    def to_table(self) -> pa.Table:
        """One estimate a row, in the columns of estimates.csv."""
        return arrow_table(self._records)

    def to_pandas(self) -> pd.DataFrame:
        """`to_table` as a data frame."""
        try:
            import pandas  # noqa: F401
        except ImportError:
            raise StreamLDPError(
                "pandas is not installed. Install it, or use to_table()."
            ) from None
        return self.to_table().to_pandas()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the latest density with its 95% band, for each of the eight largest keys."""
        from streamldp._publish.plot import plot_latest

        return plot_latest(self._records, ax)

    def __len__(self) -> int:
        return len(self._records)

    @overload
    def __getitem__(self, index: int) -> dict[str, Any]: ...

    @overload
    def __getitem__(self, index: slice) -> Estimates: ...

    def __getitem__(self, index: int | slice) -> dict[str, Any] | Estimates:
        if isinstance(index, slice):
            return Estimates(self._records[index], self._counts)
        return copy.deepcopy(self._records[index])

    def __repr__(self) -> str:
        rows = f"{wording.plural(self.used, 'row')} used, {self._counts.rejected:,} rejected"
        if not self._records:
            return f"<Estimates of no window: {rows}>"
        first = self._records[0]
        extent = wording.plural(len({record["window_end"] for record in self._records}), "window")
        if keys := {record["key"] for record in self._records} - {None}:
            extent += f", {wording.plural(len(keys), 'key')}"
        name = wording.value_text(first)
        return f"<Estimates of {name} {wording.method_text(first)}: {extent}, {rows}>"
