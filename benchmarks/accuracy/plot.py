"""One run on each population, beside the truth and the baseline."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.accuracy import baselines, product, scores
from benchmarks.accuracy.settings import Setting
from streamldp._device.protocol import Protocol

PLOT = Path("docs/images/accuracy.png")

_SQUARE_WAVE_BINS = 256


def draw(names: Sequence[str], alpha: float = 2.0, n: int = 30_000) -> None:
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    for name, axes in zip(names, figure.subplots(4, 4).flat, strict=True):
        setting = Setting(name, alpha, n, runs=1)
        population, domain = setting.population, setting.population.domain
        (record,) = product.records(setting, Protocol.cells(**setting.arguments()))
        t, density, lower, upper = (
            np.array([point[field] for point in record["points"]])
            for field in ("t", "density", "lower", "upper")
        )
        axes.fill_between(t, lower, upper, color="#c6dbef", label="95% band")
        (baseline,) = baselines.square_wave_masses(setting, _SQUARE_WAVE_BINS)
        for heights, colour, label in (
            (scores.true_heights(population), "black", "truth"),
            (baseline * len(baseline), "#e6550d", "Square Wave"),
        ):
            edges = domain.from_unit(np.linspace(0, 1, len(heights) + 1))
            axes.stairs(heights / (domain.high - domain.low), edges, color=colour, label=label)
        axes.plot(t, density, "#08519c", lw=1.2, label="streamldp")
        # Most of a skewed column's range is empty.
        right = min(domain.low + 1.3 * (population.quantile(0.99) - domain.low), domain.high)
        axes.set(title=name, yticks=[], ylim=(0, None), xlim=(domain.low, right))
        axes.locator_params("x", nbins=3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(f"One run at α = {alpha:g}, n = {n:,}, drawn to a little past the true p99")
    PLOT.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PLOT, dpi=80)
