"""The values that a declared resolution allows, and where devices spread each of them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain

# A number this near to a step, as a share of the resolution, is that step: 0.1 * 3 is not 0.3.
_SLACK = 1e-6

# Past this many steps, floats cannot tell neighbours apart, and nor could any reader.
_MOST_STEPS = 1e12


@dataclass(frozen=True)
class Resolution:
    """The `count` values first, first + step, ... that lie in the range."""

    domain: Domain
    first: float
    step: float
    count: int

    def values(self, indices: Floats) -> Floats:
        exponents = (Decimal(repr(each)).as_tuple().exponent for each in (self.first, self.step))
        decimals = min(-min(map(int, exponents)), 200)
        return np.round(self.first + indices * self.step, decimals) + 0.0

    def nearest(self, t: Floats) -> Floats:
        """The index of the step that each point falls in."""
        return np.clip(np.rint((t - self.first) / self.step), 0, self.count - 1)

    def edges(self, indices: Floats) -> Floats:
        """On the unit scale, where each step starts. The last one ends at index `count`."""
        inner = self.domain.to_unit(self.first + (indices - 0.5) * self.step)
        return np.where(indices <= 0, 0, np.where(indices >= self.count, 1, inner))

    def edge_below(self, t: Floats) -> Floats:
        """On the unit scale, the point that parts the steps under `t` from the rest."""
        return self.edges(np.ceil((t - self.first) / self.step - _SLACK))

    def edge_above(self, t: Floats) -> Floats:
        """On the unit scale, the point that parts the steps over `t` from the rest."""
        return self.edges(np.floor((t - self.first) / self.step + _SLACK) + 1)

    def end_drifts(self) -> Floats:
        """How far, on average, reflection at the range's ends moves the first and last steps."""
        first, last = self.values(np.array([0, self.count - 1]))
        room = np.array([first - self.domain.low, self.domain.high - last])
        return np.maximum(self.step / 2 - room, 0) ** 2 / self.step * [1, -1]


@lru_cache(maxsize=8)
def resolution_of(domain: Domain) -> Resolution | None:
    """Steps are multiples of the resolution, unless the range's own ends say otherwise.

    With a resolution of 1, both 1 to 5 and 0.5 to 5.5 hold the whole numbers, while 0.99 to 9.99
    holds 0.99, 1.99 and so on.
    """
    step = domain.resolution
    if step is None or max(abs(domain.low), abs(domain.high)) / step > _MOST_STEPS:
        return None
    if _is_whole((domain.high - domain.low) / step) and not _is_whole(2 * domain.low / step):
        first = domain.low
    else:
        first = float(math.ceil(domain.low / step - _SLACK) * Decimal(repr(step)))
    return Resolution(domain, first, step, math.floor((domain.high - first) / step + _SLACK) + 1)


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < _SLACK
