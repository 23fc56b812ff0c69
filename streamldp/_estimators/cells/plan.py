"""The error to expect before any report is collected."""

import math
from dataclasses import dataclass

import numpy as np

from streamldp._core import fields
from streamldp._core.errors import StreamLDPError
from streamldp._estimators.cells.channel import LATTICE, channel_of, node_weights
from streamldp._estimators.cells.pilot import NODES, modes_of
from streamldp._mechanisms.cells import Cells
from streamldp._mechanisms.protocol import checked_alpha

ASSUMPTIONS = (
    "A smooth density with one or two peaks that fills much of the range, no values outside the "
    "range, and the smooth estimator. Spikes, jumps or a range that is far too wide give a larger "
    "error."
)

_MOST_REPORTS = 10**15

# The mean square of a typical smooth density on the unit scale.
_SQUARED_NORM = 2.0

AMP = 1.0
KISE = 0.5
KQ = 0.5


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
    modes = modes_of(channel_of(cells))[1][0]
    variances = AMP / (1 + AMP * n * modes.information)
    masses = modes.masses[:-2]
    ise = KISE * float((masses**2 @ variances) @ (1 / node_weights(LATTICE[NODES])))
    quantile_error = KQ * float(np.sqrt(masses.cumsum(axis=0) ** 2 @ variances).mean())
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
    step = 10 ** max(len(str(enough)) - 2, 0)
    return -(-enough // step) * step
