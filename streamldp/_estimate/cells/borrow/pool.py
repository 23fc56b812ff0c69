"""The pooled reports of one series, from which a passed incident leaves no trace.

A window that is suspected of an incident is held apart. If the incident passes, those windows are
dropped. If it lasts, or a window fits nothing, they start a new regime. The old one is kept, and
comes back as soon as the reports favour it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._estimate.cells.borrow.baseline import Baseline
from streamldp._estimate.cells.borrow.filters import EVIDENCE, MEAN, WINDOWS, FilterBank
from streamldp._estimate.cells.borrow.tilt_fit import UNTILTED, SeriesState, TiltFit
from streamldp._estimate.cells.borrow.tilts import TiltModel
from streamldp._estimate.cells.channel import Channel

# A window's weight halves in 46 windows, by when more of them would add little.
_DISCOUNT = 0.985

# A past with less than this share of a window's reports is of no use to it.
_LEAST_PAST = 0.02

# The square of a shift, in deviations, beyond which a tilt distorts the baseline's shape.
_FAR = 0.7

# After this many windows, an incident's own reports describe it better than a bump does.
_LONGEST_INCIDENT = 8

# The most chance that a window returns to the other regime. It is less if that has few reports.
# With more, noise throws a lasting incident back to the old regime.
_RETURNS = 0.1


class Pool(NamedTuple):
    counts: Floats
    """(2, codes): the reports of the present regime and of the other, older ones weighed less."""
    laws: Floats
    """(2, codes): the law of a report, as estimated in each regime's latest calm window."""
    held: Floats
    """The reports of the incident that is under way."""
    return_chance: float
    """That the other regime has returned."""
    state: SeriesState

    @staticmethod
    def of(counts: Floats) -> Pool:
        both = np.array([counts, 0 * counts])
        laws = np.full(both.shape, 1 / len(counts))
        return Pool(both, laws, 0 * counts, 0.0, SeriesState.unseen(WINDOWS.unseen(), 1))

    def entering(self, counts: Floats, laws: Floats) -> Pool:
        """Another regime. What was learnt of how much the series moves still holds."""
        fresh = Pool.of(counts[0])._replace(counts=counts, laws=laws)
        fresh.state.filters[:, EVIDENCE] = self.state.filters[:, EVIDENCE]
        return fresh

    def restarted(self, counts: Floats, law: Floats) -> Pool:
        """A new regime, beside the larger of the earlier two."""
        kept = self.counts.sum(axis=1).argmax()
        both, laws = np.array([counts, self.counts[kept]]), np.array([law, self.laws[kept]])
        return self.entering(both, laws)

    def facing(self, counts: Floats) -> Pool:
        """In the regime that is likelier to have sent these reports: Shiryaev's (1963) rule."""
        present, other = self.counts.sum(axis=1)
        if other <= _LEAST_PAST * counts.sum():
            return self
        prior = self.return_chance + (1 - self.return_chance) * _RETURNS * other / (present + other)
        log_odds = logit(prior) + counts @ np.log(self.laws[1] / self.laws[0])
        if log_odds > 0:
            return self.entering(self.counts[::-1], self.laws[::-1])
        return self._replace(return_chance=expit(log_odds))


def followed(
    pool: Pool, domain: Domain, channel: Channel, counts: Floats
) -> tuple[Baseline, TiltFit | None, Pool]:
    """The window's baseline, its fit if the past is of use, and the pool for the next window."""
    n, kept = counts.sum(), _DISCOUNT ** pool.state.idle[0]
    pool = pool._replace(counts=kept * pool.counts, held=kept * pool.held).facing(counts)
    if pool.counts[0].sum() > _LEAST_PAST * n:
        pooled = pool.counts[0] + counts
        model, share = TiltModel(Baseline(domain, channel, pooled)), n / pooled.sum()
        filters = FilterBank(WINDOWS, pool.state.filters, pool.state.idle)
        fit = TiltFit(model, UNTILTED, counts[np.newaxis], np.array([share]), filters, pool.state)
        if not fit.fails[0] and fit.divergence()[0] < _FAR:
            law = model.baseline.law_of(fit.masses[0])
            return model.baseline, fit, _extended(pool._replace(state=fit.state), fit, counts, law)
    alone = Baseline(domain, channel, counts)
    return alone, None, pool.restarted(pool.held + counts, alone.law)


def _extended(pool: Pool, fit: TiltFit, counts: Floats, law: Floats) -> Pool:
    if fit.suspected[0]:
        held = pool.held + counts
        if held.sum() > _LONGEST_INCIDENT * counts.sum():
            return pool.restarted(held, law)
        return pool._replace(held=held)
    pooled = pool.counts[0] + counts
    # The baseline moves towards this window.
    pool.state.filters[:, MEAN] *= 1 - counts.sum() / pooled.sum()
    both, laws = np.array([pooled, pool.counts[1]]), np.array([law, pool.laws[1]])
    return pool._replace(counts=both, laws=laws, held=0 * counts)
