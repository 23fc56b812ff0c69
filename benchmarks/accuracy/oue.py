"""A histogram by optimised unary encoding (Wang et al., 2017), as in the pure-ldp package."""

import math
import random

import numpy as np

from streamldp._core.arrays import Floats, Ints


def frequencies(true_counts: Ints, alpha: float, rng: np.random.Generator) -> Floats:
    """The unbiased estimate, with each bin's bits summed by two binomial draws."""
    n, false_one = true_counts.sum(), 1 / (math.exp(alpha) + 1)
    ones = rng.binomial(true_counts, 0.5) + rng.binomial(n - true_counts, false_one)
    return (ones / n - false_one) / (0.5 - false_one)


def nearest_distribution(estimates: Floats) -> Floats:
    """The Euclidean projection, which Li et al. call Norm-Sub."""
    excesses = (np.cumsum(np.sort(estimates)[::-1]) - 1) / np.arange(1, len(estimates) + 1)
    return np.maximum(estimates - excesses.max(), 0)


def against_pure_ldp(alpha: float = 1.0, runs: int = 60) -> float:
    """The mean squared error of `frequencies` over that of pure-ldp's client and server."""
    from pure_ldp.frequency_oracles.unary_encoding import UEClient, UEServer

    # pure-ldp draws from the two global generators.
    np.random.seed(0)  # noqa: NPY002
    random.seed(0)
    rng = np.random.default_rng(0)
    true_counts = np.arange(64) // 4
    items = range(1, len(true_counts) + 1)
    n = true_counts.sum()
    ours, theirs = [], []
    for _ in range(runs):
        client = UEClient(alpha, len(items), use_oue=True)
        server = UEServer(alpha, len(items), use_oue=True)
        for item in np.repeat(items, true_counts):
            server.aggregate(client.privatise(item))
        found = np.array([server.estimate(item, suppress_warnings=True) for item in items])
        theirs.append((found - true_counts) / n)
        ours.append(frequencies(true_counts, alpha, rng) - true_counts / n)
    return float(np.mean(np.square(ours)) / np.mean(np.square(theirs)))
