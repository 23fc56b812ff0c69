"""Steady values, and what goes wrong with them. docs/benchmarks.md credits the real columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from benchmarks.accuracy.columns import column
from streamldp._core.arrays import Floats


@dataclass(frozen=True)
class Column:
    name: str
    range: tuple[float, float]
    scale: str = "linear"
    resolution: float | None = None
    load: Callable[[str], Floats] = column

    @cached_property
    def values(self) -> Floats:
        return self.load(self.name)


@dataclass(frozen=True)
class Incident:
    """A `part` of the values is multiplied by `factor`, or else lands beyond the range."""

    name: str
    part: float
    factor: float | None
    keys: int = 1
    """It reaches the first of this many like keys."""

    def applied(self, values: Floats, source: Column, rng: Generator) -> Floats:
        changed = 2 * source.range[1] if self.factor is None else self.factor * values
        if source.resolution:
            changed = np.round(changed / source.resolution) * source.resolution
        return np.where(rng.random(len(values)) < self.part, changed, values)


def _latencies(name: str) -> Floats:
    return np.random.default_rng(0).lognormal(5, 0.6, 200_000)


README_COLUMN = Column("log-normal latency", (10, 10_000), "log", load=_latencies)
README_INCIDENT = Incident("3% grow 10×", 0.03, 10)

INCIDENTS = (
    Incident("1% grow 30×", 0.01, 30),
    README_INCIDENT,
    Incident("15% grow 3×", 0.15, 3),
    Incident("2% time out", 0.02, None),
    Incident("10% time out", 0.1, None),
    Incident("all fall by a quarter", 1, 0.75),
    Incident("10% fall to a tenth", 0.1, 0.1),
    Incident("5% grow 10× in one key of 50", 0.05, 10, keys=50),
)

TUNING = (
    README_COLUMN,
    Column("basket", (0, 500)),
    Column("air time", (0, 1500), resolution=1),
    Column("diamond price", (100, 200_000), "log"),
    Column("item price", (0, 50)),
    Column("weekly wage", (10, 100_000), "log"),
    Column("doctor visits", (0, 60), resolution=1),
)

HELD_OUT = (
    Column("hourly wage", (0, 200)),
    Column("applicant's income", (5, 5000), "log"),
    Column("music spend", (0, 1000)),
    Column("sale price", (10_000, 3_000_000), "log"),
    Column("homes sold", (1, 100_000), "log"),
    Column("pupils", (0, 5000)),
    Column("carats", (0, 10)),
    Column("departure delay", (-60, 600), resolution=1),
)
