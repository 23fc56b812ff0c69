"""What the answers to the threshold question prove about the distribution function F.

An answer is "at or below T" with the chance floor + gain × F(T), whatever the values (Warner 1965).
So F(T) has a binomial interval that assumes no smoothness, here that of Agresti and Coull (1998).
Since F never falls, the interval also bounds F on either side of T, and with it the quantiles.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats, Ints, Mask
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.parts import JUMP

Z95 = 1.959964

# Far enough from a cut to round to the step on that side of it, and too near to show in a record.
_BESIDE = 1e-10


class ThresholdBounds(NamedTuple):
    """A column for -inf, for each threshold on the unit scale, and for inf."""

    cuts: Floats
    lower: Floats
    """(rows, cuts)."""
    upper: Floats

    @staticmethod
    def of(channel: Channel, counts: Floats) -> ThresholdBounds:
        """From a row of counts for each distribution."""
        at_or_below, answers = channel.threshold_counts(counts)
        floor, gain = channel.threshold_chances
        chance = (at_or_below + Z95**2 / 2) / (answers + Z95**2)
        share = (chance - floor) / gain
        margin = Z95 * np.sqrt(chance * (1 - chance) / (answers + Z95**2)) / gain
        # An estimate outside [0, 1] is bad luck, which must not shrink the interval to a point.
        bounds = np.clip([np.minimum(share, 1) - margin, np.maximum(share, 0) + margin], 0, 1)
        lower, upper = np.insert(bounds, [0, len(channel.cuts)], [0, 1], axis=-1)
        return ThresholdBounds(np.array([-np.inf, *channel.cuts, np.inf]), lower, upper)

    def answer(self, starts: Floats, ends: Floats) -> Mask:
        """Whether each share is that of one whole side of a threshold."""
        on_cuts = np.equal(*self._around(starts)) & np.equal(*self._around(ends))
        return on_cuts & (np.isinf(starts) | np.isinf(ends))

    def shares(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """Bounds on F(end) - F(start)."""
        (before_start, after_start), (before_end, after_end) = map(self._around, (starts, ends))
        least = self.lower[:, before_end] - self.upper[:, after_start]
        return least, self.upper[:, after_end] - self.lower[:, before_start]

    def quantiles(self, levels: Floats) -> tuple[Floats, Floats]:
        """Above each cut where F is surely short of the level, and up to each where it is not."""
        cuts = self.cuts[:, np.newaxis]
        first = np.where(self.upper[..., np.newaxis] < levels, cuts + _BESIDE, -np.inf).max(axis=1)
        last = np.where(self.lower[..., np.newaxis] >= levels, cuts - _BESIDE, np.inf).min(axis=1)
        return first, last

    def _around(self, unit: Floats) -> tuple[Ints, Ints]:
        """The nearest cut on each side. A point within a jump of a cut is on it."""
        before = self.cuts.searchsorted(unit + 1.5 * JUMP, "right") - 1
        return before, self.cuts.searchsorted(unit - 1.5 * JUMP)
