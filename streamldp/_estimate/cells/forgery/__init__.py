"""Find tables of counts that no honest reports add up to, and take the false reports out."""

import math

import numpy as np

from streamldp._collect.record import Caveat
from streamldp._core.arrays import Floats
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.forgery import agreement, totals
from streamldp._estimate.cells.forgery.honest import honest_of
from streamldp._estimate.cells.forgery.repair import repaired


def screen(channel: Channel, counts: Floats) -> tuple[Floats, Floats]:
    """Cleaned counts (windows, codes), and the least share of each window that must be false.

    A window whose share is 0 is untouched. If all are, `counts` itself comes back.
    """
    honest = honest_of(channel.cells)
    false = np.maximum(totals.least_false(honest, counts), agreement.least_false(honest, counts))
    forged = np.flatnonzero(false)
    cleaned = counts.copy() if len(forged) else counts
    for window in forged:
        cleaned[window] = repaired(honest, counts[window])
    return cleaned, np.ceil(false) / np.maximum(counts.sum(axis=1), 1)


def caveat(least_share: float) -> Caveat:
    step = 10.0 ** (math.floor(math.log10(least_share)) - 1)
    share = float(f"{math.floor(least_share / step + 1e-9) * step:.2g}")  # Down, to stay true.
    percent = np.format_float_positional(100 * share, precision=2, fractional=False, trim="-")
    message = (
        f"At least {percent}% of the reports are forged, repeated or from a faulty client: honest "
        "ones cannot add up to these counts. What stood out was left out of the estimates, which "
        "may still be further off than their intervals say. Check who can send reports."
    )
    return {"code": "forged", "message": message, "least_share": share}
