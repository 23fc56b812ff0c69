"""Which cells and levels serve a given α and number of reports. Privacy does not depend on it.

The formulas were tuned for the error of both the curve and the cdf, over many densities. The
optimum is flat: a quarter more or fewer cells costs a few percent.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamldp._core.arrays import Floats

# Beyond these, the finest detail that reports show is finer than the estimator's grid.
_MOST_CELLS = 128
_MOST_LEVELS = 40

# Coarser steps blur the cell's edges, and finer ones only make the summary larger.
_FEWEST_POSITIONS_IN_A_CELL = 4


@dataclass(frozen=True)
class Layout:
    positions: int
    arc: int
    inside: int
    """The positions that the range takes at level 1."""
    law: Floats
    """Proportional to the chances of levels 1, 2, ..."""


def layout(alpha: float, expected_n: int) -> Layout:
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
