"""The bounds and rates of Schluttenhofer and Johannes, as functions.

They describe one point and, but for `oracle_bound`, one tuning parameter that gets all of `alpha`
with the paper's noise. Lengths and densities are on the scale where the range is [0, 1].
"""

import math
from collections.abc import Sequence

import numpy as np

from streamldp._core import fields
from streamldp._core.errors import StreamLDPError
from streamldp._device.laplace import bases, kernels
from streamldp._device.laplace.bases import Basis
from streamldp._device.laplace.design import rate_optimal_bandwidth
from streamldp._device.laplace.kernels import Kernel
from streamldp._estimate.lepski import PAPER_C1, PAPER_C2

__all__ = [
    "kernel_risk_bound",
    "lower_rate",
    "optimal_bandwidth",
    "optimal_dimension",
    "oracle_bound",
    "power_bound",
    "projection_risk_bound",
    "rate",
]


def kernel_risk_bound(
    *,
    n: int,
    alpha: float,
    bandwidth: float,
    max_density: float,
    bias: float = 0.0,
    kernel: str | Kernel = "epanechnikov",
) -> float:
    """The most that the mean squared error can be: bias² + ‖f‖∞‖K‖₂²/(nh) + 8‖K‖∞²/(nα²h²).

    >>> round(kernel_risk_bound(n=10_000, alpha=1, bandwidth=0.1, max_density=2), 4)
    0.0462
    """
    _check_positive(n=n, alpha=alpha, bandwidth=bandwidth, max_density=max_density)
    kernel = kernels.restore(kernels.describe(kernel))
    sampling = max_density * kernels.squared_norm(kernel) / bandwidth
    return _risk(bias, sampling, 2 * kernels.peak(kernel) / (alpha * bandwidth), n)


def projection_risk_bound(
    *,
    n: int,
    alpha: float,
    dimension: int,
    max_density: float,
    bias: float = 0.0,
    basis: str | Basis = "cosine",
) -> float:
    """The most that the mean squared error can be: bias² + ‖f‖∞φ₀d/n + 8φ₀²d²/(nα²).

    >>> round(projection_risk_bound(n=10_000, alpha=1, dimension=5, max_density=2), 4)
    0.082
    """
    phi0 = (basis if isinstance(basis, Basis) else bases.named(basis)).phi0
    _check_positive(n=n, alpha=alpha, dimension=dimension, max_density=max_density, phi0=phi0)
    return _risk(bias, max_density * phi0 * dimension, 2 * phi0 * dimension / alpha, n)


def optimal_bandwidth(*, n: int, alpha: float, smoothness: float) -> float:
    """The rate-optimal h for smoothness β: the larger of n^(-1/(2β+1)) and (α²n)^(-1/(2β+2)).

    >>> round(optimal_bandwidth(n=10_000, alpha=1, smoothness=1), 4)
    0.1
    """
    _check_positive(n=n, alpha=alpha, smoothness=smoothness)
    return rate_optimal_bandwidth(n, alpha, smoothness)


def optimal_dimension(*, n: int, alpha: float, smoothness: float) -> int:
    """The rate-optimal d for smoothness β: the smaller of n^(1/(2β+1)) and (α²n)^(1/(2β+2)).

    >>> optimal_dimension(n=10_000, alpha=1, smoothness=1)
    10
    """
    return max(1, round(1 / optimal_bandwidth(n=n, alpha=alpha, smoothness=smoothness)))


def rate(*, n: int, alpha: float, smoothness: float, adaptive: bool = False) -> float:
    """The order of the mean squared error: the larger of n^(-2β/(2β+1)) and (α²n)^(-2β/(2β+2)).

    Not knowing β has a price: with `adaptive`, n / log n takes the place of n.

    >>> round(rate(n=10_000, alpha=1, smoothness=1), 4)
    0.01
    >>> round(rate(n=10_000, alpha=1, smoothness=1, adaptive=True), 4)
    0.0303
    """
    _check_positive(n=n, alpha=alpha, smoothness=smoothness)
    effective = n / max(math.log(n), 1) if adaptive else n
    return rate_optimal_bandwidth(effective, alpha, smoothness) ** (2 * smoothness)


def lower_rate(*, n: int, alpha: float, smoothness: float) -> float:
    """The order that no α-private method beats: (n(e^α - 1)²)^(-2β/(2β+2)).

    >>> round(lower_rate(n=10_000, alpha=1, smoothness=1), 4)
    0.0058
    """
    _check_positive(n=n, alpha=alpha, smoothness=smoothness)
    log_information = math.log(n) + 2 * (alpha + math.log(-math.expm1(-alpha)))
    return math.exp(-log_information * smoothness / (smoothness + 1))


def oracle_bound(
    *, n: int, bandwidths: Sequence[float], biases: Sequence[float], sigma2: Sequence[float]
) -> float:
    """The oracle inequality's main term, 16 min (bias²(h) + V(h)), with the paper's constants.

    Give each candidate's h (or 1/d), its bias and its E Z². bias²(h) is the largest squared bias
    among the candidates no wider than h. The inequality adds a remainder of order 1/(nα²).

    >>> round(oracle_bound(n=10**9, bandwidths=[0.2, 0.1], biases=[0.1, 0], sigma2=[450, 1800]), 3)
    0.25
    """
    _check_positive(n=n)
    if not len(bandwidths) == len(biases) == len(sigma2) > 0:
        raise StreamLDPError("Give one bandwidth, one bias and one sigma2 for each candidate.")
    for bandwidth, bias, second_moment in zip(bandwidths, biases, sigma2, strict=True):
        _check_positive(bandwidth=bandwidth, sigma2=second_moment)
        fields.number(bias, "bias")
    variance = (PAPER_C1 * np.array(sigma2) + PAPER_C2 / np.array(bandwidths)) * math.log(n) / n
    narrow_first = np.argsort(bandwidths)
    squared_bias = np.maximum.accumulate(np.square(biases)[narrow_first])
    return 16 * float((squared_bias + variance[narrow_first]).min())


def power_bound(*, level: float, alpha: float) -> float:
    """The most power, γ·e^α, of a test at `level` γ between two values, given one report.

    >>> round(power_bound(level=0.05, alpha=1), 3)
    0.136
    """
    _check_positive(level=level, alpha=alpha)
    if level > 1:
        raise StreamLDPError("level must be a probability, such as 0.05.")
    return math.exp(min(math.log(level) + alpha, 0))


def _risk(bias: float, sampling_variance: float, noise_scale: float, n: int) -> float:
    return fields.number(bias, "bias") ** 2 + (sampling_variance + 2 * noise_scale**2) / n


def _check_positive(**arguments: float) -> None:
    for name, value in arguments.items():
        if fields.number(value, name) <= 0:
            raise StreamLDPError(f"{name} must be above 0.")
