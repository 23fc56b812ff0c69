"""The public map between the user's units and the unit interval."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamldp._core import fields
from streamldp._core.arrays import Floats
from streamldp._core.errors import StreamLDPError
from streamldp._device.entropy import Entropy

SCALES = ("linear", "log")

# Keeps widths, densities and their squares inside float64.
_LARGEST = 1e100


@dataclass(frozen=True)
class Domain:
    """A range, the scale on which it is spread over [0, 1], and the values' rounding step."""

    low: float
    high: float
    scale: str = "linear"
    resolution: float | None = None

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            object.__setattr__(
                self, end, fields.number(getattr(self, end), "Each end of the range")
            )
        if not self.low < self.high:
            raise StreamLDPError("The range is empty. Give --range LO HI with LO below HI.")
        largest = max(abs(self.low), abs(self.high))
        if largest > _LARGEST or self.high - self.low < max(1 / _LARGEST, largest * 1e-9):
            raise StreamLDPError(
                "The range is too extreme to compute with. Shift or rescale the values."
            )
        if self.scale not in SCALES:
            raise StreamLDPError("The scale must be linear or log.")
        if self.scale == "log" and self.low < 1 / _LARGEST:
            raise StreamLDPError("A log scale needs a positive range. Raise LO in --range LO HI.")
        if self.resolution is not None:
            object.__setattr__(self, "resolution", fields.number(self.resolution, "The resolution"))
            if not 0 < self.resolution <= self.high - self.low:
                raise StreamLDPError(
                    "The resolution must be positive and no wider than the range. "
                    "Give the step to which values are rounded."
                )

    def to_unit(self, values: ArrayLike) -> Floats:
        """Map the range onto [0, 1], ends included. Other values land outside, maybe at ±inf."""
        values = np.asarray(values, dtype=np.float64)
        with np.errstate(divide="ignore", over="ignore"):
            if self.scale == "linear":
                return (values - self.low) / (self.high - self.low)
            return np.log(np.maximum(values, 0) / self.low) / np.log(self.high / self.low)

    def from_unit(self, unit: ArrayLike) -> Floats:
        unit = np.asarray(unit, dtype=np.float64)
        if self.scale == "linear":
            return self.low + unit * (self.high - self.low)
        return self.low * (self.high / self.low) ** unit

    def slope(self, values: ArrayLike) -> Floats:
        """du/dx: times a density on [0, 1], it gives the density in the user's units."""
        values = np.asarray(values, dtype=np.float64)
        if self.scale == "linear":
            return np.full(values.shape, 1 / (self.high - self.low))
        return 1 / (values * math.log(self.high / self.low))

    def dither(self, values: Floats, entropy: Entropy) -> Floats:
        """Spread rounded values over their step, so that the comb does not show in the curve.

        A value in the range is reflected at its ends, and one outside is left alone, so the
        share of values in the range is unchanged.
        """
        if self.resolution is None:
            return values
        offsets = (entropy(len(values), np.uint16) + 0.5) / 2**16 - 0.5
        inside = np.clip(values, self.low, self.high)
        spread = self.low + np.abs(inside + offsets * self.resolution - self.low)
        spread = np.maximum(self.high - np.abs(self.high - spread), self.low)
        return np.where(inside == values, spread, values)
