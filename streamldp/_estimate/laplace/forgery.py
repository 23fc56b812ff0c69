"""Find sums that no honest reports add up to. Sums of noisy numbers cannot be repaired."""

import math

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.laplace.mechanism import Laplace, Moments
from streamldp._estimate.forgery import count_limit, limit

# Laplace noise of scale 1 has variance 2, and its square 20. The grid adds under 0.02% to each.
_VARIANCE = 2.002
_VARIANCE_OF_SQUARE = 20.02


def least_false(mechanism: Laplace, moments: Moments) -> int:
    """How many reports are proven false, by a channel's count, mean or mean square."""
    low, high = mechanism.signals.bounds
    noise, channels, n = mechanism.noise, mechanism.channels, moments.n
    # In noise scales from the middle of its bounds, a signal lies within `signal` and a release
    # within `reach`.
    middle, scale = (low + high) / 2, mechanism.noise_scale
    signal = noise.steps / 2 / noise.scale
    reach = (noise.ends[1] + 0.5) / noise.scale - signal
    total = (moments.sum_z - n * middle) / scale
    squares = (moments.sum_z2 - 2 * middle * moments.sum_z + n * middle**2) / scale**2

    def proven(scores: Floats, mean: float, variance: float, top: float, tests: int) -> Floats:
        return (scores - limit(n, mean, variance, top, tests)) / top

    square_mean = _VARIANCE + signal**2
    square_variance = _VARIANCE_OF_SQUARE + 4 * _VARIANCE * signal**2
    false = np.maximum(
        proven(np.abs(total), signal, _VARIANCE, reach + signal, 2 * channels),
        proven(squares, square_mean, square_variance, reach**2, channels),
    ).clip(min=0)
    if mechanism.paper:  # Every report is in every channel.
        return math.ceil(false.max())
    surplus = n - count_limit(n.sum(), 1 / channels, channels)
    return math.ceil(np.maximum(false, surplus).sum())
