"""How often one window's intervals hold the truth in an incident, and on heaps of equal values."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from benchmarks.accuracy import product, scores
from benchmarks.accuracy.populations import GROUPS
from benchmarks.accuracy.settings import Setting
from streamldp._core.arrays import Mask
from streamldp._device.protocol import Protocol

ALPHAS = (1.0, 2.0, 4.0)
SIZES = (300, 3_000, 20_000, 100_000)

# The share of the values that grow, and by what factor. With inf they time out beyond the range.
INCIDENTS = ((0.01, 30), (0.03, 10), (0.15, 3), (0.1, 20), (0.02, np.inf), (0.1, np.inf))
COLUMNS = ("hourly wage", "pupils", "departure delay", *GROUPS["log scale"])

# The least of many noisy figures is too low, so the worst cases are run again, afresh.
WORST_CASES, FRESH_RUNS = 8, 150

Held = dict[str, Mask]
"""By figure, whether each run's interval held the truth."""


def incidents() -> None:
    cases = itertools.product(ALPHAS, SIZES, COLUMNS, INCIDENTS)
    settings = [Setting(name, alpha, n, 16, incident) for alpha, n, name, incident in cases]
    _report("Incidents", settings, _in_incident)


def heaps() -> None:
    cases = itertools.product(ALPHAS, SIZES, GROUPS["heaps"])
    _report("Heaps", [Setting(name, alpha, n, 30) for alpha, n, name in cases], _on_heaps)


def _in_incident(setting: Setting) -> Held:
    limit, _ = scores.asked_shares(setting._replace(incident=None).population)[-1]
    levels = {"median": 0.5, "p95": 0.95, "p99": 0.99}
    return _held(setting, levels, {"tail share": (limit, np.inf)}, limit)


def _on_heaps(setting: Setting) -> Held:
    population = setting.population
    first, second = population.heaps()
    # A smooth curve is furthest off for a level that only just lies in the heap.
    edge = population.share(-np.inf, first) - 0.15 * population.share(first, first)
    shares = {
        "≤ heap": (-np.inf, first),
        "≥ heap": (first, np.inf),
        "= heap": (first, first),
        "≥ tail heap": (second, np.inf),
    }
    return _held(setting, {"median": 0.5, "p95": 0.95, "quantile in heap": edge}, shares, second)


def _held(
    setting: Setting, levels: dict[str, float], shares: dict[str, tuple[float, float]], at: float
) -> Held:
    population, domain = setting.population, setting.population.domain
    protocol = Protocol.cells(**setting.arguments())
    records = product.records(
        setting, protocol, quantiles=tuple(levels.values()), shares=tuple(shares.values()), at=(at,)
    )
    truths = {
        **{name: population.quantile(level) for name, level in levels.items()},
        "mean": population.mean(),
        **{name: population.share(*ends) for name, ends in shares.items()},
        "below": 1 - population.share(domain.low, np.inf),
        "above": 1 - population.share(-np.inf, domain.high),
        "cdf": population.share(-np.inf, at),
    }

    def bounds(record: Any) -> list[tuple[float, float]]:
        figures = *record["quantiles"], record["mean"], *record["shares"]
        found = [(e["lower"], e["upper"]) for e in (*figures, record["below"], record["above"])]
        return found + [(point["cdf_lower"], point["cdf_upper"]) for point in record["points"]]

    lower, upper = np.transpose([bounds(record) for record in records])
    true = np.array([*truths.values()])[:, np.newaxis]
    # Records keep six digits.
    slack = 10 * scores.ROUNDING * np.maximum(np.abs(true), 0.1)
    return dict(zip(truths, (lower - slack <= true) & (true <= upper + slack), strict=True))


def _report(title: str, settings: Sequence[Setting], measure: Callable[[Setting], Held]) -> None:
    found = {setting: measure(setting) for setting in settings}
    figures = list(found[settings[0]])
    groups = defaultdict(list)
    for label in ("all", "{incident}", "{name}", "α = {alpha:g}, n = {n:,}"):
        for setting in settings:
            groups[label.format(**setting._asdict())].append(found[setting])
    groups.pop("None", None)
    scores.table(
        f"{title}: coverage in {len(settings)} cases",
        ["", *figures],
        (
            [label, *(f"{np.mean([each[name] for each in among]):.1%}" for name in figures)]
            for label, among in groups.items()
        ),
    )
    rows = []
    for setting in sorted(found, key=lambda s: min(map(np.mean, found[s].values())))[:WORST_CASES]:
        again = measure(setting._replace(runs=setting.runs + FRESH_RUNS))
        share, name = min((held[setting.runs :].mean(), name) for name, held in again.items())
        rows.append([*map(str, (*setting[:3], setting.incident or "")), name, f"{share:.0%}"])
    header = ["", "α", "n", "incident", "figure", "coverage"]
    scores.table(f"{title}: the worst cases, in {FRESH_RUNS} fresh runs", header, rows)
