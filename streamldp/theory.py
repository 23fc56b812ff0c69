"""Bounds and rates: what readers of the output can learn, and the theorems of the paper's method.

All but `reader_epsilon` come from Schluttenhofer and Johannes. They describe the density at one
point, from n independent values, and but for `oracle_bound` one tuning parameter that gets all of
`alpha` with the paper's noise. The paper states its upper bounds for α < 1. Lengths and densities
are on the scale where the range is [0, 1]. Two of its results have gaps, which `rate` and
`oracle_bound` describe. See docs/methods.md.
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
from streamldp._device.protocol import Protocol, checked_alpha
from streamldp._estimate import amplification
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
    "reader_epsilon",
]


def reader_epsilon(
    *,
    n: int,
    alpha: float | None = None,
    protocol: Protocol | None = None,
    delta: float = amplification.DELTA,
) -> float:
    """The ε of (ε, δ)-differential privacy, per event, for someone who sees only sums of reports.

    It is computed numerically and rounded up. It does not bind the collector, or anyone else who
    sees reports. See docs/methods.md.

    Args:
        n: The honest reports that the reader only ever sees added up: those of one window and
            key, unless windows overlap or are published twice.
        alpha: For a bound that holds for every streamldp protocol with this α.
        protocol: In place of `alpha`, for that protocol's own bound, which is smaller.
        delta: The chance that ε fails, from 1e-12 up.

    >>> reader_epsilon(n=100_000, alpha=4)
    0.1183
    """
    _check_positive(n=n)
    if protocol is None and alpha is not None:
        blanket = amplification.Blanket.weakest(alpha := checked_alpha(alpha))
    elif isinstance(protocol, Protocol) and alpha is None:
        blanket, alpha = amplification.Blanket.of(protocol), protocol.alpha
    else:
        raise StreamLDPError("Give either alpha, or a Protocol as protocol.")
    delta = amplification.checked_delta(delta, "delta")
    return min(amplification.epsilon(blanket, max(math.floor(n), 1), delta), alpha)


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

    Args:
        n: The number of reports.
        alpha: The privacy level of a report.
        bandwidth: h.
        max_density: ‖f‖∞, the density's largest value.
        bias: The smoothed density less the density, at the point.
        kernel: K, by name or as a `Kernel`.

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

    Args:
        n: The number of reports.
        alpha: The privacy level of a report.
        dimension: d, the number of basis functions.
        max_density: ‖f‖∞, the density's largest value.
        bias: The smoothed density less the density, at the point.
        basis: By name or as a `Basis`. It needs φ₁² + ... + φ_d² ≤ φ₀d.

    >>> round(projection_risk_bound(n=10_000, alpha=1, dimension=5, max_density=2), 4)
    0.082
    """
    phi0 = (basis if isinstance(basis, Basis) else bases.named(basis)).phi0
    _check_positive(n=n, alpha=alpha, dimension=dimension, max_density=max_density, phi0=phi0)
    return _risk(bias, max_density * phi0 * dimension, 2 * phi0 * dimension / alpha, n)


def optimal_bandwidth(*, n: int, alpha: float, smoothness: float) -> float:
    """The rate-optimal h for smoothness β: the larger of n^(-1/(2β+1)) and (α²n)^(-1/(2β+2)).

    Args:
        n: The number of reports.
        alpha: The privacy level of a report.
        smoothness: β, for a bounded density whose bias at tuning h is of order h^β.

    >>> round(optimal_bandwidth(n=10_000, alpha=1, smoothness=1), 4)
    0.1
    """
    _check_positive(n=n, alpha=alpha, smoothness=smoothness)
    return rate_optimal_bandwidth(n, alpha, smoothness)


def optimal_dimension(*, n: int, alpha: float, smoothness: float) -> int:
    """The rate-optimal d for smoothness β: the smaller of n^(1/(2β+1)) and (α²n)^(1/(2β+2)).

    Args:
        n: The number of reports.
        alpha: The privacy level of a report.
        smoothness: β, for a bounded density whose bias at tuning h is of order h^β.

    >>> optimal_dimension(n=10_000, alpha=1, smoothness=1)
    10
    """
    return max(1, round(1 / optimal_bandwidth(n=n, alpha=alpha, smoothness=smoothness)))


def rate(*, n: int, alpha: float, smoothness: float, adaptive: bool = False) -> float:
    """The order of the mean squared error: the larger of n^(-2β/(2β+1)) and (α²n)^(-2β/(2β+2)).

    The adaptive rate is the paper's claim, and does not follow from its oracle inequality: it
    splits α over n tunings, which multiplies the noise variance by n². A geometric grid of about
    log n tunings does give it, with α / log n in the place of α.

    Args:
        n: The number of reports.
        alpha: The privacy level of a report.
        smoothness: β, for a bounded density whose bias at tuning h is of order h^β.
        adaptive: Whether β is unknown. Then n / log n takes the place of n.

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

    It holds as n grows, for the worst density of the class, up to a constant. It matches `rate`
    for small α only.

    Args:
        n: The number of reports.
        alpha: The privacy level of a report.
        smoothness: β, of a Hölder class, or of a Sobolev class if it is a whole number.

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

    It needs α < 1, split evenly among at most n candidates, each with h < 1 and nh ≥ max(log n, 1).
    bias²(h) is the largest squared bias among the candidates no wider than h. The inequality adds
    a remainder of order 1/(nα²).

    16 is the constant that the paper states, but its proof gives 52: a step bounds |f_h - f_η|²
    by bias² where 4 bias² is needed. Multiply the result by 52/16 for what is proved.

    Args:
        n: The number of reports.
        bandwidths: Each candidate's h, or 1/d.
        biases: Each one's smoothed density less the density.
        sigma2: Each one's E Z², under its share of α.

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

    Args:
        level: γ, the test's chance of a false alarm.
        alpha: The privacy level of a report.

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
