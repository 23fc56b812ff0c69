"""A monitor for jumps and slow drift, which may run for ever.

A key's trail holds its reports since the last alarm, in a few stretches that grow with age. After
each window, every boundary between stretches is tested as the start of a change, and the whole
trail for a trend. The tests share one level, so a steady stream has a known rate of false alarms.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._estimate.cells import change
from streamldp._estimate.cells.channel import Channel
from streamldp._sums.windows import Window

# The chance of a false alarm in a window. A freak window can raise a second alarm when the stream
# seems to return from it, so the stated rate is twice this: one in 1,000 windows.
LEVEL = 5e-4

# More stretches would date a change more exactly, but each costs a table and a share of the level.
MOST_STRETCHES = 7

# This part of the level is for changes of any kind. The rest is aimed at the likeliest: all values
# growing or shrinking by one factor. Aiming needs a picture of the distribution, and so reports.
_ANY = 0.4
_FEWEST_TO_AIM = 10_000

# The picture is the likeliest of these log-normals. Their medians span the range.
_MEDIANS = 32
_SPREADS = np.geomspace(0.1, 2, 7)
_BINS = 512


class Trail(NamedTuple):
    """Stretches of windows, the oldest first."""

    starts: tuple[int, ...]
    """When each began."""
    end: int
    moments: Floats
    """For each: its windows, its reports, and their sums of window number and of each contrast."""
    counts: tuple[NDArray[np.float32], ...]


class Alarm(NamedTuple):
    since: int
    before: Floats
    """The counts up to then."""
    after: Floats


def watch(
    domain: Domain, channel: Channel, trails: Sequence[Trail | None], window: Window, counts: Floats
) -> tuple[list[Alarm | None], list[Trail]]:
    """Add each key's window, whose table is a row of `counts`, to its trail."""
    size, keys = MOST_STRETCHES + 1, np.arange(len(trails))
    tables = counts.astype(np.float32)
    pooled = counts.copy()
    # The stretches stand at the end, so that the new window is always the last.
    moments = np.zeros((len(trails), size, 3 + change.SIZES[-1]))
    for row, trail in enumerate(trails):
        if trail:
            moments[row, -1 - len(trail.starts) : -1] = trail.moments
            pooled[row] += sum(trail.counts)
    n = counts.sum(axis=1)
    own = np.ones(len(n)), n, n * moments[:, :, 0].sum(axis=1)
    moments[:, -1] = np.column_stack([*own, counts @ change.contrasts(channel).T])

    shapes = _shapes(moments)
    smallest = np.maximum(n, 1e-9)
    p_values = change.gap_p_values(channel, pooled, smallest, shapes @ moments[:, :, 3:]) / _ANY
    if len(rich := np.flatnonzero(moments[:, :, 1].sum(axis=1) >= _FEWEST_TO_AIM)):
        scores = _growth_scores(domain, channel, pooled[rich], smallest[rich])
        sums = np.zeros((len(rich), size, 1))
        for place, row in enumerate(rich.tolist()):
            trail = trails[row]
            held = [*(trail.counts if trail else ()), tables[row]]
            sums[place, -len(held) :, 0] = np.dot(held, scores[place])
        aimed = 2 * ndtr(-np.abs(shapes[rich] @ sums)[:, :, 0]) / (1 - _ANY)
        p_values[rich] = np.minimum(p_values[rich], aimed)
    alarmed = p_values.min(axis=1) * (moments[:, :, 0] > 0).sum(axis=1) < LEVEL
    onsets = p_values[:, :-1].argmin(axis=1) + 1 - size
    merges = _cheapest_merges(moments[:, :, 0])
    merged = moments.copy()
    merged[keys, merges + 1] += moments[keys, merges]

    alarms: list[Alarm | None] = [None] * len(trails)
    followed = []
    for row, trail in enumerate(trails):
        starts = (*trail.starts, window.start) if trail else (window.start,)
        kept = (*trail.counts, tables[row].copy()) if trail else (tables[row].copy(),)
        if alarmed[row]:
            onset = int(onsets[row])
            alarms[row] = Alarm(starts[onset], _added(kept[:onset]), _added(kept[onset:]))
            fresh = moments[row, -1:].copy()
            fresh[0, 2] = 0
            followed.append(Trail(starts[-1:], window.end, fresh, kept[-1:]))
        elif len(starts) < size:
            followed.append(Trail(starts, window.end, moments[row, -len(starts) :].copy(), kept))
        else:
            at = int(merges[row])
            followed.append(
                Trail(
                    starts[: at + 1] + starts[at + 2 :],
                    window.end,
                    np.concatenate([merged[row, :at], merged[row, at + 1 :]]),
                    (*kept[:at], kept[at] + kept[at + 1], *kept[at + 2 :]),
                )
            )
    return alarms, followed


def _shapes(moments: Floats) -> Floats:
    """By key, weights on its stretches: a step after each but the last, then a trend.

    With them, the stretches' sums of a score add up to mean 0 and the variance of one report.
    """
    n, size = moments[:, :, 1], moments.shape[1]
    shapes = np.empty((len(n), size, size))
    shapes[:, :-1] = np.tri(size - 1, size)
    shapes[:, -1] = moments[:, :, 2] / np.maximum(n, 1e-9)
    shares = n / np.maximum(n.sum(axis=1, keepdims=True), 1e-9)
    shapes -= shapes @ shares[:, :, np.newaxis]
    spreads = shapes**2 @ n[:, :, np.newaxis]
    return shapes * (spreads > 1e-6) / np.sqrt(np.maximum(spreads, 1e-6))


def _growth_scores(domain: Domain, channel: Channel, pooled: Floats, smallest: Floats) -> Floats:
    """By key and code, how much likelier growth makes that report, scaled to variance 1.

    They depend on the pooled counts alone, so a poor picture costs power and not false alarms.
    """
    log_laws, growths = _log_normals(domain, channel)
    scores = growths[(pooled @ log_laws.T).argmax(axis=1)]
    shares = pooled / pooled.sum(axis=1, keepdims=True)
    scores -= (scores * shares).sum(axis=1, keepdims=True)
    squares = scores**2
    variances = (squares * shares).sum(axis=1) + change.RIDGE * squares.max(axis=1) / smallest
    return scores / np.sqrt(variances + 1e-300)[:, np.newaxis]


@lru_cache(maxsize=8)
def _log_normals(domain: Domain, channel: Channel) -> tuple[Floats, Floats]:
    """For each picture: the log of a report's law, and its derivative in the log of the values."""
    edges = np.linspace(0, 1, _BINS + 1)
    inside = np.diff(channel.laws_up_to(edges), axis=0) * _BINS
    laws = np.vstack([channel.outside[:1], inside, channel.outside[1:]])
    zero = 0 if domain.scale == "log" else domain.low
    logs = np.log(np.maximum(domain.from_unit(edges) - zero, 1e-300))
    medians = np.linspace(logs[1], logs[-1], _MEDIANS)[:, np.newaxis, np.newaxis]
    standard = (logs - medians) / _SPREADS[:, np.newaxis]
    below = ndtr(standard).reshape(-1, len(edges))
    slopes = -np.exp(-(standard**2) / 2).reshape(below.shape)
    law = np.maximum(np.diff(below, prepend=0, append=1) @ laws, 1e-300)
    return np.log(law), np.diff(slopes, prepend=0, append=0) @ laws / law


def _cheapest_merges(windows: Floats) -> NDArray[np.intp]:
    """The first of the two neighbours that are shortest for their age."""
    newer = windows.sum(axis=1, keepdims=True) - np.cumsum(windows, axis=1)
    return ((windows[:, :-1] + windows[:, 1:]) / (newer[:, 1:] + 1)).argmin(axis=1)


def _added(tables: Sequence[NDArray[np.float32]]) -> Floats:
    return np.sum(tables, axis=0, dtype=np.float64)
