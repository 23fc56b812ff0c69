"""The grid of experiments, and tables of counts drawn from each one's exact law."""

import itertools
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy.populations import Population, population
from streamldp._core.arrays import Floats, Ints
from streamldp._device.cells import TOTAL_WEIGHT, TURN, Cells
from streamldp._device.protocol import Protocol, mechanism_of

ALPHAS = (0.5, 1.0, 2.0, 4.0)
SIZES = (300, 3_000, 30_000, 1_000_000)
RUNS = 20


class Setting(NamedTuple):
    name: str
    alpha: float
    n: int
    runs: int = RUNS
    incident: tuple[float, float] | None = None
    """The share of the values that grow, and by what factor."""

    @property
    def population(self) -> Population:
        return population(self.name, self.incident)

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(zlib.crc32(repr((*self[:3], *(self.incident or ()))).encode()))

    def arguments(self) -> dict[str, Any]:
        """For `Protocol.cells`."""
        domain = self.population.domain
        return {
            "alpha": self.alpha,
            "range": (domain.low, domain.high),
            "scale": domain.scale,
            "resolution": domain.resolution,
            "expected_n": self.n,
        }

    def tables(self, protocol: Protocol) -> list[Ints]:
        """Each run's counts of reports."""
        cells = mechanism_of(protocol)
        assert isinstance(cells, Cells)
        law = report_law(cells, *self.population.sent)
        if response := cells.threshold_response:
            below = [self.population.share(-np.inf, each) for each in response.thresholds]
            true = np.diff([0, *below, 1])
            answers = response.truthful * true + (1 - response.truthful) / response.size
            law = np.append((1 - response.share) * law, response.share * answers)
        return list(self.generator().multinomial(self.n, law, self.runs))


def grid(
    names: Sequence[str],
    alphas: Sequence[float] = ALPHAS,
    sizes: Sequence[int] = SIZES,
    runs: int = RUNS,
) -> list[Setting]:
    """In an order that keeps the uses of one channel together."""
    return [Setting(name, a, n, runs) for a, n, name in itertools.product(alphas, sizes, names)]


def report_law(cells: Cells, unit: Floats, chances: Floats) -> Floats:
    """The chance of each of the circle's reports, from the sampler and not from `Channel`."""
    inside = (np.clip(unit, 0, 1) * cells.span).astype(np.int64)
    places = np.select([unit < 0, unit > 1], cells.outside, inside)
    truthful = cells.threshold / TURN
    law: list[Any] = []
    for level, weight in enumerate(cells.weights, 1):
        positions = places * level % TURN * cells.positions // TURN
        true = np.bincount(positions, chances, cells.positions)
        in_cell = sum(np.roll(true, shift) for shift in range(cells.arc)) / cells.arc
        law.append((truthful * in_cell + (1 - truthful) / cells.positions) * weight / TOTAL_WEIGHT)
    return np.ravel(law) / np.sum(law)


def geometric_mean(numbers: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(numbers)))))
