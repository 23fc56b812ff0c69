"""What the Laplace mechanism needs of a kernel or a basis."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamldp._core import fields
from streamldp._core.arrays import Floats, Ints
from streamldp._core.errors import StreamLDPError

# Keeps every sum and square of a user's function finite.
LARGEST_VALUE = 1e6


@dataclass(frozen=True, eq=False)
class Signals(ABC):
    """The paper's functions g on the unit scale, one per channel.

    A channel is a point and a tuning parameter, numbered point * len(tunings) + tuning.
    """

    points: Floats
    tunings: Floats
    """Bandwidths or dimensions, from the smoothest to the roughest."""
    paper: bool

    @property
    @abstractmethod
    def bandwidths(self) -> Floats:
        """h, or 1 / d, per tuning parameter."""

    @property
    @abstractmethod
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the most that g may be, both (points, tunings)."""

    @abstractmethod
    def evaluate(self, unit: Floats, channel: Ints) -> Floats:
        """g as a fraction of the way between its bounds. The arguments broadcast."""

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The kernel or basis, as JSON."""


def sample(function: Callable[[Floats], Any], places: Floats, name: str) -> Floats:
    """A user's function at public places."""
    try:
        values = np.broadcast_to(np.asarray(function(places.copy()), np.float64), places.shape)
    except (TypeError, ValueError) as error:
        raise StreamLDPError(
            f"The {name}'s function must map an array to an array of numbers ({error}). "
            "Write it with numpy, or wrap it in numpy.vectorize."
        ) from error
    return _moderate(values, f"The {name}'s values")


def to_table(values: Floats) -> list[float]:
    """Seven decimals are beyond any estimate's precision, and keep the protocol small."""
    return values.round(7).ravel().tolist()


def numbers(stored: object, name: str, shortest: int, longest: int) -> Floats:
    """A list of numbers from a user or from untrusted JSON."""
    stored = stored.tolist() if isinstance(stored, np.ndarray) else stored
    stored = list(stored[: longest + 1]) if isinstance(stored, range) else stored
    listed = fields.sequence(stored, name, shortest, longest)
    # The usual case, and much faster on a table.
    if set(map(type, listed)) == {float} and np.isfinite(floats := np.array(listed)).all():
        return floats
    return np.array([fields.number(entry, f"{name}: each") for entry in listed])


def from_table(stored: object, name: str, length: int) -> Floats:
    return _moderate(numbers(stored, name, length, length), name)


def _moderate(values: Floats, name: str) -> Floats:
    if not (np.abs(values) <= LARGEST_VALUE).all():
        raise StreamLDPError(f"{name} must be finite and within ±{LARGEST_VALUE:,.0f}.")
    return values
