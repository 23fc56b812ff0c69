"""What both mechanisms' tests for forged reports share. See docs/methods.md.

A test gives every report a score. Honest reports are independent, and the mean and variance of
one's score are at most those of the worst single value. So Bernstein's inequality limits their
total without any assumption about the values, and what exceeds the limit is false.
"""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from streamldp._core.arrays import Floats
from streamldp._sums.record import Caveat

# Each of at most four families of tests may accuse an honest window this often: 1 in 10,000 in all.
# A hundred keys in hourly windows then go days without, and a forger gains a sixth over 1 in 100.
_FALSE_ALARMS = 2.5e-5


def limit(
    n: ArrayLike, mean: ArrayLike, variance: ArrayLike, top: ArrayLike, tests: float
) -> Floats:
    """The total that n honest reports stay under, in all of a family's `tests` at once.

    One report's score has at most this mean and variance, and lies at most `top` above its mean.
    """
    return _bernstein(n, mean, variance, top, math.log(tests / _FALSE_ALARMS))


def count_limit(n: ArrayLike, chance: ArrayLike, tests: int) -> Floats:
    """The same for a count of reports that each have exactly this chance, which is tighter.

    One report further out, a binomial's tail is at most the normal tail with the same exponent
    (Zubkov and Serov, 2013).
    """
    rarity = NormalDist().inv_cdf(_FALSE_ALARMS / tests) ** 2 / 2
    return 1 + _bernstein(n, chance, np.abs(np.subtract(1, chance)) * chance, 1, rarity)


def _bernstein(
    n: ArrayLike, mean: ArrayLike, variance: ArrayLike, top: ArrayLike, rarity: float
) -> Floats:
    skew = np.multiply(top, rarity / 3)
    return np.multiply(n, mean) + skew + np.sqrt(skew**2 + 2 * rarity * np.multiply(n, variance))


def caveat(least_share: float, *, repaired: bool = True) -> Caveat:
    step = 10.0 ** (math.floor(math.log10(least_share)) - 1)
    share = float(f"{math.floor(least_share / step + 1e-9) * step:.2g}")  # Down, to stay true.
    percent = np.format_float_positional(100 * share, precision=2, fractional=False, trim="-")
    effect = (
        "What stood out was removed, but the estimates may be further off than their intervals say."
        if repaired
        else "They cannot be removed, so do not rely on the estimates."
    )
    message = (
        f"At least {percent}% of the reports are forged, repeated or from a faulty client: honest "
        f"ones do not add up like this. {effect} Check who can send reports."
    )
    return {"code": "forged", "message": message, "least_share": share}
