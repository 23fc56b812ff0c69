"""How far estimates are from the truth, and how well their intervals hold it."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

from benchmarks.accuracy.populations import Population
from streamldp._core.arrays import Floats

QUANTILES = {"p5": 0.05, "p25": 0.25, "median": 0.5, "p95": 0.95, "p99": 0.99}
SHARES = ("low share", "middle share", "tail share")
MEASURES = (*QUANTILES, "mean", *SHARES)

# The curve's error is the integrated squared error of its average over each of these bins.
BINS = 128

# An interval that misses by less than this share of the range is a matter of rounding.
ROUNDING = 1e-6

# Added to both sides of a ratio, since a quantile of whole numbers is often exactly right.
FLOOR = 1e-4

Scores = dict[str, float]
"""By "median error", "median coverage" and so on, as a share of the range where that applies."""


@cache
def asked_shares(population: Population) -> tuple[tuple[float, float], ...]:
    """SHARES, with round ends as a user would give them. Real values heap just there."""
    domain = population.domain

    def near(level: float) -> float:
        value = population.quantile(level)
        digits = 1 if f"{abs(value):e}"[0] in "12" else 0
        tidy = float(f"{value:.{digits}e}")
        if digits and domain.resolution is None:
            step = 5 * 10 ** np.floor(np.log10(abs(tidy)) - 1)
            tidy = float(f"{round(value / step) * step:.2g}")
        return float(np.clip(tidy, domain.low, domain.high))

    return (domain.low, near(0.55)), (near(0.3), near(0.8)), (near(0.9), domain.high)


@cache
def truths(population: Population) -> Floats:
    """Of MEASURES."""
    quantiles = map(population.quantile, QUANTILES.values())
    shares = (population.share(*ends) for ends in asked_shares(population))
    return np.array([*quantiles, population.mean(), *shares])


@cache
def true_heights(population: Population) -> Floats:
    unit, chances = population.sent
    return np.histogram(unit, BINS, (0, 1), weights=chances)[0] * BINS


def errors(population: Population, values: Floats, heights: Floats) -> Scores:
    """From each run's MEASURES, and its density on the unit scale in each of BINS."""
    misses = (values - truths(population)) / _units(population)
    return {
        **_named("error", np.abs(misses)),
        **_named("bias", misses),
        "curve error": float(np.mean((heights - true_heights(population)) ** 2)),
    }


def of_records(population: Population, records: Sequence[Any]) -> Scores:
    """Of records with the default points, QUANTILES and `asked_shares`."""
    entries = [[*each["quantiles"], each["mean"], *each["shares"]] for each in records]
    value, lower, upper = fields(entries, "value", "lower", "upper")
    t, *band = fields([each["points"] for each in records], "t", "density", "lower", "upper")
    on_unit_scale = np.array(band) / population.domain.slope(t)
    heights, least, most = (
        on_unit_scale[..., :-2:2] + 2 * on_unit_scale[..., 1::2] + on_unit_scale[..., 2::2]
    ) / 4
    true, units, curve = truths(population), _units(population), true_heights(population)
    missed = np.maximum(np.maximum(lower - true, true - upper), 0) / units
    warned = [{warning["code"] for warning in each["warnings"]} for each in records]
    return {
        **errors(population, value, heights),
        **_named("coverage", missed <= ROUNDING),
        **_named("vague", np.array([[e.get("mark") == "vague" for e in row] for row in entries])),
        "curve coverage": float(np.mean((least - ROUNDING <= curve) & (curve <= most + ROUNDING))),
        **{
            code: float(np.mean([code in codes for codes in warned]))
            for code in ("little_information", "spike", "outside_range")
        },
    }


def true_steps(population: Population) -> Floats:
    """The share of each step. Values beyond the range are left out."""
    domain = population.domain
    steps = np.arange(domain.low, domain.high + 0.5, domain.resolution)
    return np.array([population.share(step, step) for step in steps])


def steps_error(population: Population, shares: Floats) -> float:
    """The root mean square over runs and steps."""
    return float(np.sqrt(np.mean((shares - true_steps(population)) ** 2)))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)


def fields(rows: Sequence[Sequence[Any]], *names: str) -> Floats:
    return np.array([[[entry[name] for entry in row] for row in rows] for name in names])


def _units(population: Population) -> Floats:
    return np.where(np.isin(MEASURES, SHARES), 1, population.domain.high - population.domain.low)


def _named(kind: str, by_run: np.ndarray) -> Scores:
    means = by_run.mean(axis=0).tolist()
    return {f"{name} {kind}": mean for name, mean in zip(MEASURES, means, strict=True)}
