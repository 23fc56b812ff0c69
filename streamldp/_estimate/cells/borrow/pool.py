"""One series through time: each window as a tilt of all those before it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._estimate.cells.borrow.departures import Departures, Parent, departures
from streamldp._estimate.cells.borrow.filters import WINDOWS, Forecast
from streamldp._estimate.cells.borrow.memory import Pool
from streamldp._estimate.cells.borrow.tilts import CONTRASTS, Tilts
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.curve import Z95, Band, Curve
from streamldp._estimate.cells.smooth import posterior

# The weight that the long past and the recent past keep from one window to the next.
_KEPT = np.array([0.985, 0.6])

# With less than this share of the pool, the past is not worth a second fit.
_LEAST_PAST = 0.02


@dataclass(frozen=True)
class Baseline:
    """The stand-alone estimate from pooled reports."""

    domain: Domain
    channel: Channel
    counts: Floats

    @cached_property
    def curve(self) -> Curve:
        return posterior(self.domain, self.channel, self.counts)

    @cached_property
    def tilts(self) -> Tilts:
        parts = self.curve.parts
        places = np.concatenate([parts.places, [pile.place for pile in parts.piles]])
        laws = parts.laws(self.channel, self.domain)
        return Tilts(self.curve.masses[0], places, laws, self.counts)

    def tilted(self, found: Departures) -> Curve:
        """The baseline's own uncertainty is added to that of each departure."""
        pooled, masses = self.curve, found.masses
        spread = self.tilts.spread(masses, found.covariance)
        rival = pooled.rival
        if rival is not None:
            moved = rival.masses + (masses - pooled.masses)
            rival = replace(rival, masses=moved, spread=spread, shared=rival.spread[0])
        shares, (value, lower, upper) = masses[:, -2:], pooled.shares_outside()
        own = Z95 * np.linalg.norm(spread[..., -2:], axis=1)
        outside = Band(
            shares, shares - np.hypot(value - lower, own), shares + np.hypot(upper - value, own)
        )
        return replace(
            pooled,
            masses=masses,
            spread=spread,
            shared=pooled.spread[0],
            outside=outside.within(0, 1),
            rival=rival,
        )


def followed(
    pool: Pool, domain: Domain, channel: Channel, counts: Floats
) -> tuple[Baseline, Departures | None, Pool]:
    """The window's baseline, its departure from that if the past is of use, and the new pool."""
    n, kept = counts.sum(), _KEPT**pool.idle
    past = pool.counts * kept[:, np.newaxis]
    variances = pool.variances * kept**2
    alone = Baseline(domain, channel, counts)
    if past[0].sum() < _LEAST_PAST * n:
        return alone, None, _restarted(pool, counts, n)

    grown = Pool(past + counts, variances + n, pool.filters, pool.misfit, 0.0, 0.0)
    total = grown.counts[0].sum()
    # Scaled to as many reports as would be equally noisy without the weights.
    baseline = Baseline(domain, channel, grown.counts[0] * (total / grown.variances[0]))
    forecast = Forecast(WINDOWS, pool.filters[np.newaxis], np.array([pool.idle]))
    found = departures(
        baseline.tilts, Parent.pool(total), counts[np.newaxis], forecast, pool.misfit[np.newaxis]
    )
    filters, misfit = forecast.states[0], found.misfit[0]
    # The pool has moved towards this window.
    filters[0] *= 1 - n / total
    grown = grown._replace(filters=filters, misfit=misfit)
    if found.rejected[0] and not pool.struck:
        # It may be one strange window, so it is kept apart until the next one tells.
        misfit[: CONTRASTS + 1] = pool.misfit[: CONTRASTS + 1]
        apart = np.array([past[0], counts]), np.array([variances[0], n])
        return alone, None, Pool(*apart, filters, misfit, 1.0, 0.0)
    if found.rejected[0] or found.unsuited[0]:
        return alone, None, _restarted(grown, grown.counts[1], grown.variances[1])
    return baseline, found, grown


def _restarted(pool: Pool, counts: Floats, variance: float) -> Pool:
    """From these reports. What was learnt of how much the series moves still holds."""
    filters, misfit = WINDOWS.unseen(), pool.misfit.copy()
    filters[2] = pool.filters[2]
    misfit[: CONTRASTS + 1] = 0
    return Pool(np.array([counts, counts]), np.full(2, variance), filters, misfit, 0.0, 0.0)
