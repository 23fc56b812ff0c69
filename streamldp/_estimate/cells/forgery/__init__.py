"""Find tables of counts that no honest reports add up to, and take the false reports out."""

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.forgery import agreement, totals
from streamldp._estimate.cells.forgery.honest import honest_of
from streamldp._estimate.cells.forgery.repair import repaired
from streamldp._estimate.forgery import caveat

__all__ = ["caveat", "screen"]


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
