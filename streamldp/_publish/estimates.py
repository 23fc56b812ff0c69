"""The result of one call from Python."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, cast, overload

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._publish import totals, wording
from streamldp._publish.table import arrow_table
from streamldp._sums.record import Record

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from matplotlib.axes import Axes


class Estimates(Sequence[dict[str, Any]]):
    """What `streamldp.estimate` returns: a read-only sequence with a record per window and key.

    A record is the dict that `--format jsonl` writes, and docs/formats.md lists its fields. A slice
    is an `Estimates` too, with the row counts of the whole. Printing the object gives an overview,
    and says so if enough rows were rejected to bias the estimates.

    >>> import numpy as np, streamldp
    >>> values = np.append(np.linspace(20, 60, 20_000), np.nan)
    >>> estimates = streamldp.estimate(values, alpha=4, range=(0, 100), quantiles=[0.5])
    >>> len(estimates), estimates.used, sum(estimates.rejected.values())
    (1, 20000, 1)
    >>> (median,) = estimates[0]["quantiles"]
    >>> round(median["value"], -1), median["lower"] < median["value"] < median["upper"]
    (40.0, True)
    >>> estimates.to_table()["measure"].unique().to_pylist()
    ['density', 'quantile', 'mean', 'below', 'above']
    """

    def __init__(self, records: Iterable[Record], counts: Counts):
        self._records = tuple(records)
        self._counts = copy.deepcopy(counts)

    @property
    def used(self) -> int:
        """The number of rows that went into the estimates."""
        return self._counts.used

    @property
    def rejected(self) -> dict[str, int]:
        """The number of other rows, by reason, with those left out by a limit per person."""
        return dict(self._counts.reasons)

    def to_table(self) -> pa.Table:
        """An Arrow table with one estimate a row, in the columns of estimates.csv."""
        return arrow_table(self._records)

    def to_pandas(self) -> pd.DataFrame:
        """`to_table` as a data frame. It needs pandas, which streamldp does not install."""
        try:
            import pandas  # noqa: F401
        except ImportError:
            raise StreamLDPError(
                "pandas is not installed. Install it, or use to_table()."
            ) from None
        return self.to_table().to_pandas()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the latest distribution of each of the eight largest keys, with 95% intervals.

        It is a curve with a band or, for values with a few steps such as ratings, bars.

        Args:
            ax: The matplotlib axes to draw on. Without them a new figure is made.

        Returns:
            The axes, so `estimates.plot().figure.savefig("density.png")` saves the picture.
        """
        from streamldp._publish.plot import plot_latest

        return plot_latest(self._records, totals.bias_text(self._counts), ax)

    def __len__(self) -> int:
        return len(self._records)

    @overload
    def __getitem__(self, index: int) -> dict[str, Any]: ...

    @overload
    def __getitem__(self, index: slice) -> Estimates: ...

    def __getitem__(self, index: int | slice) -> dict[str, Any] | Estimates:
        if isinstance(index, slice):
            return Estimates(self._records[index], self._counts)
        return cast("dict[str, Any]", copy.deepcopy(self._records[index]))

    def __repr__(self) -> str:
        rows = (
            f"{wording.plural(self.used, 'row')} used, {totals.rejected(self._counts):,} rejected"
        )
        rows += totals.left_out_text(self._counts)
        if caution := totals.bias_text(self._counts):
            rows += f". {caution}"
        if not self._records:
            return f"<Estimates of no window: {rows}>"
        first = self._records[0]
        extent = wording.plural(len({record["window_end"] for record in self._records}), "window")
        if keys := {record["key"] for record in self._records} - {None}:
            extent += f", {wording.plural(len(keys), 'key')}"
        name = wording.value_text(first)
        verdicts = Counter(v["status"] for r in self._records for v in r.get("objectives", ()))
        if verdicts:
            extent += ", objectives " + ", ".join(f"{n:,} {name}" for name, n in verdicts.items())
        return f"<Estimates of {name} {wording.method_text(first)}: {extent}, {rows}>"
