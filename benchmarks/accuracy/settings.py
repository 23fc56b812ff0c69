"""The grid of experiments, and their seeded randomness."""

import itertools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.densities import Truth, truth
from streamldp._collect.summary import Summary, summary_of_reports, total_of
from streamldp._core.arrays import Floats
from streamldp._device.protocol import Protocol, randomise

ALPHAS = (0.5, 1.0, 2.0, 4.0)
SIZES = (10_000, 100_000, 1_000_000)
RUNS = 10

_BATCH = 2**16


class Setting(NamedTuple):
    density: str
    alpha: float
    n: int
    outside: tuple[float, float] = (0.0, 0.0)

    @property
    def truth(self) -> Truth:
        whole = truth(self.density)
        return whole.with_outside(*self.outside) if any(self.outside) else whole

    def samples(self, runs: int = RUNS) -> Iterator[tuple[Floats, np.random.Generator]]:
        """Each run's values on the unit scale, the same for every method, and its generator."""
        for run in range(runs):
            rng = np.random.default_rng([zlib.crc32(repr(tuple(self)).encode()), run])
            yield self.truth.draw(self.n, rng), rng


def grid(
    densities: Sequence[str], alphas: Sequence[float] = ALPHAS, sizes: Sequence[int] = SIZES
) -> list[Setting]:
    return [Setting(*each) for each in itertools.product(densities, alphas, sizes)]


def summarise(protocol: Protocol, values: Floats, rng: np.random.Generator) -> Summary:
    """Through the product's own sampler, with seeded words in place of secret ones."""

    def entropy(count: int, dtype: np.typing.DTypeLike) -> np.ndarray:
        size = count * np.dtype(dtype).itemsize
        return rng.bit_generator.random_raw(size // 8 + 1).view(dtype)[:count]

    batches = np.array_split(values, len(values) // _BATCH + 1)
    parts = (summary_of_reports(protocol, randomise(protocol, each, entropy)) for each in batches)
    return total_of(protocol, parts)


def geometric_mean(numbers: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(numbers)))))
