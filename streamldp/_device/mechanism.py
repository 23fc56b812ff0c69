"""What every mechanism provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from streamldp._core.arrays import Floats, Ints, Mask
from streamldp._device.domain import Domain
from streamldp._device.entropy import Entropy


class Mechanism(ABC):
    """An immutable α-private channel from the unit scale to rows of integers, and their sums."""

    name: ClassVar[str]

    @property
    @abstractmethod
    def width(self) -> int:
        """Integers in one report."""

    @property
    @abstractmethod
    def size(self) -> int:
        """Integers in one summary."""

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """Everything but α that fixes the channel, as JSON."""

    @classmethod
    @abstractmethod
    def from_parameters(cls, alpha: float, parameters: Mapping[str, Any]) -> Mechanism:
        """Rebuild from untrusted JSON, refusing anything that would lose more than α."""

    def reports(self, values: Floats, domain: Domain, entropy: Entropy) -> Ints:
        """One report, a row of `width` integers, for each value in the user's units."""
        return self.randomise(domain.to_unit(domain.dither(values, entropy)), entropy)

    @abstractmethod
    def randomise(self, unit: Floats, entropy: Entropy) -> Ints:
        """The step of `reports` that starts from the unit scale: anywhere on it, ±inf too."""

    @abstractmethod
    def faults(self, reports: Ints) -> dict[str, Mask]:
        """By reason, the int64 rows that no honest device can send. No row has two reasons."""

    @abstractmethod
    def terms(self, reports: Ints) -> tuple[Ints, Ints | None]:
        """Where in the summary each report adds, and how much (None for 1), both (rows, terms)."""

    @abstractmethod
    def count(self, sums: Ints) -> int:
        """The number of reports in a summary's `size` sums."""
