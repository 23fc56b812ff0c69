"""Which cells and levels serve a given α and number of reports. Privacy does not depend on it."""

import math
from dataclasses import dataclass

import numpy as np

from streamldp._core.arrays import Floats


@dataclass(frozen=True)
class Layout:
    positions: int
    arc: int
    share: float
    """Of the circle, taken by the range."""
    law: Floats
    """Proportional to the chances of levels 1, 2, ..."""


KE, KN, SH, GAP, DD, DP, BOOST, ARC = 0.7, 0.015, 0.75, 2.0, 1.9, 2.2, 1.3, 4.0


def layout(alpha: float, expected_n: int) -> Layout:
    detail = (expected_n * math.expm1(alpha) ** 2 / (4 * math.exp(alpha))) ** 0.25
    cells = min(1.2 + math.exp(KE * alpha) * (expected_n / 1e4) ** (KN * alpha), 128)
    positions = 2 ** math.ceil(math.log2(ARC * cells))
    knee = DD * math.sqrt(max(detail, 4) * 3 / cells)
    levels = np.arange(1, max(2, min(40, round(128 / cells))) + 1)
    law = 1 / (1 + (levels / knee) ** DP)
    law[0] *= BOOST
    return Layout(positions, round(positions / cells), max(SH, 1 - GAP / cells), law)
