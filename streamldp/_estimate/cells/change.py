"""A test of whether two windows have the same distribution."""

from functools import lru_cache

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.pilot import modes_of

# A shift shows in the first few contrasts and a new spike in many, so several counts are tried.
_SIZES = np.array([2, 6, 18])

# With this much, one rare report in the smaller window adds at most about 1 to χ².
_RIDGE = 2.0


def p_value(channel: Channel, first: Floats, second: Floats) -> float:
    """χ² tests on the windows' mean contrasts, with Bonferroni's correction.

    The covariance is that of dealing the pooled reports into the two windows at random.
    """
    n1, n2 = first.sum(), second.sum()
    if not n1 or not n2:
        return 1.0
    contrasts = _contrasts(channel)
    pooled = (first + second) / (n1 + n2)
    centred = contrasts - (contrasts @ pooled)[:, np.newaxis]
    covariance = (centred * pooled) @ centred.T
    covariance += np.eye(len(contrasts)) * (_RIDGE / min(n1, n2) + 1e-12)
    gap = contrasts @ (first / n1 - second / n2) * np.sqrt(n1 * n2 / (n1 + n2))
    independent = solve_triangular(np.linalg.cholesky(covariance), gap, lower=True)
    statistics = np.cumsum(independent**2)[_SIZES - 1]
    return min(1.0, len(_SIZES) * float(chdtrc(_SIZES, statistics).min()))


@lru_cache(maxsize=8)
def _contrasts(channel: Channel) -> Floats:
    """Scores of a report, within ±1, for the smooth changes that the channel shows best."""
    laws, modes = modes_of(channel)
    scores = modes[0].masses[:, : _SIZES[-1]].T @ laws / channel.uniform
    return scores / np.maximum(np.abs(scores).max(axis=1, keepdims=True), 1e-300)
