"""All of one window's keys: screened for forgeries, and estimated."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.protocol import Protocol, domain_of
from streamldp._estimate.cells import borrow, forgery
from streamldp._estimate.cells.channel import Channel, channel_for
from streamldp._estimate.cells.record import findings
from streamldp._estimate.query import Query
from streamldp._sums.record import Findings
from streamldp._sums.summary import Summary, tables_of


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


def tables(channel: Channel, summaries: Sequence[Summary]) -> Floats:
    """A row of counts for each summary, over the codes that the channel can send."""
    sums = tables_of(summaries)
    if sums.shape[1] == len(channel.uniform) and sums.min() >= 0:
        return sums
    return np.array([channel.counts(summary.sums) for summary in summaries])


def _with_caveat(found: Findings, forged: float) -> Findings:
    if forged:
        found["warnings"] = [forgery.caveat(forged), *found["warnings"]]
    return found
