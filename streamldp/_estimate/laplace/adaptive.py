"""The paper's adaptive estimator: a mean per channel, and the Goldenshluger-Lepski choice."""

from dataclasses import dataclass

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.laplace.mechanism import Laplace, Moments
from streamldp._estimate import lepski

# From `python -m benchmarks.calibrate`, whose error is flat from c₁ = 0.25 to 0.3.
C1 = 0.25
C2 = 0.0

# The normal law's 97.5% point, for 95% intervals.
NORMAL_975 = 1.959964


@dataclass(frozen=True)
class Candidates:
    """The estimate of each channel, (..., points, tunings), and the rule's choice among them."""

    estimates: Floats
    sigma2: Floats
    errors: Floats
    choice: lepski.Choice

    def chosen(self, per_channel: Floats) -> Floats:
        columns = self.choice.chosen[..., np.newaxis]
        return np.take_along_axis(per_channel, columns, axis=-1)[..., 0]


def fit(
    mechanism: Laplace, moments: Moments, constants: tuple[float, float] | None = None
) -> Candidates:
    """Apply the rule on the unit scale, with the mechanism's own c₁ and c₂ unless given others."""
    c1, c2 = constants or ((lepski.PAPER_C1, lepski.PAPER_C2) if mechanism.paper else (C1, C2))
    n = np.maximum(moments.n, 1)
    estimates, sigma2 = moments.sum_z / n, moments.sum_z2 / n
    choice = lepski.select(estimates, sigma2, moments.n, mechanism.signals.bandwidths, c1, c2)
    return Candidates(estimates, sigma2, np.sqrt(release_variance(mechanism, moments) / n), choice)


def interval(mechanism: Laplace, moments: Moments, fitted: Candidates) -> tuple[Floats, Floats]:
    """Span the 95% intervals of the chosen tuning and the next two rougher ones.

    The chosen estimate's bias is about as large as its noise, so its own interval would often
    miss the density. The rougher ones have much less bias. Still, all that the span is sure to
    cover is the density as the chosen tuning smooths it.
    """
    rougher = np.arange(moments.n.shape[-1]) - fitted.choice.chosen[..., np.newaxis]
    spanned = (rougher == 0) | ((rougher > 0) & (rougher <= 2) & (moments.n > 0))
    lows = fitted.estimates - NORMAL_975 * fitted.errors
    # Measured from 0 when the estimate is negative, so that the interval never collapses.
    highs = np.maximum(fitted.estimates, 0) + NORMAL_975 * fitted.errors
    highs = np.where(moments.n > 0, highs, mechanism.signals.bounds[1])
    lower = lows.min(axis=-1, where=spanned, initial=np.inf)
    return np.maximum(lower, 0), highs.max(axis=-1, where=spanned, initial=0)


def release_variance(mechanism: Laplace, moments: Moments) -> Floats:
    """Of one Z: the sample's, kept between the noise's alone and that plus the signal's most."""
    n = np.maximum(moments.n, 1)
    low, high = mechanism.signals.bounds
    noise = 2 * mechanism.noise_scale**2
    return np.clip(
        moments.sum_z2 / n - (moments.sum_z / n) ** 2, noise, noise + (high - low) ** 2 / 4
    )
