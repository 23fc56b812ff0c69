"""One series through time: each window as a tilt of all those before it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._estimate.cells.borrow import misfit as misfits
from streamldp._estimate.cells.borrow.baseline import Baseline
from streamldp._estimate.cells.borrow.departures import UNTILTED, Departures
from streamldp._estimate.cells.borrow.filters import EVIDENCE, MEAN, VARIANCE, WINDOWS, Forecast
from streamldp._estimate.cells.channel import Channel

# The weight that the long past and the recent past keep from one window to the next.
_KEPT = np.array([0.985, 0.6])
_LONG, _RECENT = range(2)

# A past with less than this share of a window's reports is of no use to it.
_LEAST_PAST = 0.02

# The square of a shift, in deviations, beyond which a window is too unlike the pool.
_FAR = 0.7

# Where over this share of the windows are strange, those that seem to fit do so by chance. The
# latest window has the second as its weight, so that the two strange ones of a jump are too few.
_ERRATIC = 0.2
_LATEST = 0.1

# Where the first tilts change by this much from window to window, in squared deviations, the pool
# is a blur of unrelated shapes, and a worse guide to a window's tails than the usual prior.
_RESTLESS, _FIRST_TILTS = 0.15, 3


class Pool(NamedTuple):
    """The earlier reports of some keys, and how their windows have departed from them."""

    counts: Floats
    """(2, codes): the long past and the recent past, with older windows weighed less."""
    variances: Floats
    """Of the totals of those two."""
    filters: Floats
    misfit: Floats
    was_strange: bool
    strangeness: float
    """The share of its latest windows that were strange."""
    idle: float
    """Windows since it last had reports."""

    @staticmethod
    def of(counts: Floats) -> Pool:
        both, variances = np.array([counts, counts]), np.full(2, counts.sum())
        return Pool(both, variances, WINDOWS.unseen(), np.zeros(misfits.SIZE), False, 0.0, 0.0)

    def restarted(self, counts: Floats, variance: float) -> Pool:
        """From these reports. What was learnt of how much the series moves still holds."""
        fresh = Pool.of(counts)
        fresh.filters[EVIDENCE], fresh.variances[:] = self.filters[EVIDENCE], variance
        misfit = misfits.without_residuals(self.misfit)
        return fresh._replace(misfit=misfit, strangeness=self.strangeness)


def followed(
    pool: Pool, domain: Domain, channel: Channel, counts: Floats
) -> tuple[Baseline, Departures | None, Pool]:
    """The window's baseline, its departure from that if the past is of use, and the new pool."""
    n, kept = counts.sum(), _KEPT**pool.idle
    past, variances = pool.counts * kept[:, np.newaxis], pool.variances * kept**2
    alone = Baseline(domain, channel, counts)
    if past[_LONG].sum() < _LEAST_PAST * n:
        return alone, None, pool.restarted(counts, n)

    pooled = past[_LONG] + counts
    share = n / pooled.sum()
    # Scaled to as many reports as would be equally noisy without the weights.
    baseline = Baseline(domain, channel, pooled * (pooled.sum() / (variances[_LONG] + n)))
    forecast = Forecast(WINDOWS, pool.filters[np.newaxis], np.array([pool.idle]))
    own, misfit = counts[np.newaxis], pool.misfit[np.newaxis]
    found = Departures(baseline.tilts, UNTILTED, own, np.array([share]), forecast, misfit)
    verdict, filters = found.verdict(), forecast.states[0]
    # The pool has moved towards this window.
    filters[MEAN] *= 1 - share
    strange = verdict.strange[0] or found.distance()[0] > _FAR
    strangeness = pool.strangeness + _LATEST * (strange - pool.strangeness)
    grown = Pool(past + counts, variances + n, filters, verdict.misfit[0], False, strangeness, 0.0)

    if strange and not pool.was_strange:
        # It may be the only one, so it is kept out of the long past until the next window tells.
        grown.counts[:], grown.variances[:] = (past[_LONG], counts), (variances[_LONG], n)
        filters[[MEAN, VARIANCE]] = pool.filters[[MEAN, VARIANCE]]
        misfit = misfits.without_residuals(grown.misfit)
        return alone, None, grown._replace(misfit=misfit, was_strange=True)
    if strange or verdict.unsuited[0]:
        return alone, None, grown.restarted(grown.counts[_RECENT], grown.variances[_RECENT])
    if strangeness > _ERRATIC or _restlessness(filters) > _RESTLESS:
        return alone, None, grown
    return baseline, found, grown


def _restlessness(filters: Floats) -> float:
    """The square of how much is new in every window, as the filters' evidence has it."""
    sizes = np.average(np.sqrt(WINDOWS.fresh), axis=1, weights=filters[EVIDENCE])[:_FIRST_TILTS]
    return float(sizes @ sizes)
