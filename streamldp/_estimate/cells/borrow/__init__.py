"""Estimates of a window's keys, helped by earlier windows and by each other: docs/borrowing.md.

The keys' total is followed through time, and each key as a departure from that total. A key that
is too unlike the others gets a pool of its own, and a window that fits nothing stands alone.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats, Ints, Mask
from streamldp._device.domain import Domain
from streamldp._estimate.cells import record
from streamldp._estimate.cells.borrow.baseline import Baseline
from streamldp._estimate.cells.borrow.departures import UNTILTED, Departures
from streamldp._estimate.cells.borrow.filters import KEYS, Forecast
from streamldp._estimate.cells.borrow.memory import COMMON, Memory, Recollection, State
from streamldp._estimate.cells.borrow.misfit import Verdict
from streamldp._estimate.cells.borrow.pool import Pool, followed
from streamldp._estimate.cells.borrow.tilts import Tilted
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.query import Query
from streamldp._sums.record import Findings

__all__ = ["Memory", "State", "advance"]

# Keys in one batch: enough to show what is usual among them, and few enough to stay in cache.
_BATCH = 256

# Each costs a full fit in every window, and 20 kB. Odd keys beyond these stand alone.
_MOST_POOLS = 500

# Reports that would take less help than this are better served by a fit of their own. That is
# slow, so a key gets one for this reason only if it has this many reports for each key there is.
_LEAST_RELIANCE = 0.25
_REPORTS_PER_KEY = 20


class _Window(NamedTuple):
    domain: Domain
    channel: Channel
    counts: Floats
    rows: Ints
    """Each key's row in the recollection."""


class _Helped(NamedTuple):
    """Estimates for some of the window's keys, whose `places` rise."""

    places: Ints
    baseline: Baseline
    tilted: Tilted


def advance(
    memory: Memory | None,
    domain: Domain,
    channel: Channel,
    keys: Sequence[Hashable],
    counts: Floats,
    trusted: Mask,
    elapsed: float,
    query: Query,
) -> tuple[Iterator[Findings], Memory]:
    """The findings for each key of one window, and the memory for the next. `memory` is unchanged.

    `counts` has a row for each key, and shares no report with `memory`, which is `elapsed` window
    lengths old. A key that is not `trusted` is estimated alone and leaves no trace. Findings are
    made as they are asked for.
    """
    usable = np.flatnonzero(trusted & (counts.sum(axis=1) > 0))
    names = [keys[place] for place in usable.tolist()]
    known = Recollection.of(memory, names, counts.shape[1], elapsed)
    window = _Window(domain, channel, counts, np.zeros(len(keys), np.intp))
    window.rows[usable] = [known.rows[name] for name in names]

    apart = usable[known.keys.pool[window.rows[usable]] != COMMON]
    helped = [each for place in apart for each in _by_own_past(known, window, place)]
    if len(apart) < len(usable):
        helped += _by_common_pool(known, window, usable)
    known.keys.idle[window.rows[usable]] = 0
    return _in_order(window, helped, query), known.memory()


def _by_own_past(known: Recollection, window: _Window, place: int) -> Iterator[_Helped]:
    pool = known.keys.pool[window.rows[place]]
    baseline, found, known.pools[pool] = followed(
        known.pools[pool], window.domain, window.channel, window.counts[place]
    )
    if found is not None:
        yield _helped(np.array([place]), baseline, found, _gains(window, np.array([place]), found))


def _by_common_pool(known: Recollection, window: _Window, places: Ints) -> Iterator[_Helped]:
    """Keys with a pool of their own are no part of the total, but are tried against it still."""
    is_member = np.zeros(len(window.counts), bool)
    is_member[places] = known.keys.pool[window.rows[places]] == COMMON
    total = is_member @ window.counts
    baseline, whole, known.pools[COMMON] = followed(
        known.pools[COMMON], window.domain, window.channel, total
    )
    if len(places) == 1:
        if whole is not None:
            yield _helped(places, baseline, whole, _gains(window, places, whole))
        return

    parent, learnt = UNTILTED if whole is None else whole.as_parent(), []
    for batch in np.array_split(places, -(-len(places) // _BATCH)):
        rows, counts, inside = window.rows[batch], window.counts[batch], is_member[batch]
        forecast = Forecast(KEYS, known.keys.filters[rows], known.keys.idle[rows], known.usual)
        share = inside * counts.sum(axis=1) / total.sum()
        found = Departures(baseline.tilts, parent, counts, share, forecast, known.keys.misfit[rows])
        verdict = found.verdict()
        learnt.append(forecast.usual)
        known.keys.filters[rows[~verdict.strange]] = forecast.states[~verdict.strange]
        _regroup(known, rows, counts, verdict)
        fits = inside & ~verdict.strange & ~verdict.unsuited
        yield _helped(batch, baseline, found, fits & _gains(window, batch, found))
    known.usual = np.mean(np.array(learnt), axis=0)


def _gains(window: _Window, places: Ints, found: Departures) -> Mask:
    """Whether borrowing gains enough, or a fit of the key's own would cost too much."""
    n = window.counts[places].sum(axis=1)
    return (found.reliance() > _LEAST_RELIANCE) | (n < _REPORTS_PER_KEY * len(window.counts))


def _helped(places: Ints, baseline: Baseline, found: Departures, chosen: Mask) -> _Helped:
    return _Helped(places[chosen], baseline, found.tilted().of(chosen))


def _regroup(known: Recollection, rows: Ints, counts: Floats, verdict: Verdict) -> None:
    """Give a pool to each key that keeps failing to fit, and take back those that fit again."""
    keys = known.keys
    failing = verdict.unsuited | (verdict.strange & keys.was_strange[rows])
    leaving = np.flatnonzero(failing & (keys.pool[rows] == COMMON))
    for index in leaving[: _MOST_POOLS - len(known.pools)]:
        keys.pool[rows[index]] = len(known.pools)
        known.pools.append(Pool.of(counts[index]))
    keys.pool[rows[verdict.cleared]] = COMMON
    keys.misfit[rows], keys.was_strange[rows] = verdict.misfit, verdict.strange


def _in_order(window: _Window, helped: list[_Helped], query: Query) -> Iterator[Findings]:
    def lazily(some: _Helped) -> Iterator[Findings]:
        yield from some.baseline.findings(some.tilted, window.counts[some.places], query)

    sources: dict[int, Iterator[Findings]] = {}
    for some in helped:
        sources |= dict.fromkeys(some.places.tolist(), lazily(some))
    for place, counts in enumerate(window.counts):
        if place in sources:
            yield next(sources.pop(place))
        else:
            yield {**record.findings(window.domain, window.channel, counts, query), "borrowed": 0.0}
