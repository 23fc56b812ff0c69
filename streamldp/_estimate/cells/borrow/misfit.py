"""Whether tilts of the pool describe a series: in this window, and over the latest ones."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from streamldp._core.arrays import Floats, Mask
from streamldp._estimate.cells.borrow.tilts import CONTRASTS

# A series' misfit is its summed residuals and their variance; then the sum of its windows' excess
# χ², with the variance and the weight of that sum.
SIZE = CONTRASTS + 4

# Of each sum, this much is kept from one window to the next.
_KEPT = 0.9

# How often chance alone fails one window, and a run of windows. Among many series a failure is
# likelier to be chance, so these are divided by the root of their number.
_FAILS_WINDOW = 1e-3
_FAILS_RUN = 1e-4

# A series that has failed is trusted again once both tests are passed by this much.
_CLEARS = 0.2

# Tilts that keep missing by more than the noise's own variance are worse than no help.
_MOST_EXCESS = 1.0


class Verdict(NamedTuple):
    """By series."""

    misfit: Floats
    strange: Mask
    """The tilts do not describe this window."""
    unsuited: Mask
    """They do not describe the latest windows taken together."""
    cleared: Mask


def without_residuals(misfit: Floats) -> Floats:
    """For a new pool. How restless the series has been still holds."""
    return np.where(np.arange(SIZE) > CONTRASTS, misfit, 0)


def judged(misfit: Floats, n: Floats, freedom: Floats, residual: Floats) -> Verdict:
    """χ² tests. If the tilts fit, each `residual` is independent with a variance of 1 / `n`."""
    spread, excess, wobble, weight = misfit[:, CONTRASTS:].T
    sums = _KEPT * misfit[:, :CONTRASTS] + n[:, np.newaxis] * residual
    spread = _KEPT**2 * spread + n
    now, lasting = n * (residual**2).sum(axis=1), (sums**2).sum(axis=1) / spread
    p_now, p_lasting = chdtrc(freedom, [now, lasting])

    # Capped, so that one jump does not pass for a habit.
    excess = _KEPT * excess + np.minimum(now / freedom - 1, 3 * _MOST_EXCESS)
    wobble, weight = _KEPT**2 * wobble + 2 / freedom, _KEPT * weight + 1
    crowd = np.sqrt(len(n))
    # The sum is about a χ² of this many degrees, scaled.
    degrees = 2 * weight**2 / wobble
    p_excess = chdtrc(degrees, degrees * np.maximum(1 + excess / weight, 0))
    restless = (excess > _MOST_EXCESS * weight) & (p_excess < _FAILS_WINDOW / crowd)
    return Verdict(
        np.column_stack([sums, spread, excess, wobble, weight]),
        (p_now < _FAILS_WINDOW / crowd) | restless,
        p_lasting < _FAILS_RUN / crowd,
        (np.minimum(p_now, p_lasting) > _CLEARS) & ~restless,
    )
