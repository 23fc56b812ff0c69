"""Estimates from data in memory, in one call and without starting Beam."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streamldp._collect.summary import Summary, summary_of_reports
from streamldp._collect.windows import WHOLE_INPUT
from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol
from streamldp._estimate.estimate import checked_query
from streamldp._estimate.guarantee import guarantee
from streamldp._estimate.series import History, Reporter, in_order
from streamldp._ingest.reader import Reader
from streamldp._ingest.schema import EventSchema, ReadOptions, ReportSchema
from streamldp._publish.estimates import Estimates
from streamldp._run.job import Job, event_windowing


def estimate(
    data: Any,
    protocol: Protocol | None = None,
    *,
    alpha: float | None = None,
    range: Sequence[float] | None = None,
    value: str | None = None,
    time: str | None = None,
    key: str | None = None,
    window: str | None = None,
    slide: str | None = None,
    timezone: str = "UTC",
    cumulative: bool = False,
    estimator: str | None = None,
    at: Sequence[float] | None = None,
    quantiles: Sequence[float] | None = None,
    shares: Sequence[Sequence[float]] = (),
    explain: bool = False,
) -> Estimates:
    """Privatise `data` and estimate its density, per window and key.

    `data` is an array of values, or a data frame or Arrow table whose columns are named by
    `value`, `time` and `key`; each call spends α on it afresh. It may also be a `Summary`, which
    costs nothing. Give a `protocol`, or `alpha` and `range` for the default one. The other
    arguments are those of `streamldp run`.

    >>> import numpy as np
    >>> estimate(np.linspace(0, 100, 5000), alpha=1, range=(0, 100))[0]["n"]
    5000
    """
    asked: dict[str, Any] = {
        "estimator": estimator,
        "at": at,
        "quantiles": quantiles,
        "shares": shares,
        "explain": explain,
    }
    if isinstance(data, Summary):
        if any((protocol, alpha, value, time, key, window, slide, cumulative, range is not None)):
            raise StreamLDPError("A summary has its protocol and is one window. Pass only a query.")
        privacy = guarantee(data.protocol.alpha, on_devices=None, cap=None, slides=False)
        reporter = Reporter(checked_query(data.protocol, **asked), privacy)
        return Estimates([reporter.record((WHOLE_INPUT, None), data, History())], Counts(data.n))
    if protocol is None and alpha is not None and range is not None:
        protocol = Protocol.cells(alpha=alpha, range=range)
    elif not isinstance(protocol, Protocol) or alpha is not None or range is not None:
        raise StreamLDPError("Give either a Protocol, or both alpha= and range=.")
    if value is None and (time or key):
        raise StreamLDPError("time= and key= name columns of a table. Name value= too.")
    schema = EventSchema(value or "value", time, key)
    options = ReadOptions(timezone=timezone)
    windowing = event_windowing(time, window, slide, timezone)
    job = Job(protocol, schema, options, windowing, checked_query(protocol, **asked), cumulative)
    counts = Counts()
    summaries = job.summarise(job.reader.rows(data, bare=not value), counts)
    counts.require_used()
    reporter = replace(job.reporter(), value_name=value)
    return Estimates([reporter.record(*entry) for entry in in_order(summaries.items())], counts)


def summarise(reports: Any, protocol: Protocol) -> tuple[Summary, dict[str, int]]:
    """The summary of devices' reports, whatever their times and keys, and the rejected by reason.

    `reports` is a list of dicts or JSON lines, or an Arrow table.
    """
    (batch,) = Reader(protocol, ReportSchema(protocol, timed=False), ReadOptions()).rows(reports)
    return summary_of_reports(protocol, batch.data), batch.dropped.reasons
