"""Estimates of a window's keys, helped by earlier windows and by each other: docs/methods.md.

The keys' total is followed through time, and each key as a departure from that total. A key that
is too unlike the others gets a pool of its own, and a window that fits nothing stands alone.
Only estimates borrow: intervals rest on each key's own reports.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats, Ints, Mask
from streamldp._device.domain import Domain
from streamldp._estimate.cells import record
from streamldp._estimate.cells.borrow.baseline import Baseline
from streamldp._estimate.cells.borrow.filters import KEYS, FilterBank
from streamldp._estimate.cells.borrow.intervals import BorrowedCurve, RidgeEstimator
from streamldp._estimate.cells.borrow.pool import Pool, followed
from streamldp._estimate.cells.borrow.state import COMMON, FilterState, Memory
from streamldp._estimate.cells.borrow.tilt_fit import UNTILTED, SeriesState, TiltFit
from streamldp._estimate.cells.borrow.tilts import TiltModel
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.describe import described
from streamldp._estimate.cells.pilot import pilot
from streamldp._estimate.query import Query
from streamldp._sums.record import Findings

__all__ = ["Memory", "advance"]

# Keys in one batch: enough to show what is usual among them, and few enough to stay in cache.
_BATCH = 256

# Findings with points are bulky, so only this many are held at once.
_CURVES_AT_ONCE = 32

# Each costs a full fit in every window, and 40 kB. Odd keys beyond these stand alone.
_MOST_POOLS = 500

# The p-value at which a key rejoins the common pool: high, so that it does not flap.
_GOOD_FIT = 0.2

# Reports that would take less help than this are better served by a fit of their own. That is
# slow, so a key gets one for this reason only if it has this many reports for each key there is.
_LEAST_PRIOR_WEIGHT = 0.25
_REPORTS_PER_KEY = 20


class _Window(NamedTuple):
    domain: Domain
    channel: Channel
    counts: Floats
    rows: Ints
    """Each key's row in the filter state."""


class _Estimates(NamedTuple):
    """For some of the window's keys, whose `places` rise."""

    baseline: Baseline
    places: Ints
    masses: Floats
    borrowed: Floats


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
    state = FilterState.of(memory, names, counts.shape[1], elapsed)
    window = _Window(domain, channel, counts, np.zeros(len(keys), np.intp))
    window.rows[usable] = [state.rows[name] for name in names]

    pools = state.pool_of[window.rows[usable]]
    found = list(_by_common_pool(state, window, usable)) if (pools == COMMON).any() else []
    # Those that had a pool of their own, and have not just rejoined the common one.
    for place in usable[(pools != COMMON) & (state.pool_of[window.rows[usable]] != COMMON)]:
        found += _by_pool(state, window, place)
    state.keys.idle[window.rows[usable]] = 0
    return _in_order(window, found, query), state.memory()


def _by_pool(state: FilterState, window: _Window, place: int) -> Iterator[_Estimates]:
    """For a key that is alone in its pool."""
    pool, counts = state.pool_of[window.rows[place]], window.counts[place]
    baseline, fit, state.pools[pool] = followed(
        state.pools[pool], window.domain, window.channel, counts
    )
    if fit is not None and _gains(window, counts[np.newaxis], fit)[0]:
        yield _Estimates(baseline, np.array([place]), fit.masses, fit.borrowed())


def _by_common_pool(state: FilterState, window: _Window, places: Ints) -> Iterator[_Estimates]:
    """Keys with a pool of their own are no part of the total, but are tried against it still."""
    if len(places) == 1:
        yield from _by_pool(state, window, places[0])
        return
    is_member = np.zeros(len(window.counts), bool)
    is_member[places] = state.pool_of[window.rows[places]] == COMMON
    total = is_member @ window.counts
    baseline, whole, state.pools[COMMON] = followed(
        state.pools[COMMON], window.domain, window.channel, total
    )
    model, learnt, found = TiltModel(baseline), [], []
    parent = UNTILTED if whole is None else whole.as_parent()
    for batch in np.array_split(places, -(-len(places) // _BATCH)):
        rows, counts = window.rows[batch], window.counts[batch]
        before = SeriesState._make(column[rows] for column in state.keys)
        filters = FilterBank(KEYS, before.filters, before.idle, state.usual)
        share = is_member[batch] * counts.sum(axis=1) / total.sum()
        fit = TiltFit(model, parent, counts, share, filters, before)
        learnt.append(filters.usual)
        for column, values in zip(state.keys, fit.state, strict=True):
            column[rows] = values
        _regroup(state, rows, counts, fit)
        chosen = (state.pool_of[rows] == COMMON) & ~fit.fails & _gains(window, counts, fit)
        found.append((batch[chosen], fit.masses[chosen], fit.borrowed()[chosen]))
    state.usual = np.mean(np.array(learnt), axis=0)
    yield _Estimates(baseline, *map(np.concatenate, zip(*found, strict=True)))


def _gains(window: _Window, counts: Floats, fit: TiltFit) -> Mask:
    """Whether each row gains enough from borrowing, or a fit of its own would cost too much."""
    small = counts.sum(axis=1) < _REPORTS_PER_KEY * len(window.counts)
    return small | (fit.prior_weight() > _LEAST_PRIOR_WEIGHT)


def _regroup(state: FilterState, rows: Ints, counts: Floats, fit: TiltFit) -> None:
    """Give a pool to each key that fails to fit twice running, and take back those that fit."""
    leaving = np.flatnonzero(fit.fails & state.failed[rows] & (state.pool_of[rows] == COMMON))
    for index in leaving[: _MOST_POOLS - len(state.pools)]:
        state.pool_of[rows[index]] = len(state.pools)
        state.pools.append(Pool.of(counts[index]))
    state.pool_of[rows[fit.p_value > _GOOD_FIT]] = COMMON
    state.failed[rows] = fit.fails


def _in_order(window: _Window, found: list[_Estimates], query: Query) -> Iterator[Findings]:
    sources: dict[int, Iterator[Findings]] = {}
    for some in found:
        sources |= dict.fromkeys(some.places.tolist(), _findings(window, some, query))
    for place, counts in enumerate(window.counts):
        if place in sources:
            yield next(sources.pop(place))
        else:
            yield {**record.findings(window.domain, window.channel, counts, query), "borrowed": 0.0}


def _findings(window: _Window, some: _Estimates, query: Query) -> Iterator[Findings]:
    has_points = query.points != 0 or query.at is not None
    size = _CURVES_AT_ONCE if has_points else _BATCH
    n = np.median(window.counts[some.places].sum(axis=1))
    estimator = RidgeEstimator(some.baseline, some.masses.mean(axis=0), n)
    for start in range(0, len(some.places), size):
        rows = slice(start, start + size)
        counts, raw = window.counts[some.places[rows]], None
        if has_points:
            raw = np.array([pilot(window.channel, own).density for own in counts])
        masses = some.baseline.as_drawn(some.masses[rows], counts)
        curve = BorrowedCurve.of(estimator, masses, counts, some.borrowed[rows])
        listed = described(window.domain, window.channel, curve, counts, query, raw)
        for findings, borrowed in zip(listed, some.borrowed[rows].round(3).tolist(), strict=True):
            findings["borrowed"] = borrowed
            yield findings
