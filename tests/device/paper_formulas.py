"""The paper's formulas, transcribed one number at a time and apart from the product."""

import math

import numpy as np

from streamldp import Basis, Kernel

BIWEIGHT = Kernel(lambda u: 15 / 16 * (1 - u**2) ** 2, bounds=(0, 15 / 16))
SINE = Basis(lambda j, x: np.sqrt(2) * np.sin(np.pi * j * x), phi0=2)


def haar(j, x):
    if j == 1:
        return 1
    level = int(math.log2(j - 1))
    y = 2**level * min(x, 1 - 1e-12) - (j - 1 - 2**level)
    return 2 ** (level / 2) * (int(0 <= y < 0.5) - int(0.5 <= y < 1))


def trigonometric(j, x):
    if j % 2 == 0:
        return 2**0.5 * math.cos(math.pi * j * x)
    return 1 if j == 1 else 2**0.5 * math.sin(math.pi * (j - 1) * x)


# name: (K, its largest absolute value)
KERNELS = {
    "epanechnikov": (lambda u: 3 / 4 * (1 - u**2) * (abs(u) <= 1), 3 / 4),
    "box": (lambda u: (abs(u) <= 1) / 2, 1 / 2),
    "triangular": (lambda u: (1 - abs(u)) * (abs(u) <= 1), 1),
    "gaussian": (lambda u: math.exp(-(u**2) / 2) / (2 * math.pi) ** 0.5, (2 * math.pi) ** -0.5),
    "order4": (lambda u: 15 / 32 * (3 - 10 * u**2 + 7 * u**4) * (abs(u) <= 1), 45 / 32),
    "own kernel": (lambda u: 15 / 16 * (1 - u**2) ** 2 * (abs(u) <= 1), 15 / 16),
}
BASES = {
    "trigonometric": trigonometric,
    "cosine": lambda j, x: 1 if j == 1 else 2**0.5 * math.cos(math.pi * (j - 1) * x),
    "haar": haar,
    "own basis": lambda j, x: 2**0.5 * math.sin(math.pi * j * x),
}
PHI0 = 2
FAMILIES = [*KERNELS, *BASES]


def options(family):
    """The arguments of `Protocol.laplace` that choose this family."""
    if family in KERNELS:
        return {"kernel": BIWEIGHT if family == "own kernel" else family}
    return {"basis": SINE if family == "own basis" else family}


def g(family, tuning, t, x):
    if family in KERNELS:
        return KERNELS[family][0]((x - t) / tuning) / tuning
    phi = BASES[family]
    return sum(phi(j, x) * phi(j, t) for j in range(1, tuning + 1)) * (0 <= x <= 1)


def noise_scale(family, tuning, alpha):
    if family in KERNELS:
        return 2 * KERNELS[family][1] / (alpha * tuning)
    return 2 * PHI0 * tuning / alpha


def choose(releases, is_kernel, c1, c2):
    """From each tuning's list of Z: the chosen tuning, and every Â and V̂."""
    f, v, a = {}, {}, {}
    for tuning, zs in releases.items():
        n = len(zs)
        f[tuning] = math.fsum(zs) / n
        sigma2 = math.fsum(z * z for z in zs) / n
        second = 1 / (n * tuning) if is_kernel else tuning / n
        v[tuning] = (2 * c1 * sigma2 / n + c2 * second) * math.log(n)
    for h in releases:
        rougher = [eta for eta in releases if (eta <= h if is_kernel else eta >= h)]
        a[h] = max(max((f[h] - f[eta]) ** 2 - (v[h] + v[eta]), 0) for eta in rougher)
    return min(releases, key=lambda h: a[h] + v[h]), a, v
