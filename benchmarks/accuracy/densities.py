"""The true distributions that the benchmark draws from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
import pyarrow.csv

from streamldp._core.arrays import Floats

BINS = 8192
EDGES = np.linspace(0, 1, BINS + 1)
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2

SMOOTH = ("beta", "two normals", "log-normal", "exponential")
MAIN = (*SMOOTH, "claw", "spike", "air_time", "arr_delay")
HELD_OUT = ("steps", "box", "Pareto", "mass at the top", "U shape", "triangle", "uniform", "comb")


@dataclass(frozen=True, eq=False)
class Truth:
    """A distribution on the unit scale, constant within each of BINS bins."""

    masses: Floats
    range: tuple[float, float] = (0.0, 1.0)
    resolution: float | None = None
    below: float = 0.0
    above: float = 0.0

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Unrounded values on the unit scale, in no random order."""
        counts = rng.multinomial(n, [self.below, *self.masses, self.above])
        return (np.repeat(np.arange(-1, BINS + 1), counts) + rng.random(n)) / BINS

    def observe(self, unit: Floats) -> Floats:
        """The values as a user would hold them."""
        low, high = self.range
        values = low + unit * (high - low)
        if self.resolution is None:
            return values
        return np.round(values / self.resolution) * self.resolution

    def with_outside(self, below: float, above: float) -> Truth:
        return Truth(self.masses * (1 - below - above), self.range, None, below, above)


def normal(u: Floats, mean: float, deviation: float) -> Floats:
    return np.exp(-0.5 * ((u - mean) / deviation) ** 2) / deviation


_SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "beta": lambda u: u**4 * (1 - u),
    "two normals": lambda u: normal(u, 0.3, 0.06) + normal(u, 0.7, 0.1),
    "log-normal": lambda u: normal(np.log(u), np.log(0.2), 0.6) / u,
    "exponential": lambda u: np.exp(-5 * u),
    # Marron and Wand's claw, on [-3, 3].
    "claw": lambda u: (
        5 * normal(u, 0.5, 1 / 6)
        + sum(normal(u, 0.5 + tooth / 12, 1 / 60) for tooth in range(-2, 3))
    ),
    "spike": lambda u: 0.85 * normal(u, 0.45, 0.15) + 0.15 * normal(u, 0.7, 0.012),
    "steps": lambda u: np.array([1.0, 3.0, 0.5, 2.0, 0.2])[np.digitize(u, [0.17, 0.36, 0.6, 0.83])],
    "box": lambda u: np.where((u > 0.23) & (u < 0.58), 1.0, 0.0),
    "Pareto": lambda u: (1 + u / 0.05) ** -2.5,
    "mass at the top": lambda u: 0.75 * normal(u, 0.55, 0.2) + 0.5 * normal(u, 1, 0.02),
    "U shape": lambda u: ((u + 0.005) * (1.005 - u)) ** -0.5,
    "triangle": lambda u: np.interp(u, [0.1, 0.3, 0.9], [0, 1, 0]),
    "uniform": np.ones_like,
    # Marron and Wand's smooth comb, on [-3, 3.2].
    "comb": lambda u: sum(
        (normal(6.2 * u - 3, (65 - 96 / 2**i) / 21, 32 / 63 / 2**i) / 2**i for i in range(6)), 0 * u
    ),
}
_FLIGHT_RANGES = {"air_time": (0.0, 720.0), "arr_delay": (-100.0, 300.0)}


@cache
def truth(name: str) -> Truth:
    if name in _FLIGHT_RANGES:
        return _flights(name, *_FLIGHT_RANGES[name])
    heights = _SHAPES[name](CENTRES)
    return Truth(heights / heights.sum())


def _flights(column: str, low: float, high: float) -> Truth:
    """The flights in the range, each whole minute spread evenly over its minute."""
    table = pyarrow.csv.read_csv(str(files("streamldp") / "_data" / "flights.csv.gz"))
    minutes = np.arange(low + 0.5, high)
    counts, _ = np.histogram(table[column].drop_null().to_numpy(), minutes)
    cdf = np.interp(low + EDGES * (high - low), minutes, np.cumsum([0, *counts]) / counts.sum())
    return Truth(np.diff(cdf), (low, high), 1.0)
