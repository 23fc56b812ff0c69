"""Which cells and levels serve a given α and number of reports. Privacy does not depend on it.

For a curve, the formulas were tuned for the error of both the density and the cdf. The optimum is
flat: a quarter more or fewer cells costs a few percent. For a few steps, such as ratings, a short
search finds the channel that estimates their shares best.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._device.resolution import Resolution, resolution_of

# Beyond these, the finest detail that reports show is finer than the estimator's grid.
_MOST_CELLS = 128
_MOST_LEVELS = 40

# Coarser steps blur the cell's edges, and finer ones only make the summary larger.
_FEWEST_POSITIONS_IN_A_CELL = 4

# Enough for a scale of 0 to 10. More steps lie close to a curve, and are estimated best as one.
_MOST_STEPS = 12

# Higher levels wind one step round the whole circle, and so say nothing.
_STEP_LEVELS = np.arange(1, 13)

# Shares outside the range are rare but must show. This is the weight of the error with them free.
_OUTSIDE_WEIGHT = 0.1

# The search for the levels' chances ends within 1% of the least error after this many rounds.
_ROUNDS = 25

# Chances are rounded to this many parts, so that the last digits of floats do not change them.
_PARTS = 32


@dataclass(frozen=True)
class Layout:
    positions: int
    arc: int
    inside: int
    """The positions that the range takes at level 1."""
    law: Floats
    """Proportional to the chances of levels 1, 2, ..."""


def layout(alpha: float, expected_n: int, domain: Domain | None = None) -> Layout:
    resolution = domain and resolution_of(domain)
    if resolution and 1 < resolution.count <= _MOST_STEPS:
        return _for_steps(alpha, resolution)
    return _for_a_curve(alpha, expected_n)


def _for_a_curve(alpha: float, expected_n: int) -> Layout:
    cells = min(1.2 + math.exp(0.64 * alpha) * (expected_n / 1e4) ** (0.015 * alpha), _MOST_CELLS)
    positions = 2 ** math.ceil(math.log2(_FEWEST_POSITIONS_IN_A_CELL * cells))
    # The gap tells the two ends, and the values beyond them, apart.
    gap = round(positions * min(1 / 4, 1.5 / cells))

    # More information resolves finer detail, which the higher levels carry. Their chances fall
    # only as a power, so that a window ten times larger than expected is still served.
    information = expected_n * math.sinh(alpha / 2) ** 2
    knee = 3.3 * max(information, 256) ** (1 / 8) / math.sqrt(cells)
    levels = np.arange(1, max(2, min(_MOST_LEVELS, round(_MOST_CELLS / cells))) + 1)
    law = 1 / (1 + (levels / knee) ** 2.5)
    law[0] *= 5  # Quantiles and the mean rest mostly on level 1.
    return Layout(positions, round(positions / cells), positions - gap, law)


@lru_cache(maxsize=8)
def _for_steps(alpha: float, resolution: Resolution) -> Layout:
    edges = resolution.edges(np.arange(resolution.count + 1.0))
    # With a position for each half step, no position is shared by two steps.
    halves = 2 * round((resolution.domain.high - resolution.domain.low) / resolution.step)
    positions = max(16, 2 ** math.ceil(math.log2(1.2 * halves)))
    arcs = {max(1, round(positions / (1 + math.exp(alpha * each)))) for each in (0.7, 0.85, 1)}
    insides = {each for each in (halves // 2, halves, positions * 3 // 4) if each >= positions // 4}
    found = []
    for arc, inside in sorted(itertools.product(arcs, insides)):
        informations = _informations(alpha, edges, positions, arc, inside)
        law = np.ones(len(_STEP_LEVELS))
        for _ in range(_ROUNDS):
            # The multiplicative method for optimal designs.
            law *= _variance(informations, law)[1] ** 0.8
            law /= law.sum()
        law = np.rint(law * _PARTS)
        # Of candidates that tie, as when one winds the other twice, the first is taken.
        loss = round(math.log(_variance(informations, law)[0]), 3)
        found.append((loss, Layout(positions, arc, inside, np.trim_zeros(law, "b"))))
    return min(found, key=lambda each: each[0])[1]


def _informations(alpha: float, edges: Floats, positions: int, arc: int, inside: int) -> Floats:
    """For each level, Fisher's information about the steps' shares, then below and above."""
    speed = (_STEP_LEVELS * inside)[:, np.newaxis, np.newaxis]
    turns, rest = np.divmod(edges[:, np.newaxis] * speed, positions)
    passed = np.diff(turns + np.clip(rest - np.arange(positions), 0, 1), axis=1)
    # The two outside places divide the gap in three. On a boundary, either side will do here.
    gap = positions - inside
    outside = np.outer(_STEP_LEVELS, [-gap, 3 * inside + gap - 1e-6]) // 3 % positions
    true = np.concatenate([passed, outside[..., np.newaxis] == np.arange(positions)], axis=1)
    noise = np.where(np.arange(positions) < arc, math.exp(alpha), 1)
    laws = np.fft.irfft(np.fft.rfft(true) * np.fft.rfft(noise))
    laws /= laws.sum(axis=2, keepdims=True)
    # A few values outside keep one rare report from seeming to settle those shares.
    usual = 0.96 * laws[:, :-2].mean(axis=1) + 0.04 * laws[:, -2:].mean(axis=1)
    departures = laws - usual[:, np.newaxis]
    return departures / usual[:, np.newaxis] @ departures.transpose(0, 2, 1)


def _variance(informations: Floats, law: Floats) -> tuple[float, Floats]:
    """The total variance of the shares, and how fast more of each level would lower it."""
    scale = informations.max()
    variance, gains = 0.0, np.zeros(len(law))
    for weight, each in ((1, informations[:, :-2, :-2]), (_OUTSIDE_WEIGHT, informations)):
        # The 1 stands for the shares' fixed total, and the ridge for what no level shows.
        precision = np.tensordot(law / law.sum(), each, 1) / scale + 1
        covariance = np.linalg.inv(precision + 1e-6 * np.eye(len(precision)))
        variance += weight * (covariance.trace() - 1 / len(covariance)) / scale
        gains += weight * (each * (covariance @ covariance)).sum(axis=(1, 2))
    return variance, np.maximum(gains, 0)
