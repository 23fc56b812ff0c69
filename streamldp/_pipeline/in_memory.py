"""Estimates from data in memory, in one call and without starting Beam."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError, names_arguments, with_arguments
from streamldp._device.protocol import Protocol
from streamldp._estimate.comparison import LabelledSums, compared
from streamldp._estimate.estimate import checked_query
from streamldp._estimate.series import Series
from streamldp._ingest.reader import Reader
from streamldp._ingest.schema import EventSchema, Names, ReadOptions, Words
from streamldp._pipeline.job import aimed_at, make_job, make_protocol
from streamldp._pipeline.settings import (
    DesignSettings,
    PeopleSettings,
    QuerySettings,
    WindowSettings,
    from_options,
    stated,
)
from streamldp._publish.estimates import Estimates
from streamldp._sums.reports import ReportSchema
from streamldp._sums.summary import Summary, summary_of_reports
from streamldp._sums.windows import WHOLE_INPUT


@names_arguments
def estimate(
    data: Any,
    protocol: Protocol | None = None,
    *,
    alpha: float | None = None,
    range: Sequence[float] | None = None,
    scale: str | None = None,
    resolution: float | None = None,
    expected_n: int | None = None,
    name: str | None = None,
    thresholds: Sequence[float] = (),
    per: str | None = None,
    one_in: int | None = None,
    mechanism: str | None = None,
    kernel: Any = None,
    basis: Any = None,
    tunings: Sequence[float] | None = None,
    paper: bool | None = None,
    reports: bool = False,
    value: str | None = None,
    time: Names = None,
    key: Names = None,
    user: str | None = None,
    max_per_user: int | None = None,
    pick: str | None = None,
    window: str | None = None,
    slide: str | None = None,
    timezone: str = "UTC",
    align: str | None = None,
    keys: Sequence[str | None] | None = None,
    max_keys: int | None = None,
    max_windows: int | None = None,
    cumulative: bool = False,
    estimator: str | None = None,
    at: Sequence[float] | None = None,
    points: int | None = None,
    quantiles: Sequence[float] | None = None,
    shares: Sequence[Sequence[float]] = (),
    objectives: Sequence[str] = (),
    season: str | None = None,
    min_shift: str | float | None = None,
    total: bool = False,
    explain: bool = False,
    borrow: bool = True,
    min_n: int = 0,
    decimal: str | None = None,
    unit: str | None = None,
    below: Words = (),
    above: Words = (),
    missing: Words = (),
    time_format: str | None = None,
    date_order: str | None = None,
    year: int | str | None = None,
    encoding: str | None = None,
) -> Estimates:
    """Randomise `data` and estimate its distribution, for each window and key.

    Each call spends α on raw values afresh. Reports and summaries cost nothing. The arguments
    mean what the options of `streamldp run` with the same names do.

    Args:
        data: An array of values; a data frame, Arrow table, dict of columns or list of records;
            or a `Summary`, which takes only the arguments that say what to estimate.
        protocol: How to randomise. Or describe it with `alpha`, `range` and those below.
        alpha, range: The privacy loss per event, and the values' public (low, high) bounds.
        scale, resolution, expected_n, name, thresholds: As for `Protocol.cells`.
        per, one_in: Take one of a person's events in `one_in`, and at most one in each period
            such as "1d". They need `user` and `time`.
        mechanism, kernel, basis, tunings, paper: "laplace", and as for `Protocol.laplace`.
        reports: Whether `data` holds devices' reports, as for `streamldp aggregate`.
        value, time, key, user: The columns. `time` and `key` may name several.
        max_per_user, pick: How many of a person's rows count in a window, and whether the
            "first" or "random" ones.
        window, slide, timezone: Such as "1d", "1h" and "Europe/Berlin".
        align: "local" starts windows shorter than a day by the clock of `timezone`, not of UTC.
        keys, max_keys, max_windows: The keys to accept, and the limits on memory.
        cumulative: Estimate running totals since each key's first window.
        estimator, explain: "smooth", or "gl" for the paper's rule and optionally its candidates.
        at, points: Where to estimate the curve, or the size of an even grid (0 for no curve).
        quantiles, shares: Levels such as 0.95, and (low, high) intervals, whose ends may be None.
        objectives: Targets such as "p95 <= 800", each judged met, missed or unsure. Without a
            `protocol` or `thresholds`, their limits become the thresholds.
        season, min_shift: The cycle that drift is judged against, such as "1w", and the least
            movement that raises an alarm, such as "10%" or 50.
        total: Add a record for all keys together to each window.
        borrow: Whether an estimate draws on earlier windows and on other keys.
        min_n: Withhold the estimates of groups with fewer rows.
        decimal, unit, below, above, missing: How values are written.
        time_format, date_order, year, encoding: How times and keys are written.

    >>> import numpy as np
    >>> (record,) = estimate(np.linspace(0, 100, 5000), alpha=1, range=(0, 100), quantiles=[0.5])
    >>> record["n"], sorted(record["quantiles"][0].keys() - {"mark"})
    (5000, ['lower', 'q', 'upper', 'value'])
    """
    options = dict(locals())
    design, windows = from_options(DesignSettings, options), from_options(WindowSettings, options)
    query = from_options(QuerySettings, options)
    names_columns = any(name is not None for name in (value, time, key, user))
    if isinstance(data, Summary):
        grouped = window or slide or align or keys is not None or cumulative or total
        if protocol or stated(design) or names_columns or grouped:
            raise StreamLDPError("A summary has its protocol and is one window. Pass only a query.")
        protocol, reports = data.protocol, True
    if protocol is None and (alpha is None or range is None or reports):
        wanted = (
            "the reports' Protocol" if reports else "either a Protocol, or both alpha= and range="
        )
        raise StreamLDPError(f"Give {wanted}.")
    if reports and names_columns:
        raise StreamLDPError("Reports have their own fields. Drop value=, time=, key= and user=.")
    if value is None and names_columns:
        raise StreamLDPError("time=, key= and user= name columns of a table. Name value= too.")
    if protocol is None:
        design = aimed_at(query.objectives, design)
    job = make_job(
        make_protocol(design, at, protocol),
        None if reports else EventSchema(value or "value", time, key, user),
        options=from_options(ReadOptions, options),
        windows=windows,
        query=query,
        people=from_options(PeopleSettings, options),
        total=total,
    )
    if total:
        job.require_keys()
    if isinstance(data, Summary):
        counts, sums = Counts(data.n), {(WHOLE_INPUT, None): data}
    else:
        counts = Counts()
        sums = job.summarise(job.reader.rows(data, bare=not (value or reports)), counts)
        for remark in sorted(counts.remarks):
            warnings.warn(with_arguments(remark), stacklevel=3)
        counts.require_used()
    series = replace(job.series(), value_name=value)
    return Estimates([record for _, record in series.run(sums)], counts)


@names_arguments
def summarise(reports: Any, protocol: Protocol) -> tuple[Summary, dict[str, int]]:
    """Add devices' reports up, whatever their times and keys.

    Args:
        reports: A list of dicts or JSON lines, or an Arrow table.
        protocol: The one that the devices use.

    Returns:
        The summary, and the number of rejected reports by reason.

    >>> from streamldp import Client
    >>> protocol = Protocol.cells(alpha=1, range=(0, 100))
    >>> summary, rejected = summarise([Client(protocol).privatise(42), "hello"], protocol)
    >>> summary.n, sum(rejected.values())
    (1, 1)
    """
    (batch,) = Reader(protocol, ReportSchema(protocol, timed=False), ReadOptions()).rows(reports)
    return summary_of_reports(protocol, batch.data), batch.dropped.reasons


@names_arguments
def compare(
    a: Summary,
    b: Summary,
    *,
    at: Sequence[float] | None = None,
    points: int | None = None,
    quantiles: Sequence[float] | None = None,
    shares: Sequence[Sequence[float]] = (),
) -> dict[str, Any]:
    """Say how two groups differ, and whether chance explains it. This spends no privacy.

    Args:
        a, b: The sums of two keys or two periods, with no report in common.
        at, points, quantiles, shares: What to estimate, as for `estimate`.

    Returns:
        What `streamldp compare --format jsonl` prints: both records, the differences b − a of the
        `quantiles`, `mean` and `shares` with 95% intervals, a `p_value`, and `different`.

    >>> from streamldp import Client
    >>> protocol = Protocol.cells(alpha=4, range=(0, 100))
    >>> a, _ = summarise(Client(protocol).privatise_many([20, 30, 40] * 200), protocol)
    >>> b, _ = summarise(Client(protocol).privatise_many([50, 60, 70] * 200), protocol)
    >>> compare(a, b)["different"]
    True
    """
    if not (isinstance(a, Summary) and isinstance(b, Summary)):
        raise StreamLDPError(
            "Compare two summaries. Make them with summarise or Summary.from_json."
        )
    query = checked_query(a.protocol, at=at, points=points, quantiles=quantiles, shares=shares)
    whole = WHOLE_INPUT, None
    return dict(
        compared(
            Series(a.protocol, query), LabelledSums("a", whole, a), LabelledSums("b", whole, b)
        )
    )
