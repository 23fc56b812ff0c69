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


def layout(alpha: float, expected_n: int) -> Layout:
    detail = (expected_n * math.expm1(alpha) ** 2 / (4 * math.exp(alpha))) ** 0.25
    cells = min(max(2.0, 0.7 * (math.exp(alpha) + 1)), max(4.0, detail), 128.0)
    positions = 2 ** math.ceil(math.log2(6 * cells))
    share = max(0.6, 1 / (1 + 3 / cells))
    levels = np.arange(1, max(2, min(48, round(96 / cells))) + 1)
    law = 1 / (1 + (levels * cells * share / max(detail, 2)) ** 2)
    return Layout(positions, round(positions / cells), share, law)
