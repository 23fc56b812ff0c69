"""One run on each density, beside the truth and the baseline."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.accuracy import square_wave
from benchmarks.accuracy.densities import BINS, CENTRES
from benchmarks.accuracy.product import protocol_for
from benchmarks.accuracy.settings import Setting, summarise
from streamldp._estimate import cells
from streamldp._estimate.query import Query

PLOT = Path("docs/images/accuracy.png")


def draw(densities: Sequence[str], bins: int, alpha: float = 1.0, n: int = 100_000) -> None:
    figure = Figure(figsize=(11, 8), layout="constrained")
    for name, axes in zip(densities, figure.subplots(4, 4).flat, strict=True):
        setting = Setting(name, alpha, n)
        truth = setting.truth
        unit, rng = next(setting.samples())
        summary = summarise(protocol_for(setting), truth.observe(unit), rng)
        points = cells.estimate(summary, Query())["points"]
        t, density, lower, upper = (
            np.array([point[field] for point in points])
            for field in ("t", "density", "lower", "upper")
        )
        counts = square_wave.histogram(square_wave.randomise(unit, alpha, rng), alpha, bins)
        baseline = square_wave.estimate(counts[np.newaxis], alpha)[0]

        low, width = truth.range[0], truth.range[1] - truth.range[0]
        axes.fill_between(t, lower, upper, color="#c6dbef", label="95% band")
        axes.plot(low + CENTRES * width, truth.masses * BINS / width, "k", lw=0.8, label="truth")
        middles = low + (np.arange(bins) + 0.5) / bins * width
        axes.plot(middles, baseline * bins / width, "#e6550d", lw=1, label="Square Wave + EMS")
        axes.plot(t, density, "#08519c", lw=1.2, label="cells")
        axes.set(title=name, yticks=[], ylim=(0, None))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(f"One run at α = {alpha:g}, n = {n:,}")
    PLOT.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PLOT, dpi=80)
