"""The cheap tests: a code, a level or a run of levels holds more reports than its chance allows."""

from functools import lru_cache
from itertools import combinations

import numpy as np

from streamldp._core.arrays import Floats, Mask
from streamldp._estimate.cells.forgery.honest import Honest
from streamldp._estimate.forgery import count_limit, limit


def least_false(honest: Honest, counts: Floats) -> Floats:
    """For each window, how many reports these tests prove false."""
    n = counts.sum(axis=1, keepdims=True)
    table = counts.reshape(len(counts), *honest.shape)
    runs = _runs(honest.shape[0])
    in_runs = (table @ np.ones(honest.shape[1])) @ runs.T
    surplus = in_runs - count_limit(n, runs @ honest.chances, len(runs))
    # A false report also raises n, and with it the honest share.
    proven = (surplus / np.maximum(1 - runs @ honest.chances, 1e-9)).max(axis=1, initial=0)

    caps = code_caps(honest, n)[..., np.newaxis]
    for window in np.flatnonzero((table > caps).any(axis=(1, 2))):
        proven[window] = max(proven[window], np.maximum(table[window] - caps[window], 0).sum())
    return proven


def code_caps(honest: Honest, n: Floats) -> Floats:
    """For each level, the most honest reports that one of its codes can hold."""
    most = honest.chances * honest.noise[0]
    return limit(n, most, most, 1, honest.shape[0] * honest.shape[1])


def most_crowded(honest: Honest, held: Floats) -> tuple[Mask, float]:
    """The levels of the fullest run, and its surplus as a multiple of what chance allows."""
    runs = _runs(honest.shape[0])
    chances, n = runs @ honest.chances, held.sum()
    ratios = (runs @ held - n * chances) / (count_limit(n, chances, len(runs)) - n * chances)
    return runs[ratios.argmax()] > 0, float(ratios.max())


@lru_cache(maxsize=8)
def _runs(levels: int) -> Floats:
    """Rows that pick each level, and runs between powers of two for thinly spread forgeries."""
    ends = sorted({0, levels, *(2**k for k in range(levels.bit_length()))})
    runs = sorted({*combinations(ends, 2), *((k, k + 1) for k in range(levels))})
    return np.array([[first <= k < last for k in range(levels)] for first, last in runs], float)
