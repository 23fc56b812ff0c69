"""Schluttenhofer and Johannes's mechanism: Z = g(X) + b·ξ per point and tuning parameter.

Privacy: g is clipped to its public bounds and released through `GridLaplace`. Under `paper` every
channel is released with an equal share of α, and the losses add. Otherwise one channel, drawn
without looking at the value, is released with all of α.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streamldp._core.arrays import Floats, Ints, Mask
from streamldp._core.errors import StreamLDPError
from streamldp._device.domain import Domain
from streamldp._device.entropy import Entropy
from streamldp._device.laplace import bases, design, kernels
from streamldp._device.laplace.bases import Basis, BasisSignals
from streamldp._device.laplace.kernels import Kernel, KernelSignals
from streamldp._device.laplace.noise import LEAST_ALPHA, GridLaplace
from streamldp._device.laplace.signals import Signals, numbers
from streamldp._device.mechanism import Mechanism

# These bound the work that a protocol file can ask for.
_MOST_POINTS = 1024
_MOST_TUNINGS = 256
_MOST_CHANNELS = 4096

# Values released at a time: bounds the memory, and keeps the temporaries in the cache.
_BLOCK = 2**14

# Squares are summed in two limbs, so that 10¹¹ of the largest stay below 2⁶².
_LIMB_BITS = 25
_SUMS_PER_CHANNEL = 4


class Moments(NamedTuple):
    """The paper's sums on the unit scale, each (points, tunings)."""

    n: Ints
    sum_z: Floats
    sum_z2: Floats


@dataclass(frozen=True, eq=False)
class Laplace(Mechanism):
    """A report is [channel, step], or under `paper` one step per channel."""

    name: ClassVar[str] = "laplace"

    signals: Signals
    noise: GridLaplace

    @classmethod
    def design(
        cls,
        alpha: float,
        domain: Domain,
        *,
        at: Sequence[float] | None,
        kernel: str | Kernel | None,
        basis: str | Basis | None,
        tunings: Sequence[float] | None,
        paper: bool,
        expected_n: int,
    ) -> Laplace:
        """The channel for settings in the user's units."""
        if kernel is not None and basis is not None:
            raise StreamLDPError("Give a kernel or a basis, not both.")
        points = np.linspace(0, 1, design.DEFAULT_POINTS)
        if at is not None:
            listed = numbers(at, "The points", 1, _MOST_POINTS)
            points = domain.to_unit(list(dict.fromkeys(listed)))
        _check_points(points)
        given = None if tunings is None else numbers(tunings, "The tunings", 1, _MOST_TUNINGS)
        default = design.bandwidths(alpha, expected_n, len(points), paper)
        if basis is not None:
            grid = design.for_basis(default, basis) if given is None else given
            family = {"basis": bases.describe(basis, points, grid)}
        else:
            family = {"kernel": kernels.describe("epanechnikov" if kernel is None else kernel)}
            peak = kernels.peak(kernels.restore(family["kernel"]))
            scaled = design.for_kernel(default, peak)
            grid = scaled if given is None else given / bandwidth_unit(domain)
        parameters = {"paper": bool(paper), "points": points, "tunings": grid, **family}
        return cls.from_parameters(alpha, parameters)

    @classmethod
    def from_parameters(cls, alpha: float, parameters: Mapping[str, Any]) -> Laplace:
        # The noise follows from α and the number of channels, so no parameter can weaken it.
        paper = parameters.get("paper")
        if not isinstance(paper, bool):
            raise StreamLDPError("The protocol's paper must be true or false.")
        points = numbers(parameters.get("points"), "The points", 1, _MOST_POINTS)
        _check_points(points)
        tunings = numbers(parameters.get("tunings"), "The tunings", 1, _MOST_TUNINGS)
        channels = len(points) * len(np.unique(tunings))
        if channels > _MOST_CHANNELS:
            raise StreamLDPError(
                f"Points times tunings must be at most {_MOST_CHANNELS:,}. Give fewer, or use "
                "the cells mechanism, which serves every point at once."
            )
        share = alpha / channels if paper else alpha
        if share < LEAST_ALPHA:
            raise StreamLDPError(
                f"Each released value would get an alpha below {LEAST_ALPHA:g} and say nothing. "
                "Raise --alpha" + (", or give fewer points and tunings." if paper else ".")
            )
        signals: Signals
        if "basis" in parameters:
            signals = BasisSignals.parse(parameters["basis"], points, tunings, paper)
        else:
            signals = KernelSignals.parse(parameters.get("kernel"), points, tunings, paper)
        return cls(signals, GridLaplace(share))

    def parameters(self) -> dict[str, Any]:
        points = self.signals.points.tolist()
        return {"paper": self.paper, "points": points, **self.signals.parameters()}

    @property
    def paper(self) -> bool:
        return self.signals.paper

    @property
    def channels(self) -> int:
        return len(self.signals.points) * len(self.signals.tunings)

    @property
    def width(self) -> int:
        return self.channels if self.paper else 2

    @property
    def size(self) -> int:
        return _SUMS_PER_CHANNEL * self.channels

    @property
    def noise_scale(self) -> Floats:
        """The paper's b, (points, tunings)."""
        return self._step_size * self.noise.scale

    def randomise(self, unit: Floats, entropy: Entropy) -> Ints:
        small = self.noise.ends[1] < 2**15
        reports = np.empty((len(unit), self.width), np.int16 if small else np.int32)
        rows = _BLOCK // self.channels if self.paper else _BLOCK
        for start in range(0, len(unit), rows):
            values, block = unit[start : start + rows], reports[start : start + rows]
            if self.paper:
                signal = self.signals.evaluate(values[:, np.newaxis], np.arange(self.channels))
                block[:] = self.noise.release(signal.ravel(), entropy).reshape(block.shape)
            else:
                channel = entropy(len(values), np.uint32).astype(np.int64) * self.channels >> 32
                block[:, 0] = channel
                block[:, 1] = self.noise.release(self.signals.evaluate(values, channel), entropy)
        return reports

    def faults(self, reports: Ints) -> dict[str, Mask]:
        lowest, highest = self.noise.ends
        steps = self._steps(reports)
        out_of_bounds = (steps.min(axis=1) < lowest) | (steps.max(axis=1) > highest)
        if self.paper:
            return {"out of bounds": out_of_bounds}
        impossible = (reports[:, 0] < 0) | (reports[:, 0] >= self.channels)
        return {"out of bounds": out_of_bounds & ~impossible, "impossible channel": impossible}

    def terms(self, reports: Ints) -> tuple[Ints, Ints]:
        steps = self._steps(reports).astype(np.int64)
        squares = steps * steps
        parts = [np.ones_like(steps), steps, squares]
        if self.noise.ends[1] ** 2 >= 2**_LIMB_BITS:
            parts[2:] = squares & (2**_LIMB_BITS - 1), squares >> _LIMB_BITS
        weights = np.hstack(parts)
        if self.paper:
            return np.broadcast_to(np.arange(weights.shape[1]), weights.shape), weights
        channel = reports[:, :1].astype(np.int64)
        return np.hstack([channel + i * self.channels for i in range(len(parts))]), weights

    def count(self, sums: Ints) -> int:
        return int(sums[0] if self.paper else sums[: self.channels].sum())

    def moments(self, sums: Ints) -> Moments:
        """n, ΣZ and ΣZ² from a summary's sums of steps."""
        low, size = self.signals.bounds[0], self._step_size
        n, steps, low_limb, high_limb = sums.reshape(_SUMS_PER_CHANNEL, *low.shape)
        squares = high_limb * 2.0**_LIMB_BITS + low_limb
        origin = low + size / 2
        sum_z2 = n * origin**2 + 2 * origin * size * steps + size**2 * squares
        return Moments(n, n * origin + size * steps, np.maximum(sum_z2, 0))

    @property
    def _step_size(self) -> Floats:
        low, high = self.signals.bounds
        return (high - low) / self.noise.steps

    def _steps(self, reports: Ints) -> Ints:
        return reports if self.paper else reports[:, 1:]


def bandwidth_unit(domain: Domain) -> float:
    """A bandwidth of 1 on the unit scale, in the user's units or in natural-log units."""
    if domain.scale == "log":
        return math.log(domain.high / domain.low)
    return domain.high - domain.low


def _check_points(points: Floats) -> None:
    # The slack is for the last bit of a logarithm.
    if points.min() < 0 or points.max() > 1 + 1e-15:
        raise StreamLDPError("A point is outside the range. Change --at or widen --range.")
