"""Kernels, and the signals K((x - t) / h) / h that they give."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from streamldp._core import fields
from streamldp._core.arrays import Floats, Ints
from streamldp._core.errors import StreamLDPError
from streamldp._device.laplace import signals
from streamldp._device.laplace.signals import LARGEST_VALUE, Signals

_NODES = 4097
_QUADRATURE_CELLS = 2**14
_MASS_TOLERANCE = 0.005
_LEAST_MASS_IN_RANGE = 0.01


@dataclass(frozen=True)
class Kernel:
    """Your own kernel for `Protocol.laplace`: the shape that weighs values near a point.

    The protocol stores it as a table, so devices never run your function.

    Args:
        function: Takes and gives an array. It must integrate to 1 over [-support, support].
        bounds: Its least and greatest value. They set the noise, and devices clip to them, so
            privacy never rests on the function.
        support: How far from 0 the function reaches.

    >>> from streamldp import Protocol
    >>> biweight = Kernel(lambda u: 15 / 16 * (1 - u**2) ** 2, bounds=(0, 15 / 16))
    >>> Protocol.laplace(alpha=1, range=(0, 720), at=[120], kernel=biweight).mechanism
    'laplace'
    """

    function: Callable[[Floats], Any]
    bounds: tuple[float, float]
    support: float = 1.0


def _epanechnikov(u: Floats) -> Floats:
    return 0.75 * np.maximum(1 - u * u, 0)


def _order4(u: Floats) -> Floats:
    return _epanechnikov(u) * (15 / 8 - 35 / 8 * u * u)


_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)

# Unlike a user's function, these are right outside their support too.
KERNELS = {
    "epanechnikov": Kernel(_epanechnikov, (0.0, 0.75)),
    "box": Kernel(lambda u: 0.5 * (np.abs(u) <= 1), (0.0, 0.5)),
    "triangular": Kernel(lambda u: np.maximum(1 - np.abs(u), 0), (0.0, 1.0)),
    "gaussian": Kernel(lambda u: _NORMAL_PEAK * np.exp(-0.5 * u * u), (0.0, _NORMAL_PEAK), 8.0),
    "order4": Kernel(_order4, (-15 / 56, 45 / 32)),
}


def describe(kernel: str | Kernel) -> object:
    """A kernel as JSON: its name, or a table of the user's function."""
    if not isinstance(kernel, Kernel):
        return kernel
    support = _checked_support(kernel.support)
    values = signals.sample(kernel.function, _nodes(support), "kernel")
    return {"bounds": kernel.bounds, "support": support, "table": signals.to_table(values)}


def restore(stored: object) -> Kernel:
    """The kernel that untrusted JSON describes."""
    if isinstance(stored, str) and stored in KERNELS:
        return KERNELS[stored]
    if not isinstance(stored, dict):
        raise StreamLDPError(f"The kernel must be one of {', '.join(KERNELS)}, or a Kernel.")
    support = _checked_support(stored.get("support"))
    low, high = signals.from_table(stored.get("bounds"), "The kernel's bounds", 2).tolist()
    table = signals.from_table(stored.get("table"), "The kernel's table", _NODES)
    if high <= 0 or table.min() < low - 1e-6 or table.max() > high + 1e-6:
        raise StreamLDPError(
            f"The kernel runs from {table.min():.7g} to {table.max():.7g}, outside its bounds. "
            "Widen them."
        )
    # Every kernel is 0 outside its support, whatever its bounds say.
    kernel = Kernel(partial(_interpolate, table, support), (min(low, 0.0), high), support)
    total = _running_integral(kernel)[1][-1]
    if abs(total - 1) > _MASS_TOLERANCE:
        raise StreamLDPError(
            f"The kernel integrates to {total:.4g} over its support, not to 1. "
            "Rescale it, or widen the support."
        )
    return kernel


def peak(kernel: Kernel) -> float:
    """‖K‖∞."""
    return max(-kernel.bounds[0], kernel.bounds[1])


def squared_norm(kernel: Kernel) -> float:
    """‖K‖₂²."""
    squared = Kernel(lambda u: kernel.function(u) ** 2, kernel.bounds, kernel.support)
    return float(_running_integral(squared)[1][-1])


@dataclass(frozen=True, eq=False)
class KernelSignals(Signals):
    """Under `paper`, the kernel on the whole line.

    Otherwise the kernel is cut at the ends of the range and divided by the mass that is left, so
    that it loses nothing there; values outside the range give 0.
    """

    kernel: Kernel
    description: object

    @classmethod
    def parse(cls, stored: object, points: Floats, tunings: Floats, paper: bool) -> KernelSignals:
        if tunings.min() < 1e-6 or tunings.max() > 1:
            raise StreamLDPError(
                "A bandwidth must be between a millionth of the range and the whole range. "
                "Change --tunings."
            )
        kernel = restore(stored)
        if isinstance(stored, dict):
            table = [float(entry) for entry in stored["table"]]
            stored = {"bounds": list(kernel.bounds), "support": kernel.support, "table": table}
        made = cls(points, np.unique(tunings)[::-1], paper, kernel, stored)
        if made._mass.min() < _LEAST_MASS_IN_RANGE:
            raise StreamLDPError(
                "At one of the points almost none of the kernel lies in the range. "
                "Move the points inwards, or use a symmetric kernel."
            )
        return made

    def parameters(self) -> dict[str, Any]:
        return {"kernel": self.description, "tunings": self.tunings.tolist()}

    @property
    def bandwidths(self) -> Floats:
        return self.tunings

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        low, high = self._kernel_bounds
        return low / (self.tunings * self._mass), high / (self.tunings * self._mass)

    def evaluate(self, unit: Floats, channel: Ints) -> Floats:
        centres, stretches = self._channels
        # Clipped so that infinite values stay computable and exp stays fast.
        reach = self.kernel.support + 1
        u = unit.clip(-reach, 1 + reach) - centres.take(channel)
        u *= stretches.take(channel)
        values = self.kernel.function(u.clip(-reach, reach, out=u))
        if not self.paper:
            values *= (unit >= 0) & (unit <= 1)
        low, high = self._kernel_bounds
        values -= low
        values *= 1 / (high - low)
        return values

    @property
    def _kernel_bounds(self) -> tuple[float, float]:
        return (-peak(self.kernel), peak(self.kernel)) if self.paper else self.kernel.bounds

    @cached_property
    def _channels(self) -> tuple[Floats, Floats]:
        return self.points.repeat(len(self.tunings)), np.tile(1 / self.tunings, len(self.points))

    @cached_property
    def _mass(self) -> Floats:
        if self.paper:
            return np.ones((len(self.points), len(self.tunings)))
        edges, integral = _running_integral(self.kernel)
        points = self.points[:, np.newaxis]
        below, above = (np.interp((end - points) / self.tunings, edges, integral) for end in (0, 1))
        return above - below


def _checked_support(support: object) -> float:
    checked = fields.number(support, "The kernel's support")
    if not 1 / LARGEST_VALUE <= checked <= 1000:
        raise StreamLDPError("The kernel's support must be above 0 and at most 1,000.")
    return checked


def _nodes(support: float) -> Floats:
    return np.linspace(-support, support, _NODES)


def _interpolate(table: Floats, support: float, u: Floats) -> Floats:
    # np.interp would search the even grid for every value.
    place = (u.clip(-support, support) + support) * ((_NODES - 1) / (2 * support))
    node = place.astype(np.intp)
    left, right = table.take(node, mode="clip"), table.take(node + 1, mode="clip")
    return (left + (place - node) * (right - left)) * (np.abs(u) <= support)


def _running_integral(kernel: Kernel) -> tuple[Floats, Floats]:
    edges = np.linspace(-kernel.support, kernel.support, _QUADRATURE_CELLS + 1)
    areas = kernel.function((edges[:-1] + edges[1:]) / 2) * np.diff(edges)
    return edges, np.append(0.0, areas.cumsum())
