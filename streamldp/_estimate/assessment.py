"""What the series asks of an estimator about one window, and the answer. Lists go by key."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from streamldp._sums.record import Drift, Findings
from streamldp._sums.summary import Summary
from streamldp._sums.windows import Key, Window


class Case(NamedTuple):
    window: Window
    keys: Sequence[Key]
    own: Sequence[Summary]
    shown: Sequence[Summary]
    """What to estimate: `own` itself, or running totals."""
    trails: Sequence[Any]
    """What the drift monitor has kept of each key, or None."""
    borrows: bool
    model: Any
    """What to borrow from, or None. It shares no report with this window."""
    elapsed: float
    """The model's age, in window lengths."""


class Assessment(NamedTuple):
    findings: Iterable[Findings]
    drifts: Iterable[Drift | None]
    trails: Sequence[Any]
    model: Any
