"""Reproduce the paper's claims with the real sampler, and draw docs/images/paper.png.

The rates use the method to the letter. The adaptive rule uses the defaults, on densities that
played no part in choosing them.
"""

import itertools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from benchmarks.calibrate import CELLS, channel_laws
from streamldp import theory
from streamldp._core.arrays import Floats
from streamldp._device.laplace.mechanism import Laplace, Moments
from streamldp._device.protocol import Protocol, mechanism_of, randomise
from streamldp._estimate import lepski
from streamldp._estimate.laplace import adaptive
from streamldp._sums.summary import summary_of_reports, total_of

PLOT = Path("docs/images/paper.png")
BATCH = 2**16
RATE_RUNS = 200
ADAPTIVE_RUNS = 50
POINTS = (0.1, 0.3, 0.5, 0.7, 0.9)
FAMILIES: dict[str, dict[str, Any]] = {
    "kernel": {"kernel": "epanechnikov"},
    "projection": {"basis": "cosine"},
}

rng = np.random.default_rng(2)


class Law(NamedTuple):
    draw: Callable[[int], Floats]
    density: Callable[[Any], Any]


def normals(weights: list[float], means: list[float], widths: list[float]) -> Law:
    def draw(n: int) -> Floats:
        part = rng.choice(len(weights), n, p=weights)
        return np.take(means, part) + np.take(widths, part) * rng.standard_normal(n)

    return Law(draw, lambda x: stats.norm.pdf(np.asarray(x)[..., None], means, widths) @ weights)


# At 0.5 the bias of both estimators is of order h^β, or d^-β, and no smaller.
KNOWN_SMOOTHNESS = {
    1: Law(lambda n: rng.triangular(0, 0.5, 1, n), stats.triang(0.5).pdf),
    2: Law(lambda n: 0.5 + np.sin(np.arcsin(rng.uniform(-1, 1, n)) / 3), stats.beta(2, 2).pdf),
}
UNSEEN = {
    "two normals": normals([0.6, 0.4], [0.3, 0.7], [0.08, 0.05]),
    "claw": normals([0.5, *[0.1] * 5], [0.5, 0.3, 0.4, 0.5, 0.6, 0.7], [0.2, *[0.02] * 5]),
    "log-normal": Law(
        lambda n: rng.lognormal(-1.4, 0.6, n), stats.lognorm(0.6, 0, np.exp(-1.4)).pdf
    ),
    "exponential": Law(lambda n: rng.exponential(0.25, n), stats.expon(0, 0.25).pdf),
    "peak": Law(lambda n: rng.laplace(0.5, 0.12, n), stats.laplace(0.5, 0.12).pdf),
}


def collect(protocol: Protocol, law: Law, n: int, runs: int) -> tuple[Laplace, Moments]:
    """The sums of `runs` windows of n reports each."""
    mechanism = mechanism_of(protocol)
    assert isinstance(mechanism, Laplace)
    windows = []
    for _ in range(runs):
        reports = (randomise(protocol, law.draw(min(BATCH, n - i))) for i in range(0, n, BATCH))
        total = total_of(protocol, (summary_of_reports(protocol, r) for r in reports))
        windows.append(mechanism.moments(total.sums))
    return mechanism, Moments(*map(np.stack, zip(*windows, strict=True)))


def rates(axes: Axes) -> None:
    print("estimator   β  slope  paper's")
    sizes = [(alpha, round(10**power / alpha**2)) for alpha, power in zip(
        (0.25, 0.5, 1, 0.5, 1, 1, 1), np.arange(3, 6.1, 0.5), strict=True
    )]  # fmt: skip
    information = np.array([alpha**2 * n for alpha, n in sizes])
    for (name, family), (beta, law) in itertools.product(
        FAMILIES.items(), KNOWN_SMOOTHNESS.items()
    ):
        optimal = theory.optimal_bandwidth if name == "kernel" else theory.optimal_dimension
        errors = []
        for alpha, n in sizes:
            tuning = optimal(n=n, alpha=alpha, smoothness=beta)
            protocol = Protocol.laplace(
                alpha=alpha, range=(0, 1), at=[0.5], tunings=[tuning], paper=True, **family
            )
            _, moments = collect(protocol, law, n, RATE_RUNS)
            errors.append(np.mean((moments.sum_z / n - law.density(0.5)) ** 2))
        slope, claimed = np.polyfit(np.log(information), np.log(errors), 1)[0], -beta / (beta + 1)
        print(f"{name:<11} {beta} {slope:6.2f} {claimed:8.2f}")
        (dots,) = axes.loglog(information, errors, "o", label=f"{name}, β = {beta}: {slope:.2f}")
        line = information**claimed
        axes.loglog(information, line * stats.gmean(errors / line), color=dots.get_color(), lw=1)
    axes.set(xlabel="α²n", ylabel="mean squared error", title="Lines have slope −2β/(2β+2)")
    axes.legend(frameon=False)


def compare(protocol: Protocol, law: Law, n: int) -> dict[str, Floats]:
    """Per point: mean squared errors, and how often the interval covers."""
    mechanism, moments = collect(protocol, law, n, ADAPTIVE_RUNS)
    truth = law.density(np.array(POINTS))
    fitted = adaptive.fit(mechanism, moments)
    timid = adaptive.fit(mechanism, moments, (lepski.PAPER_C1, lepski.PAPER_C2))
    lower, upper = adaptive.interval(mechanism, moments, fitted)
    mean, variance = channel_laws(mechanism, law.density(CELLS))
    smoothed = fitted.chosen(np.broadcast_to(mean, fitted.estimates.shape)).clip(0)
    squared_bias = (mean - truth[:, np.newaxis]) ** 2
    return {
        "adaptive": ((fitted.chosen(fitted.estimates) - truth) ** 2).mean(axis=0),
        "paper's constants": ((timid.chosen(timid.estimates) - truth) ** 2).mean(axis=0),
        "widest": (timid.choice.chosen == 0).mean(axis=0),
        "best": (squared_bias + variance * mechanism.channels / n).min(axis=-1),
        "best alone": (squared_bias + variance * len(POINTS) / n).min(axis=-1),
        "covers": ((lower <= truth) & (truth <= upper)).mean(axis=0),
        "covers smoothed": ((lower <= smoothed) & (smoothed <= upper)).mean(axis=0),
    }


def adaptation(axes: Axes) -> None:
    for name, family in FAMILIES.items():
        results = []
        for law, alpha, n in itertools.product(UNSEEN.values(), (0.5, 2), (10**4, 10**5, 10**6)):
            protocol = Protocol.laplace(
                alpha=alpha, range=(0, 1), at=POINTS, expected_n=n, **family
            )
            results.append(compare(protocol, law, n))
        table = {key: np.array([result[key] for result in results]) for key in results[0]}
        ratios = table["adaptive"] / table["best"]
        covers = table["covers"].reshape(len(UNSEEN), -1)
        timid = stats.gmean(table["paper's constants"] / table["best"], None)
        print(f"\n{name}: geometric means over {ratios.size} cases")
        print(f"  adaptive / best fixed            {stats.gmean(ratios, None):.2f}")
        print(f"    in the worst case              {ratios.max():.1f}")
        alone = stats.gmean(table["adaptive"] / table["best alone"], None)
        print(f"  adaptive / best fixed alone      {alone:.2f}")
        print(f"  paper's constants / best fixed   {timid:.2f}")
        print(f"    which choose the smoothest     {table['widest'].mean():.1%}")
        print(f"  interval covers the smoothed f   {table['covers smoothed'].mean():.1%}")
        print(f"  interval covers f                {covers.mean():.1%}")
        for density, share in zip(UNSEEN, covers.mean(axis=1), strict=True):
            print(f"    {density:<30} {share:.1%}")
        label = f"{name}: {stats.gmean(ratios, None):.2f}×"
        axes.loglog(table["best"].ravel(), table["adaptive"].ravel(), ".", label=label)
    ends = np.array(axes.get_xlim())
    axes.loglog(ends, ends, "k-", ends, 2 * ends, "k:", lw=1)
    axes.set(xlabel="error of the best fixed tuning", ylabel="adaptive error")
    axes.set_title("Lines mark 1× and 2×")
    axes.legend(frameon=False)


def speed() -> None:
    print("\nMillions of released values per CPU second")
    values = rng.random(BATCH)
    for (name, family), paper in itertools.product(FAMILIES.items(), (False, True)):
        protocol = Protocol.laplace(alpha=1, range=(0, 1), paper=paper, **family)
        released = randomise(protocol, values).size if paper else BATCH
        repeats = 50_000_000 // released
        start = time.process_time()
        for _ in range(repeats):
            randomise(protocol, values)
        rate = repeats * released / (time.process_time() - start)
        print(f"  {name}{', paper' * paper}: {rate / 1e6:.0f}")


def main() -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    rates(left)
    adaptation(right)
    speed()
    PLOT.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PLOT, dpi=90)


if __name__ == "__main__":
    main()
