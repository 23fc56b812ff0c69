"""Parsed columns that are not yet understood, and the account of the rows that fail."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from streamldp._core.arrays import Ints, Mask
from streamldp._core.batch import AnyBatch, Labels
from streamldp._core.counts import FIRST_PLACES, Counts

Columns = dict[str, pa.Array]
# By reason, the rows that cannot be used. A row counts under the first reason that it has.
Faults = dict[str, Mask]


class Remark(str):
    """In `Faults`, a note for the operator's terminal. It costs no row and is never counted."""


@dataclass(frozen=True)
class Origin:
    """Where rows come from, and what that says about how they are written."""

    source: str
    encoding_known: bool = True
    decimal_point_usual: bool = True
    # Set where the format itself says in which zone its times are.
    timezone: str | None = None
    # Unless 0, a line above that may be a header, so that the rows' columns may be others.
    suspect_line: int = 0


@dataclass(frozen=True, repr=False, eq=False)
class Rows:
    """Columns by role, each row's line number, and the rows that were lost in parsing."""

    columns: Columns
    lines: Ints
    origin: Origin
    dropped: Counts = field(default_factory=Counts)

    def __len__(self) -> int:
        return len(self.lines)

    def between(self, start: int, stop: int) -> Rows:
        columns = {role: column[start:stop] for role, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[start:stop])


def count_faults(
    faults: Iterable[tuple[str, Mask]],
    lines: Ints,
    source: str,
    earlier: Counts,
    weights: Ints | None = None,
) -> tuple[Mask | None, Counts]:
    """The rows without a fault (None for all of them), and the others added to `earlier`."""
    dropped = Counts.total_of([earlier])
    usable = None
    for reason, faulty in faults:
        if isinstance(reason, Remark):
            if faulty.any():
                dropped.remarks.add(str(reason))
            continue
        if usable is not None:
            faulty = faulty & usable
        if faulty.any():
            failed = lines[faulty]
            count = len(failed) if weights is None else int(weights[faulty].sum())
            dropped.reject(reason, count, ((source, line) for line in failed[:FIRST_PLACES]))
            usable = ~faulty if usable is None else usable & ~faulty
    return usable, dropped


def add_faults(faults: Faults, found: Faults, among: Mask) -> None:
    """Add to `faults` those that were `found` in a selection of the rows."""
    for reason, faulty in found.items():
        if faulty.any():
            faults.setdefault(reason, np.zeros(len(among), bool))[among] |= faulty


def faults_by_code(reasons: list[str | None], codes: Ints) -> Faults:
    """The faults of rows, from those of the distinct entries that `codes` point to."""
    return {
        reason: np.array([other == reason for other in reasons])[codes]
        for reason in dict.fromkeys(reasons)
        if reason is not None
    }


def usable_rows(batch: AnyBatch, faults: list[tuple[str, Mask]], rows: Rows) -> AnyBatch:
    """`batch` without its faulty rows, and with their count."""
    usable, dropped = count_faults(
        faults, rows.lines, rows.origin.source, rows.dropped, batch.weights
    )
    if usable is not None:
        batch = batch.select(usable)
        batch = replace(batch, keys=_pruned(batch.keys), users=_pruned(batch.users))
    return replace(batch, dropped=dropped)


def _pruned(labels: Labels | None) -> Labels | None:
    """Without the names that no row has: in a rejected row, the key may be a shifted value."""
    if labels is None:
        return None
    used = np.bincount(labels.codes, minlength=len(labels.names)) > 0
    if used.all():
        return labels
    names = [name for name, keep in zip(labels.names, used.tolist(), strict=True) if keep]
    return Labels((np.cumsum(used, dtype=np.int32) - 1)[labels.codes], names)
