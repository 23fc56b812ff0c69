"""The distributions that the benchmark draws from, and which of them the estimator was tuned on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from benchmarks.accuracy.columns import column
from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain

_UNIT = (np.arange(8192) + 0.5) / 8192

# Stands for a device's dither: this many evenly spaced offsets within a step.
_OFFSETS = 256


@dataclass(frozen=True, eq=False)
class Population:
    """Rising values, their chances, and the domain that a user would declare for them."""

    values: Floats
    chances: Floats
    domain: Domain

    @cached_property
    def sent(self) -> tuple[Floats, Floats]:
        """What devices randomise, on the unit scale and after the dither, and its chances."""
        count = 1 if self.domain.resolution is None else _OFFSETS
        words = np.tile((np.arange(count) + 0.5) * 2**16 / count - 0.5, len(self.values))
        spread = self.domain.dither(np.repeat(self.values, count), lambda *_: words)
        return self.domain.to_unit(spread), np.repeat(self.chances, count) / count

    def quantile(self, level: float) -> float:
        value = self.values[np.cumsum(self.chances).searchsorted(level)]
        return float(np.clip(value, self.domain.low, self.domain.high))

    def share(self, start: float, end: float) -> float:
        return float(self.chances[(start <= self.values) & (self.values <= end)].sum())

    def mean(self) -> float:
        return float(np.clip(self.values, self.domain.low, self.domain.high) @ self.chances)

    def heaps(self) -> tuple[float, float]:
        """The commonest value inside the range, and the commonest other one from p80 up."""
        values, index = np.unique(self.values, return_inverse=True)
        inside = (self.domain.low < values) & (values < self.domain.high)
        chances = np.bincount(index, self.chances) * inside
        first = values[chances.argmax()]
        second = values[(chances * (values >= self.quantile(0.8)) * (values != first)).argmax()]
        return float(first), float(second)

    def with_mode(self, share: float, centre: float, deviation: float) -> Population:
        """With a second, normal mode."""
        offsets = np.linspace(-3, 3, 601)
        bell = np.exp(-(offsets**2) / 2)
        return self._mixed(share, centre + deviation * offsets, bell / bell.sum())

    def heaped(self, share: float, step: float) -> Population:
        """With this share of the values rounded to a step that is not declared."""
        return self._mixed(share, np.round(self.values / step) * step, self.chances)

    def grown(self, share: float, factor: float) -> Population:
        """With this share of the values multiplied by a whole number, or by inf for timeouts."""
        timeouts = np.full(len(self.values), 2 * self.domain.high - self.domain.low)
        values = timeouts if factor == np.inf else factor * self.values
        return self._mixed(share, values, self.chances)

    def _mixed(self, share: float, values: Floats, chances: Floats) -> Population:
        values = np.append(self.values, values)
        chances = np.append(self.chances * (1 - share), chances * share)
        order = values.argsort()
        return Population(values[order], chances[order], self.domain)


def _real(
    name: str, low: float, high: float, resolution: float | None = None, scale: str = "linear"
) -> Callable[[], Population]:
    def load() -> Population:
        values, counts = np.unique(column(name), return_counts=True)
        return Population(values, counts / counts.sum(), Domain(low, high, scale, resolution))

    return load


def _shape(density: Callable[[Floats], Floats]) -> Callable[[], Population]:
    return lambda: Population(1000 * _UNIT, density(_UNIT) / density(_UNIT).sum(), Domain(0, 1000))


def _ratings(*weights: float) -> Callable[[], Population]:
    steps, domain = np.arange(1.0, len(weights) + 1), Domain(1, len(weights), resolution=1)
    return lambda: Population(steps, np.divide(weights, sum(weights)), domain)


def _normal(u: Floats, mean: float, deviation: float) -> Floats:
    return np.exp(-0.5 * ((u - mean) / deviation) ** 2) / deviation


def _log_normal(median: float, sigma: float) -> Callable[[], Population]:
    return _shape(lambda u: _normal(np.log(u), np.log(median / 1000), sigma) / u)


_GROUPS: dict[str, dict[str, Callable[[], Population]]] = {
    "tuned skewed": {
        "basket": _real("basket", 0, 500),
        "item price": _real("item price", 0, 50),
        "discount": _real("discount", 0, 20),
        "air time": _real("air time", 0, 720, 1),
        "diamond price": _real("diamond price", 0, 25_000),
        "doctor visits": _real("doctor visits", 0, 80, 1),
        "family income": _real("family income", 0, 250),
        "log-normal": _log_normal(50, 0.7),
        "basket, log scale": _real("basket", 0.1, 10_000, scale="log"),
        "family income, range 10× too wide": _real("family income", 0, 2000),
        "weekly wage": _real("weekly wage", 0, 15_000),
        "weeks off work": _real("weeks off work", 0, 200),
        "medical cost": _real("medical cost", 0, 50_000),
        "air fare": _real("air fare", 0, 1000),
        "passengers": _real("passengers", 0, 10_000),
        "house price": _real("house price", 0, 2000),
        "delay": _real("delay", -100, 600, 1),
        "gift": _real("gift", 0, 250),
        "television hours": _real("television hours", 0, 24, 1),
        "air fare, range 10× too wide": _real("air fare", 0, 5000),
    },
    "tuned far mode": {
        "house price, 3% far out": lambda: _real("house price", 0, 2000)().with_mode(
            0.03, 1500, 80
        ),
        "air fare, 8% far out": lambda: _real("air fare", 0, 1000)().with_mode(0.08, 850, 40),
        "log-normal, 5% far out": lambda: _log_normal(100, 0.5)().with_mode(0.05, 800, 30),
        "basket, 2% far out": lambda: _real("basket", 0, 500)().with_mode(0.02, 350, 20),
    },
    "tuned heaps": {
        "round prices": lambda: _log_normal(150, 0.7)().heaped(0.4, 50),
        "weekly hours": _real("weekly hours", 0, 120),
        "cigarettes, no resolution": _real("cigarettes", 0, 100),
        "a comb": lambda: _log_normal(75, 0.6)().heaped(1, 12.5),
        "a constant": lambda: Population(np.array([371.3]), np.ones(1), Domain(0, 1000)),
        "30% zeros": lambda: _log_normal(150, 0.7)().with_mode(0.3, 0, 0),
    },
    "tuned log scale": {
        "latency": lambda: replace(_log_normal(150, 0.6)(), domain=Domain(10, 10_000, "log")),
        "diamond price, log scale": _real("diamond price", 100, 200_000, scale="log"),
        "weekly wage, log scale": _real("weekly wage", 10, 100_000, scale="log"),
    },
    "tuned shapes": {
        "beta": _shape(lambda u: u**4 * (1 - u)),
        "two normals": _shape(lambda u: _normal(u, 0.3, 0.06) + _normal(u, 0.7, 0.1)),
        "exponential": _shape(lambda u: np.exp(-5 * u)),
        "spike": _shape(lambda u: 0.85 * _normal(u, 0.45, 0.15) + 0.15 * _normal(u, 0.7, 0.012)),
        "box": _shape(lambda u: np.where((u > 0.23) & (u < 0.58), 1.0, 0.0)),
        "uniform": _shape(np.ones_like),
        "a fifth of the range": _shape(lambda u: np.where(u < 0.2, 1.0, 0.0)),
    },
    "tuned ratings": {
        "marriage rating": _real("marriage rating", 1, 5, 1),
        "five stars": _ratings(4, 3, 8, 22, 63),
        "ten points": _ratings(5, 2, 2, 3, 8, 7, 13, 21, 16, 23),
    },
    "skewed": {
        "hourly wage": _real("hourly wage", 0, 200),
        "monthly wage": _real("monthly wage", 0, 5000),
        "yearly earnings": _real("yearly earnings", 0, 200),
        "applicant's income": _real("applicant's income", 0, 1000),
        "income before arrest": _real("income before arrest", 0, 600),
        "net assets": _real("net assets", -200, 1000),
        "music spend": _real("music spend", 0, 1000),
        "sale price": _real("sale price", 0, 500_000),
        "homes sold": _real("homes sold", 0, 10_000),
        "pupils": _real("pupils", 0, 2000),
        "carats": _real("carats", 0, 6),
        "departure delay": _real("departure delay", -60, 600, 1),
        "cigarettes": _real("cigarettes", 0, 100, 1),
        "pupils, range 10× too wide": _real("pupils", 0, 15_000),
    },
    "log scale": {
        "applicant's income, log scale": _real("applicant's income", 5, 5000, scale="log"),
        "music spend, log scale": _real("music spend", 1, 1000, scale="log"),
        "homes sold, log scale": _real("homes sold", 1, 100_000, scale="log"),
    },
    "heaps": {
        "weeks worked": _real("weeks worked", 0, 60),
        "years of school": _real("years of school", 0, 25),
        "yearly hours": _real("yearly hours", 0, 6000),
        "loan": _real("loan", 0, 1000),
        "hourly wage, log scale": _real("hourly wage", 1, 200, scale="log"),
        "carats, log scale": _real("carats", 0.1, 10, scale="log"),
    },
    "far mode": {
        "pupils, 3% far out": lambda: _real("pupils", 0, 4000)().with_mode(0.03, 3000, 150),
        "carats, 8% far out": lambda: _real("carats", 0, 6)().with_mode(0.08, 5, 0.25),
    },
    "shapes": {
        # Marron and Wand's claw, on [-3, 3].
        "claw": _shape(
            lambda u: (
                5 * _normal(u, 0.5, 1 / 6)
                + sum(_normal(u, 0.5 + tooth / 12, 1 / 60) for tooth in range(-2, 3))
            )
        ),
        "stairs": _shape(
            lambda u: np.array([1.0, 3.0, 0.5, 2.0, 0.2])[np.digitize(u, [0.17, 0.36, 0.6, 0.83])]
        ),
        "Pareto": _shape(lambda u: (1 + u / 0.05) ** -2.5),
        "U shape": _shape(lambda u: ((u + 0.005) * (1.005 - u)) ** -0.5),
        "triangle": _shape(lambda u: np.interp(u, [0.1, 0.3, 0.9], [0, 1, 0])),
        "peak at the top": _shape(lambda u: 3 * _normal(u, 0.55, 0.2) + 2 * _normal(u, 1, 0.02)),
    },
    "ratings": {
        "looks": _real("looks", 1, 5, 1),
        "diamond cut": _real("diamond cut", 1, 5, 1),
        "children": _real("children", 2, 11, 1),
        "ten even points": _ratings(9, 12, 8, 11, 14, 7, 10, 12, 6, 11),
    },
}

GROUPS = {group: tuple(members) for group, members in _GROUPS.items()}


@cache
def population(name: str, incident: tuple[float, float] | None = None) -> Population:
    if incident:
        return population(name, None).grown(*incident)
    return next(members[name] for members in _GROUPS.values() if name in members)()
