"""The window record: the one schema of everything that is published. See docs/formats.md."""

from __future__ import annotations

from typing import Any, Literal, TypedDict

FORMAT = 1

# "vague": the reports cannot support the figure. The other two: it lies beyond the range's end.
Mark = Literal["vague", "at_least", "at_most"]


class Interval(TypedDict):
    """An estimate and its 95% interval."""

    value: float
    lower: float
    upper: float


class Measure(Interval, total=False):
    mark: Mark
    truth: float


class Quantile(Measure):
    q: float


class Step(Measure):
    """The share of the values that equal `t`."""

    t: float


# "from" is a keyword, so this one cannot be a class. An open end is None.
_Ends = TypedDict("_Ends", {"from": float | None, "to": float | None})


class Share(_Ends, Measure):
    """Marked "at_least" if it stops at an end of the range beyond which values lie."""


class _Point(TypedDict):
    t: float
    density: float
    raw: float
    lower: float
    upper: float


class Point(_Point, total=False):
    cdf: float
    cdf_lower: float
    cdf_upper: float
    tuning: float
    sigma2: float
    candidates: list[dict[str, Any]]
    truth: float


class _Caveat(TypedDict):
    code: str
    message: str


class Caveat(_Caveat, total=False):
    least_share: float
    """Under the code "forged", the least share of the reports that must be false."""


class Change(TypedDict):
    p_value: float
    changed: bool


class Movement(Measure):
    """How far quantile `q` moved from `before`."""

    q: float
    before: float


Direction = Literal["up", "down", "shape"]


class _Drift(TypedDict):
    since: str
    """The start of the first window that seems to differ from those before."""
    quantiles: list[Movement]


class Drift(_Drift, total=False):
    """Older files lack these two."""

    direction: Direction
    recovery: bool
    """The values are back where they were before an earlier alarm."""


Status = Literal["met", "missed", "unsure"]


class Verdict(TypedDict):
    """On an objective, from the `n` reports of the key's latest `windows` windows."""

    objective: str
    status: Status
    windows: int
    since: str | None
    """The start of the first of them, if the input has times."""
    n: int


class Sampling(TypedDict):
    """A person or device reports one event in `one_in`, and at most one in each period."""

    per: str
    one_in: int


class ReaderPrivacy(TypedDict):
    """What someone who sees only this window's sums can learn about one of `n` events."""

    epsilon: float
    delta: float
    n: int


class Pane(TypedDict):
    timing: str
    index: int


class _Findings(TypedDict):
    estimator: str
    points: list[Point]
    warnings: list[Caveat]


class Findings(_Findings, total=False):
    """An estimator's part of a record."""

    quantiles: list[Quantile]
    mean: Measure
    below: Measure
    above: Measure
    shares: list[Share]
    steps: list[Step]
    """Where the resolution leaves few values: the share of each."""
    covers: Literal["smoothed"]
    """The points' intervals are for the density as each point's `tuning` smooths it."""
    borrowed: float
    """The share of the information that came from other windows and keys."""


class _Record(Findings):
    format: int
    window_start: str | None
    window_end: str | None
    key: str | None
    final: bool
    cumulative: bool
    n: int
    alpha: float
    protocol: str
    mechanism: str
    range: list[float]
    scale: str
    value_name: str | None
    timezone: str
    privacy: str
    change: Change | None


class Record(_Record, total=False):
    """The optional fields are absent where they do not apply, and in older files."""

    resolution: float
    unit: str
    rows: Literal["first", "random"]
    """Under a cap per person, which of their rows the estimates describe."""
    withheld: bool
    """The window has too few reports, so `points` is empty and there is no other estimate."""
    drift: Drift
    thresholds: list[float]
    """The protocol's. The share at or below each is in `shares`, after those asked for."""
    objectives: list[Verdict]
    sampling: Sampling
    total: bool
    """The record is of all the window's keys together. Its `key` is None."""
    reader_privacy: ReaderPrivacy
    pane: Pane


class Side(TypedDict):
    label: str
    record: Record


class Comparison(TypedDict):
    """Two keys or periods, each estimated from its own reports alone. Differences are b − a."""

    format: int
    a: Side
    b: Side
    quantiles: list[Quantile]
    mean: Measure
    shares: list[Share]
    p_value: float
    different: bool
