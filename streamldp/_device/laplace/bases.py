"""Orthonormal bases of [0, 1], and the signals Σ φⱼ(x) φⱼ(t) that they give."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamldp._core import fields
from streamldp._core.arrays import Floats, Ints
from streamldp._core.errors import StreamLDPError
from streamldp._device.laplace import signals
from streamldp._device.laplace.signals import LARGEST_VALUE, Signals

# A signal is a straight line in each cell, through the cell's two Gauss nodes. That is exact for
# dyadic steps, and leaves the mean under a smooth density right to fourth order.
_CELLS = 2048
_GAUSS_OFFSET = 0.5 / math.sqrt(3)
_NODES = (
    (np.arange(_CELLS) + 0.5 + np.array([[-_GAUSS_OFFSET], [_GAUSS_OFFSET]])) / _CELLS
).ravel()

MOST_DIMENSIONS = 256
# More would not fit in a protocol file.
MOST_TABULATED = 64
# Allows for the quadrature error of a jump inside a cell.
_GRAM_TOLERANCE = 0.02


@dataclass(frozen=True)
class Basis:
    """Your own orthonormal basis φ₁, φ₂, ... of [0, 1], for `Protocol.laplace`.

    The protocol stores the functions as a table, and privacy never rests on them.

    Args:
        function: `function(j, x)` is φⱼ at the array x, for j = 1, 2, ...
        phi0: A number with φ₁² + ... + φ_d² ≤ phi0 · d everywhere, for each d up to the largest
            dimension used.

    >>> from streamldp import Protocol
    >>> sine = Basis(lambda j, x: np.sqrt(2) * np.sin(np.pi * j * x), phi0=2)
    >>> Protocol.laplace(alpha=1, range=(0, 720), at=[120], basis=sine, tunings=[2, 4]).mechanism
    'laplace'
    """

    function: Callable[[int, Floats], Any]
    phi0: float


def _trigonometric(j: int, x: Floats) -> Floats:
    if j == 1:
        return np.ones_like(x)
    return math.sqrt(2) * (np.sin if j % 2 else np.cos)(2 * np.pi * (j // 2) * x)


def _cosine(j: int, x: Floats) -> Floats:
    return math.sqrt(min(j, 2)) * np.cos(np.pi * (j - 1) * x)


def _haar(j: int, x: Floats) -> Floats:
    if j == 1:
        return np.ones_like(x)
    wavelets = 2 ** ((j - 1).bit_length() - 1)
    half = np.minimum(np.floor(2 * wavelets * x), 2 * wavelets - 1) - 2 * (j - 1 - wavelets)
    return math.sqrt(wavelets) * ((half == 0) * 1.0 - (half == 1))


BASES = {
    "trigonometric": Basis(_trigonometric, 2.0),
    "cosine": Basis(_cosine, 2.0),
    "haar": Basis(_haar, 2.0),
}


def describe(basis: str | Basis, points: Floats, tunings: Floats) -> object:
    """A basis as JSON: its name, or a table of the user's functions at the nodes and points."""
    if not isinstance(basis, Basis):
        return basis
    values = _values(basis, _largest(tunings, MOST_TABULATED), points)
    return {"phi0": basis.phi0, "table": signals.to_table(values)}


def named(name: object) -> Basis:
    if not isinstance(name, str) or name not in BASES:
        raise StreamLDPError(f"The basis must be one of {', '.join(BASES)}, or a Basis.")
    return BASES[name]


@dataclass(frozen=True, eq=False)
class BasisSignals(Signals):
    """Values outside the range give 0."""

    name: str | None
    phi0: float
    values: Floats
    """Row j - 1 is φⱼ at the nodes and then at the points."""

    @classmethod
    def parse(cls, stored: object, points: Floats, tunings: Floats, paper: bool) -> BasisSignals:
        tunings = np.unique(tunings)
        if not isinstance(stored, dict):
            basis = named(stored)
            values = _values(basis, _largest(tunings, MOST_DIMENSIONS), points)
            return cls(points, tunings, paper, str(stored), basis.phi0, values)
        phi0 = fields.number(stored.get("phi0"), "The basis's phi0")
        shape = _largest(tunings, MOST_TABULATED), len(_NODES) + len(points)
        table = signals.from_table(stored.get("table"), "The basis table", math.prod(shape))
        _check_assumptions(table.reshape(shape), phi0)
        return cls(points, tunings, paper, None, phi0, table.reshape(shape))

    def parameters(self) -> dict[str, Any]:
        basis = self.name or {"phi0": self.phi0, "table": self.values.ravel().tolist()}
        return {"basis": basis, "tunings": [int(d) for d in self.tunings]}

    @property
    def bandwidths(self) -> Floats:
        return 1 / self.tunings

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        if self.paper:
            most = np.tile(self.phi0 * self.tunings, (len(self.points), 1))
            return -most, most
        low, high = np.empty((2, len(self.points), len(self.tunings)))
        for column, d in enumerate(self.tunings):
            ends = self._cell_ends(int(d))
            low[:, column], high[:, column] = ends.min((1, 2)), ends.max((1, 2))
        # 0 is the signal outside the range, and a signal that is 0 throughout needs some width.
        return np.minimum(low, 0), np.maximum(high, 1 / LARGEST_VALUE)

    def evaluate(self, unit: Floats, channel: Ints) -> Floats:
        place = unit.clip(-0.5 / _CELLS, 1 + 0.5 / _CELLS)
        place *= _CELLS
        start = np.floor(place)
        start -= unit == 1
        place -= start
        lines = self._lines.take(start.astype(np.intp) + (channel * (_CELLS + 2) + 1), axis=0)
        signal = place * lines[..., 1]
        signal += lines[..., 0]
        return signal

    def _cell_ends(self, d: int) -> Floats:
        """The signal at the left and right end of each cell: (points, 2, cells)."""
        at_nodes, at_points = np.split(self.values[:d], [len(_NODES)], axis=1)
        first, second = np.split(at_nodes, 2, axis=1)
        middle, rise = (first + second) / 2, (second - first) / (4 * _GAUSS_OFFSET)
        return (at_points.T @ np.hstack([middle - rise, middle + rise])).reshape(-1, 2, _CELLS)

    @cached_property
    def _lines(self) -> NDArray[np.float32]:
        """Start and rise per channel and cell. A cell at each end stands for outside the range."""
        low, high = self.bounds
        lines = np.empty((*low.shape, _CELLS + 2, 2), np.float32)
        for column, d in enumerate(self.tunings):
            ends = np.pad(self._cell_ends(int(d)), ((0, 0), (0, 0), (1, 1)))
            ends -= low[:, column, np.newaxis, np.newaxis]
            ends /= (high - low)[:, column, np.newaxis, np.newaxis]
            lines[:, column] = np.stack([ends[:, 0], ends[:, 1] - ends[:, 0]], axis=-1)
        return lines.reshape(-1, 2)


def _largest(tunings: Floats, most: int) -> int:
    if (tunings % 1).any() or tunings.min() < 1 or tunings.max() > most:
        raise StreamLDPError(
            f"This basis's dimensions must be whole numbers from 1 to {most}. Change --tunings."
        )
    return int(tunings.max())


def _values(basis: Basis, dimension: int, points: Floats) -> Floats:
    places = np.append(_NODES, points)
    functions = (partial(basis.function, j) for j in range(1, dimension + 1))
    return np.array([signals.sample(function, places, "basis") for function in functions])


def _check_assumptions(values: Floats, phi0: float) -> None:
    at_nodes = values[:, : len(_NODES)]
    gram = at_nodes @ at_nodes.T / len(_NODES)
    errors = np.abs(gram - np.eye(len(gram)))
    if errors.max() > _GRAM_TOLERANCE:
        i, j = divmod(int(errors.argmax()), len(gram))
        raise StreamLDPError(
            f"The basis is not orthonormal on [0, 1]: functions {i + 1} and {j + 1} have inner "
            f"product {gram[i, j]:.3g}, not {int(i == j)}. Orthonormalise it."
        )
    needed = (values**2).cumsum(axis=0).max(axis=1) / np.arange(1, len(values) + 1)
    if not needed.max() * (1 - 1e-6) <= phi0 <= LARGEST_VALUE:
        raise StreamLDPError(
            "The basis must satisfy the assumption that its first d squares add up to at most "
            f"phi0 × d. At d = {needed.argmax() + 1} that takes a phi0 of {needed.max():.7g} or "
            "more (up to a million). Change phi0, or use a bounded basis."
        )
