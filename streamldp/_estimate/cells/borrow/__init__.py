"""Estimates of a window's keys, helped by earlier windows and by each other. See docs/borrowing.md.

The keys' total is followed through time, and each key as a departure from that total. A key that
is too unlike the others gets a pool of its own, and a window that fits nothing stands alone.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from streamldp._collect.record import Findings
from streamldp._core.arrays import Floats, Ints, Mask
from streamldp._device.domain import Domain
from streamldp._estimate.cells import record
from streamldp._estimate.cells.borrow.departures import Departures, Parent, departures
from streamldp._estimate.cells.borrow.filters import KEYS, Forecast
from streamldp._estimate.cells.borrow.memory import Memory, Pool, Recollection, State
from streamldp._estimate.cells.borrow.pool import Baseline, followed
from streamldp._estimate.cells.borrow.tilts import TERMS
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.describe import described
from streamldp._estimate.cells.pilot import pilot
from streamldp._estimate.query import Query

__all__ = ["Memory", "State", "advance"]

# Keys in one batch: enough to show what is usual among them, and few enough to stay in cache.
_BATCH = 256

# Each costs a full fit in every window, and 25 kB.
_MOST_POOLS = 500

# How much each tilt counts in the error of a distribution function.
_IMPORTANCE = np.arange(1.0, TERMS + 1) ** -2 / (np.arange(1.0, TERMS + 1) ** -2).sum()


def advance(
    memory: Memory | None,
    domain: Domain,
    channel: Channel,
    keys: Sequence[str | None],
    counts: Floats,
    trusted: Mask,
    elapsed: float,
    query: Query,
) -> tuple[list[Findings], Memory]:
    """The findings for each key of one window, and the memory for the next. `memory` is unchanged.

    `counts` has a row for each key, and shares no report with `memory`, which is `elapsed` window
    lengths old. A key that is not `trusted` is estimated alone and leaves no trace.
    """
    usable = np.flatnonzero(trusted & (counts.sum(axis=1) > 0))
    known = Recollection.of(memory, [keys[index] for index in usable], counts.shape[1], elapsed)
    rows = np.array([known.rows[keys[index]] for index in usable], np.intp)
    pools = known.keys.pool[rows]
    found: dict[int, Findings] = {}
    for pool in np.unique(pools).tolist():
        members = usable[pools == pool]
        chosen = counts if len(members) == len(counts) else counts[members]
        for member, findings in _of_pool(
            known, pool, rows[pools == pool], domain, channel, chosen, query
        ):
            found[members[member]] = findings
    known.keys.idle[rows] = 0
    for index in range(len(keys)):
        if index not in found:
            found[index] = record.findings(domain, channel, counts[index], query)
            found[index]["borrowed"] = 0.0
    return [found[index] for index in range(len(keys))], known.memory()


def _of_pool(
    known: Recollection,
    pool: int,
    rows: Ints,
    domain: Domain,
    channel: Channel,
    counts: Floats,
    query: Query,
) -> Iterator[tuple[int, Findings]]:
    """The findings of those of a pool's keys that it helps, each with its place among them."""
    total = counts.sum(axis=0)
    baseline, window, known.pools[pool] = followed(known.pools[pool], domain, channel, total)
    if len(rows) == 1:
        if window is not None:
            yield 0, _findings(baseline, window, counts, query)[0]
        return

    parent = Parent.pool(total.sum())
    if window is not None:
        parent = Parent(window.seen, window.belief, parent.n)
    batches, usual = -(-len(rows) // _BATCH), []
    for first in range(batches):
        # Strided, so that each batch is a fair sample of the keys.
        batch, own = rows[first::batches], counts[first::batches]
        forecast = Forecast(KEYS, known.keys.filters[batch], known.keys.idle[batch])
        found = departures(
            baseline.tilts, parent, own, forecast, known.keys.misfit[batch], known.usual
        )
        usual.append(found.usual)
        known.keys.filters[batch], known.keys.misfit[batch] = forecast.states, found.misfit
        leaving = found.unsuited | (found.rejected & (known.keys.struck[batch] > 0))
        known.keys.struck[batch] = found.rejected
        for member in np.flatnonzero(leaving)[: max(_MOST_POOLS - len(known.pools), 0)]:
            known.keys.pool[batch[member]] = len(known.pools)
            known.pools.append(Pool.of(own[member]))
        helped = ~(found.rejected | found.unsuited)
        for member, findings in enumerate(_findings(baseline, found, own, query)):
            if helped[member]:
                yield first + member * batches, findings
    known.usual = np.mean(usual, axis=0)


def _findings(
    baseline: Baseline, found: Departures, counts: Floats, query: Query
) -> list[Findings]:
    raw = None
    if query.points != 0 or query.at:
        raw = np.array([pilot(baseline.channel, each).density for each in counts])
    listed = described(baseline.domain, baseline.tilted(found), query, raw)
    # Some of the baseline is the key's own reports.
    others = 1 - np.minimum(counts.sum(axis=1) / baseline.counts.sum(), 1)
    borrowed = np.round(others * ((1 - found.belief.gain) @ _IMPORTANCE), 3)
    for findings, share in zip(listed, borrowed.tolist(), strict=True):
        findings["borrowed"] = share
    return listed
