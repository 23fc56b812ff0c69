"""Choose the default c₁ and c₂ of the laplace mechanism's Goldenshluger-Lepski rule.

The densities are random mixtures of beta densities; `benchmarks.paper` tests the result on others.
Sums are drawn from their normal limit, with each channel's exact mean and variance, so that a
window of ten million reports costs no more than a small one.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.stats import beta

from streamldp._core.arrays import Floats
from streamldp._device.laplace.bases import BASES
from streamldp._device.laplace.kernels import KERNELS
from streamldp._device.laplace.mechanism import Laplace, Moments
from streamldp._device.protocol import Protocol, mechanism_of
from streamldp._estimate.laplace import adaptive

C1_GRID = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 1.0, 600.0)
C2_GRID = (0.0, 0.3, 1.0, 432.0)
DENSITIES = 12
RUNS = 60
CELLS = (np.arange(4096) + 0.5) / 4096


def random_density(rng: np.random.Generator, places: Floats) -> Floats:
    """One to four bumps, from nearly flat to a hundredth of the range wide."""
    weights = rng.dirichlet(np.full(rng.integers(1, 5), 2.0))
    modes = rng.uniform(0, 1, len(weights))
    sharpness = np.exp(rng.uniform(np.log(2), np.log(600), len(weights)))
    return (
        beta.pdf(places[:, np.newaxis], 1 + modes * sharpness, 1 + (1 - modes) * sharpness)
        @ weights
    )


def channel_laws(mechanism: Laplace, density: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of each channel's Z, for values with this density at `CELLS`."""
    low, high = mechanism.signals.bounds
    fractions = mechanism.signals.evaluate(CELLS[:, np.newaxis], np.arange(mechanism.channels))
    signals = low.ravel() + fractions * (high - low).ravel()
    chances = density / len(CELLS)
    mean, square = (np.reshape(chances @ signals**power, low.shape) for power in (1, 2))
    return mean, square - mean**2 + 2 * mechanism.noise_scale**2


def simulate(mechanism: Laplace, density: Floats, n: int, rng: np.random.Generator) -> Moments:
    """The sums of `RUNS` windows."""
    mean, variance = channel_laws(mechanism, density)
    counts = rng.multinomial(n, np.full(mean.size, 1 / mean.size), RUNS).reshape(RUNS, *mean.shape)
    sum_z = rng.normal(counts * mean, np.sqrt(counts * variance))
    # A squared Laplace variable has five times its squared mean as its variance.
    centred = rng.gamma(counts / 5, 5 * variance)
    return Moments(counts, sum_z, centred + sum_z**2 / np.maximum(counts, 1))


def settings(rng: np.random.Generator) -> Iterator[tuple[Laplace, Moments, Floats]]:
    """A default protocol, its simulated sums, and the true density at its points."""
    families = [*((name, None) for name in KERNELS), *((None, name) for name in BASES)]
    for (kernel, basis), alpha, n, points, _ in itertools.product(
        families, (0.5, 1, 4), (10**4, 10**5, 10**6, 10**7), (1, 9), range(DENSITIES)
    ):
        at = rng.uniform(0, 1, points)
        protocol = Protocol.laplace(
            alpha=alpha, range=(0, 1), at=at.tolist(), kernel=kernel, basis=basis, expected_n=n
        )
        mechanism = mechanism_of(protocol)
        assert isinstance(mechanism, Laplace)
        density = random_density(rng, np.append(CELLS, at))
        yield mechanism, simulate(mechanism, density[: len(CELLS)], n, rng), density[len(CELLS) :]


def excess(mechanism: Laplace, moments: Moments, truth: Floats, c1: float, c2: float) -> float:
    """The log of the rule's mean squared error over that of each point's best fixed tuning."""
    fitted = adaptive.fit(mechanism, moments, (c1, c2))
    achieved = ((fitted.chosen(fitted.estimates) - truth) ** 2).mean(axis=0)
    best = ((fitted.estimates - truth[:, np.newaxis]) ** 2).mean(axis=0).min(axis=-1)
    return float(np.log(achieved / best).mean())


def main() -> None:
    constants = list(itertools.product(C1_GRID, C2_GRID))
    logs = [
        [excess(*setting, *pair) for pair in constants]
        for setting in settings(np.random.default_rng(1))
    ]
    ratios = np.exp(np.mean(logs, axis=0))
    print(f"Adaptive over best fixed squared error, geometric mean of {len(logs):,} settings")
    print("c1 \\ c2 " + "".join(f"{c2:>8g}" for c2 in C2_GRID))
    for c1, row in zip(C1_GRID, ratios.reshape(len(C1_GRID), -1), strict=True):
        print(f"{c1:>8g}" + "".join(f"{ratio:8.3f}" for ratio in row))
    print("Best: c1 = {:g}, c2 = {:g}".format(*constants[ratios.argmin()]))
    print(f"In use: c1 = {adaptive.C1:g}, c2 = {adaptive.C2:g}")


if __name__ == "__main__":
    main()
