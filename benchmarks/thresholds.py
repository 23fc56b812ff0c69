"""What two thresholds gain and cost, on real columns that the estimator was not tuned on.

Each figure is over that of the general protocol, as a geometric mean over the columns and sizes.
The limit is plain randomised response, with every report spent on the one threshold.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy import product, scores
from benchmarks.accuracy.populations import GROUPS
from benchmarks.accuracy.settings import Setting, geometric_mean
from streamldp import Protocol
from streamldp._core.arrays import Floats

ALPHAS = (1.0, 2.0, 4.0)
SIZES = (1_000, 10_000, 100_000)
RUNS = 30

ROUND = (*GROUPS["skewed"][:-1], *GROUPS["log scale"])

# Added to squared errors, as shares of the range: a median on a heap is often exactly right.
FLOOR = scores.FLOOR**2

RATIOS = ("shares", "lower share", "upper share", "the limit", "width", "median", "p95", "mean")


def measured(
    setting: Setting, limits: Sequence[float], aimed: bool
) -> tuple[Floats, Floats, Floats]:
    """The squared errors of both shares, the median, p95 and mean; then the shares' intervals."""
    population, domain = setting.population, setting.population.domain
    protocol = Protocol.cells(**setting.arguments(), thresholds=limits if aimed else ())
    ends = tuple((-math.inf, limit) for limit in limits)
    records = product.records(setting, protocol, quantiles=(0.5, 0.95), shares=ends, points=0)
    figures = [[*each["shares"], *each["quantiles"], each["mean"]] for each in records]
    value, lower, upper = scores.fields(figures, "value", "lower", "upper")
    shares = [population.share(*each) for each in ends]
    truths = [*shares, *map(population.quantile, (0.5, 0.95)), population.mean()]
    errors = (value - truths) / np.repeat([1, domain.high - domain.low], [2, 3])
    lower, upper = lower[:, :2], upper[:, :2]
    held = (lower <= shares) & (shares <= upper)
    return (errors**2).mean(axis=0) + FLOOR, (upper - lower).mean(axis=0), held


def randomised_response(setting: Setting, limit: float) -> float:
    """The squared error of one share by Warner's method, cut to [0, 1]."""
    share, lie = setting.population.share(-math.inf, limit), 1 / (math.exp(setting.alpha) + 1)
    yes = setting.generator().binomial(setting.n, lie + (1 - 2 * lie) * share, 10_000)
    return float(np.mean((np.clip((yes / setting.n - lie) / (1 - 2 * lie), 0, 1) - share) ** 2))


def compare(title: str, limits: dict[str, Sequence[float]]) -> None:
    groups = defaultdict(list)
    for alpha, n, name in itertools.product(ALPHAS, SIZES, limits):
        setting = Setting(name, alpha, n, RUNS)
        general, general_widths, _ = measured(setting, limits[name], aimed=False)
        errors, widths, held = measured(setting, limits[name], aimed=True)
        best = [randomised_response(setting, limit) for limit in limits[name]]
        ratios = errors / general
        both = map(geometric_mean, (ratios[:2], best / general[:2], widths / general_widths))
        shares, limit, width = both
        for label in (f"α = {alpha:g}", f"n = {n:,}", name):
            groups[label].append([shares, *ratios[:2], limit, width, *ratios[2:], held.mean()])
    rows = []
    for label in sorted(groups, key=lambda label: (label in limits, label[0] != "α")):
        *columns, coverage = np.transpose(groups[label])
        means = (f"{geometric_mean(each):.2f}" for each in columns)
        rows.append([label, *means, f"{coverage.mean():.1%}"])
    scores.table(title, ["", *RATIOS, "coverage"], rows)


def main() -> None:
    populations = {name: Setting(name, 1, 1).population for name in (*ROUND, *GROUPS["heaps"])}
    asked = {name: scores.asked_shares(populations[name]) for name in ROUND}
    compare(
        "Thresholds at round numbers near p55 and p90",
        {name: (low[1], tail[0]) for name, (low, _, tail) in asked.items()},
    )
    compare(
        "Thresholds on the largest heap, and on the largest from p80 up",
        {name: sorted(populations[name].heaps()) for name in GROUPS["heaps"]},
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
