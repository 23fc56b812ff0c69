"""Distances between an estimate and the truth, on the unit scale."""

from collections.abc import Sequence

import numpy as np

from benchmarks.accuracy.densities import BINS, EDGES, Truth
from streamldp._core.arrays import Floats

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)

Scores = dict[str, float]


def cdf_of(masses: Floats, below: float = 0.0) -> Floats:
    return below + np.concatenate([[0], np.cumsum(masses)])


def quantiles_of(cdf: Floats) -> Floats:
    return np.interp(QUANTILES, cdf, EDGES)


def errors(truth: Truth, density: Floats, cdf: Floats, quantiles: Floats) -> Scores:
    """Of a density at the bins' centres, a distribution function at their edges and QUANTILES."""
    true_cdf = cdf_of(truth.masses, truth.below)
    return {
        "ise": float(np.mean((density - truth.masses * BINS) ** 2)),
        "wasserstein": float(np.mean(np.abs(cdf - true_cdf))),
        "quantile": float(np.mean(np.abs(quantiles - quantiles_of(true_cdf)))),
    }


def histogram_errors(truth: Truth, masses: Floats) -> Scores:
    fine = np.repeat(masses, BINS // len(masses)) * len(masses) / BINS
    cdf = cdf_of(fine)
    return errors(truth, fine * BINS, cdf, quantiles_of(cdf))


def averaged(runs: Sequence[Scores]) -> Scores:
    return {name: float(np.mean([run[name] for run in runs])) for name in runs[0]}
