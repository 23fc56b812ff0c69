"""All of one window's keys: screened for forgeries, watched for drift, and estimated."""

from collections.abc import Hashable, Iterable, Iterator, Sequence

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._core.times import format_time
from streamldp._device.domain import Domain
from streamldp._device.protocol import Protocol, domain_of
from streamldp._estimate.assessment import Assessment, Case
from streamldp._estimate.cells import borrow, change, drift, forgery
from streamldp._estimate.cells.channel import Channel, channel_for
from streamldp._estimate.cells.record import findings
from streamldp._estimate.differences import difference
from streamldp._estimate.query import Query
from streamldp._sums.record import Drift, Findings, Movement
from streamldp._sums.summary import Summary, tables_of

_DRIFT_QUERY = Query(quantiles=(0.5, 0.95), points=0)

# Keys are tested in batches of this many, whose tables stay in the processor's cache.
_BATCH = 256


def estimate(summary: Summary, query: Query) -> Findings:
    """From this summary alone."""
    channel = channel_for(summary.protocol)
    (counts,), (forged,) = forgery.screen(channel, tables(channel, [summary]))
    return _with_caveat(findings(domain_of(summary.protocol), channel, counts, query), forged)


def screened(summaries: Sequence[Summary]) -> tuple[Floats, Floats]:
    """Each summary's counts with any forgery damped, and the share of it that looks forged."""
    channel = channel_for(summaries[0].protocol)
    return forgery.screen(channel, tables(channel, summaries))


def estimates(
    protocol: Protocol,
    keys: Sequence[Hashable],
    counts: Floats,
    forged: Floats,
    query: Query,
    *,
    borrows: bool,
    model: borrow.Memory | None,
    elapsed: float,
) -> tuple[Iterable[Findings], borrow.Memory | None]:
    """Findings for the `screened` counts of each key, made when asked for, and the next model."""
    domain, channel = domain_of(protocol), channel_for(protocol)
    found: Iterable[Findings]
    if borrows:
        trusted = forged == 0
        found, model = borrow.advance(model, domain, channel, keys, counts, trusted, elapsed, query)
    else:
        found, model = (findings(domain, channel, table, query) for table in counts), None
    return map(_with_caveat, found, forged.tolist()), model


def assess(case: Case, query: Query) -> Assessment:
    protocol = case.own[0].protocol
    domain, channel = domain_of(protocol), channel_for(protocol)
    counts, forged = forgery.screen(channel, tables(channel, case.own))
    alarms, trails = _watched(domain, channel, case, counts, forged == 0)
    if case.shown is not case.own:
        counts, forged = forgery.screen(channel, tables(channel, case.shown))
    model = None
    found: Iterable[Findings]
    if case.borrows:
        found, model = borrow.advance(
            case.model, domain, channel, case.keys, counts, forged == 0, case.elapsed, query
        )
    else:
        found = (findings(domain, channel, table, query) for table in counts)
    drifts = (alarm and _drift(domain, channel, alarm) for alarm in alarms)
    return Assessment(map(_with_caveat, found, forged.tolist()), drifts, trails, model)


def change_p_values(previous: Sequence[Summary], current: Sequence[Summary]) -> list[float]:
    """For pairs of windows with no report in common."""
    channel = channel_for(current[0].protocol)
    found: list[float] = []
    for batch in _batches(len(current)):
        pair = tables(channel, previous[batch]), tables(channel, current[batch])
        found += change.p_values(channel, *pair).tolist()
    return found


def tables(channel: Channel, summaries: Sequence[Summary]) -> Floats:
    """A row of counts for each summary, over the codes that the channel can send."""
    sums = tables_of(summaries)
    if sums.shape[1] == len(channel.uniform) and sums.min() >= 0:
        return sums
    return np.array([channel.counts(summary.sums) for summary in summaries])


def _batches(count: int) -> Iterator[slice]:
    return (slice(start, start + _BATCH) for start in range(0, count, _BATCH))


def _watched(
    domain: Domain, channel: Channel, case: Case, counts: Floats, trusted: Iterable[bool]
) -> tuple[list[drift.Alarm | None], list[drift.Trail | None]]:
    """A trail takes no forged window, and none that shares reports with it."""
    alarms: list[drift.Alarm | None] = [None] * len(counts)
    trails = list(case.trails)
    rows = [
        row
        for row, (trail, is_trusted) in enumerate(zip(trails, trusted, strict=True))
        if is_trusted and (trail is None or trail.end <= case.window.start)
    ]
    for batch in _batches(len(rows)):
        some = rows[batch]
        found = drift.watch(domain, channel, [trails[r] for r in some], case.window, counts[some])
        for row, alarm, trail in zip(some, *found, strict=True):
            alarms[row], trails[row] = alarm, trail
    return alarms, trails


def _drift(domain: Domain, channel: Channel, alarm: drift.Alarm) -> Drift:
    before, after = (
        findings(domain, channel, counts, _DRIFT_QUERY)["quantiles"]
        for counts in (alarm.before, alarm.after)
    )
    moved: list[Movement] = [
        {"q": old["q"], "before": old["value"], **difference(old, new)}
        for old, new in zip(before, after, strict=True)
    ]
    return {"since": format_time(alarm.since), "quantiles": moved}


def _with_caveat(found: Findings, forged: float) -> Findings:
    if forged:
        found["warnings"] = [forgery.caveat(forged), *found["warnings"]]
    return found
