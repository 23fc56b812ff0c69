"""The other methods' scores for a setting. They do not change, so they are kept in .cache/."""

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import scores, square_wave
from benchmarks.accuracy.populations import Population
from benchmarks.accuracy.product import query_for
from benchmarks.accuracy.scores import BINS, FLOOR, QUANTILES, Scores
from benchmarks.accuracy.settings import Setting, geometric_mean
from streamldp._core.arrays import Floats, Ints

_CACHE = Path(__file__).parents[2] / ".cache" / "accuracy"

_BINS = tuple(2**power for power in range(2, 11))


def _cached(method: Callable[..., Scores]) -> Callable[..., Scores]:
    @wraps(method)
    def cached(setting: Setting, *tuning: Any) -> Scores:
        population = setting.population
        facts = (setting, tuning, population.domain, query_for(setting), scores.truths(population))
        name = hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
        path = _CACHE / method.__name__ / f"{name}.json"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(method(setting, *tuning)))
        return json.loads(path.read_text())

    return cached


def tuned(
    method: Callable[[Setting, int], Scores], settings: Sequence[Setting], error: str
) -> dict[Setting, Scores]:
    """For each α and n, with the number of bins that makes this error least over the settings."""
    found = {}
    for pair in {each[1:3] for each in settings}:
        group = [each for each in settings if each[1:3] == pair]

        def loss(index: int, group: list[Setting] = group) -> float:
            return geometric_mean(method(each, _BINS[index])[error] + FLOOR for each in group)

        best = _BINS.index(128)
        for step in (1, -1):
            while 0 <= best + step < len(_BINS) and loss(best + step) < loss(best):
                best += step
        found.update({each: method(each, _BINS[best]) for each in group})
    return found


@_cached
def square_wave_ems(setting: Setting, bins: int) -> Scores:
    return _of_histograms(setting.population, square_wave_masses(setting, bins))


def square_wave_masses(setting: Setting, bins: int) -> Floats:
    law = square_wave.report_law(*_clamped(setting.population), setting.alpha, bins)
    counts = setting.generator().multinomial(setting.n, law, setting.runs)
    return square_wave.estimate(counts.astype(np.float64), setting.alpha)


@_cached
def oue_histogram(setting: Setting, bins: int) -> Scores:
    unit, chances = _clamped(setting.population)
    rng, law = setting.generator(), np.histogram(unit, bins, (0, 1), weights=chances)[0]
    true = rng.multinomial(setting.n, law / law.sum(), setting.runs)
    return _of_histograms(setting.population, _oue(true, setting.alpha, rng))


def piecewise(setting: Setting) -> Scores:
    """The mean alone (Wang et al., ICDE 2019), from its variance, as a normal mean of n reports."""
    population, root = setting.population, math.exp(setting.alpha / 2)
    domain = population.domain
    t = 2 * np.clip((population.values - domain.low) / (domain.high - domain.low), 0, 1) - 1
    mean, square = population.chances @ t, population.chances @ t**2
    variance = square / (root - 1) + (root + 3) / (3 * (root - 1) ** 2) + square - mean**2
    draws = setting.generator().normal(mean, math.sqrt(variance / setting.n), 10_000)
    return {"mean error": float(np.abs(np.clip(draws, -1, 1) - mean).mean() / 2)}


def categorical(setting: Setting) -> Scores:
    """The better of k-ary randomised response and OUE, each made a distribution."""
    rng, runs, odds = setting.generator(), 1000, math.exp(setting.alpha)
    shares = scores.true_steps(setting.population)
    shares /= shares.sum()
    truthful = (odds - 1) / (odds - 1 + len(shares))
    lies = (1 - truthful) / len(shares)
    answers = rng.multinomial(setting.n, truthful * shares + lies, runs) / setting.n
    found = (
        _nearest_distributions((answers - lies) / truthful),
        _oue(rng.multinomial(setting.n, shares, runs), setting.alpha, rng),
    )
    return {"steps error": min(scores.steps_error(setting.population, each) for each in found)}


def _oue(true: Ints, alpha: float, rng: np.random.Generator) -> Floats:
    """Optimised unary encoding (Wang et al., 2017): two binomial draws sum each bin's bits."""
    n, false_one = true[0].sum(), 1 / (math.exp(alpha) + 1)
    ones = rng.binomial(true, 0.5) + rng.binomial(n - true, false_one)
    return _nearest_distributions((ones / n - false_one) / (0.5 - false_one))


def _nearest_distributions(rows: Floats) -> Floats:
    """The Euclidean projection, which Li et al. call Norm-Sub."""
    excesses = (np.sort(rows)[:, ::-1].cumsum(axis=1) - 1) / np.arange(1, rows.shape[1] + 1)
    return np.maximum(rows - excesses.max(axis=1, keepdims=True), 0)


def _clamped(population: Population) -> tuple[Floats, Floats]:
    unit, chances = population.sent
    return np.clip(unit, 0, 1), chances


def _of_histograms(population: Population, masses: Floats) -> Scores:
    """Under a resolution they get the same care as ours: quantiles are steps."""
    domain, edges = population.domain, np.linspace(0, 1, masses.shape[1] + 1)
    step = domain.resolution or 0
    ends = domain.to_unit(np.add(scores.asked_shares(population), [-step / 2, step / 2]))
    values, heights = [], []
    for row in masses:
        cdf = np.concatenate([[0], row.cumsum()])
        quantiles = domain.from_unit(np.interp(list(QUANTILES.values()), cdf, edges))
        mean = row @ domain.from_unit((edges[1:] + edges[:-1]) / 2)
        shares = np.diff(np.interp(ends, edges, cdf))[:, 0]
        values.append([*(np.round(quantiles / step) * step if step else quantiles), mean, *shares])
        heights.append(np.diff(np.interp(np.linspace(0, 1, BINS + 1), edges, cdf)) * BINS)
    return scores.errors(population, np.array(values), np.array(heights))
