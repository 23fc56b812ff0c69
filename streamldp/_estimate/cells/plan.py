"""The error of the whole curve to expect before any report is collected, from a formula.

It is the posterior variance of a linear Gaussian model, which does not depend on the counts.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamldp._core import fields
from streamldp._core.errors import StreamLDPError
from streamldp._device.cells import Cells
from streamldp._device.protocol import checked_alpha
from streamldp._estimate.cells import priors
from streamldp._estimate.cells.channel import LATTICE, STEPS, Channel, node_weights

ASSUMPTIONS = (
    "This assumes the smooth estimator, and a smooth density with one or two peaks that fills much "
    "of the range. A plain decay does better. Spikes, jumps or a range that is far too wide do "
    "worse."
)

_MOST_REPORTS = 10**15

# The mean square of a typical smooth density on the unit scale.
_SQUARED_NORM = 2.0

# A prediction is the posterior variance under this one linear prior. It is the prior whose
# variance matches the measured error on smooth densities, for α from 0.1 to 10.
_LENGTH = 0.18
_AMPLITUDE = 1.5

# What straight lines between nodes cost, however many reports there are.
_LEAST_ISE = 1e-6

_NODES = np.arange(0, STEPS + 1, 4)


@dataclass(frozen=True)
class Prediction:
    ise: float
    """Integrated squared error, with the range scaled to [0, 1]."""
    relative_error: float
    """The root of `ise`, over the density's L2 norm."""
    quantile_error: float
    """The mean absolute error of a quantile, as a share of the range."""
    assumptions: str = ASSUMPTIONS


def predict(alpha: float, n: int, expected_n: int | None = None) -> Prediction:
    """For a window of `n` reports, under the protocol made for `expected_n` (by default, `n`)."""
    n = fields.integer(n, "The number of reports", 1, _MOST_REPORTS)
    cells = Cells.design(checked_alpha(alpha), expected_n or n)
    channel = Channel(cells)
    laws = channel.laws(_NODES)[:-2]
    weights = node_weights(LATTICE[_NODES])
    prior = _AMPLITUDE * priors.basis(_LENGTH, LATTICE[_NODES]) * weights
    prior -= np.outer(prior.sum(axis=1), weights)
    signals = prior @ laws
    precision = n * (signals / channel.uniform) @ signals.T + np.eye(len(prior))
    spread = np.linalg.solve(np.linalg.cholesky(precision), prior)
    ise = float((spread**2 / weights).sum()) + _LEAST_ISE
    cdf_deviations = np.linalg.norm(spread.cumsum(axis=1), axis=0)
    quantile_error = math.sqrt(2 / math.pi) * float(cdf_deviations.mean())
    return Prediction(ise, math.sqrt(ise / _SQUARED_NORM), quantile_error)


def reports_needed(alpha: float, relative_error: float) -> int:
    """The reports a window needs for this error, to two significant digits."""
    if not fields.number(relative_error, "The relative error") > 0:
        raise StreamLDPError("The relative error must be above 0. Try 0.1, which is 10%.")
    if predict(alpha, _MOST_REPORTS).relative_error > relative_error:
        raise StreamLDPError(
            "No practical number of reports gives so small an error. Allow a larger one."
        )
    too_few, enough = 0, _MOST_REPORTS
    while enough > max(too_few + 1, too_few * 1.02):
        middle = max(math.isqrt(too_few * enough), too_few + 1)
        if predict(alpha, middle).relative_error <= relative_error:
            enough = middle
        else:
            too_few = middle
    return round_count(enough)


def round_count(n: int) -> int:
    """Up, to two significant digits."""
    step: int = 10 ** max(len(str(n)) - 2, 0)
    return -(-n // step) * step
