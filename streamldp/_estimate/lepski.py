"""The Goldenshluger-Lepski rule, which picks the smoothing with the least estimated risk.

The form is that of Schluttenhofer and Johannes, "Adaptive pointwise density estimation under local
differential privacy". docs/methods.md has the formulas.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamldp._core.arrays import Floats, Ints

# What the proof of their oracle inequality needs. In practice they pick the smoothest candidate.
PAPER_C1 = 600.0
PAPER_C2 = 432.0


class Choice(NamedTuple):
    """Per point the chosen candidate, and per point and candidate the two terms of its risk."""

    chosen: Ints
    bias: Floats
    """The paper's Â."""
    variance: Floats
    """The paper's V̂."""


def select(
    estimates: Floats, sigma2: Floats, n: ArrayLike, bandwidths: ArrayLike, c1: float, c2: float
) -> Choice:
    """Minimise Â + V̂ along the last axis, which runs from the smoothest candidate to the roughest.

    `sigma2` is the raw second moment ΣZ² / n, and `bandwidths` is h, or 1 / d; they and `n`
    broadcast against `estimates`. A candidate with n = 0 takes no part. Ties go to the smoothest.
    """
    counts = np.broadcast_to(n, estimates.shape)
    present = counts > 0
    counts = np.maximum(counts, 1)
    variance = (2 * c1 * sigma2 + c2 / np.asarray(bandwidths)) / counts * np.log(counts)

    bias = np.zeros(estimates.shape)
    for rougher in range(1, estimates.shape[-1]):
        smoother, other = np.s_[..., :rougher], np.s_[..., rougher : rougher + 1]
        excess = (
            (estimates[smoother] - estimates[other]) ** 2 - variance[smoother] - variance[other]
        )
        bias[smoother] = np.maximum(bias[smoother], np.where(present[other], excess, 0))
    return Choice(np.where(present, bias + variance, np.inf).argmin(axis=-1), bias, variance)
