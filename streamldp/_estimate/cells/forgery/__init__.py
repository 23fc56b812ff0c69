"""Find tables of counts that no honest reports add up to, and take the false reports out."""

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.forgery import agreement, answers, totals
from streamldp._estimate.cells.forgery.honest import honest_of
from streamldp._estimate.cells.forgery.repair import repaired
from streamldp._estimate.forgery import caveat

__all__ = ["caveat", "screen"]


def screen(channel: Channel, counts: Floats) -> tuple[Floats, Floats]:
    """Cleaned counts (windows, codes), and the least share of each window that must be false.

    A window whose share is 0 is untouched. If all are, `counts` itself comes back.
    """
    honest, size = honest_of(channel.cells), channel.circle_codes
    circle = counts[:, :size]
    on_circle = np.maximum(
        totals.least_false(honest, circle), agreement.least_false(honest, circle)
    )
    false = on_circle
    if channel.thresholds:
        false = np.maximum(on_circle, answers.least_false(channel, counts))
    cleaned = counts.copy() if false.any() else counts
    for window in np.flatnonzero(false):
        if on_circle[window]:
            cleaned[window, :size] = repaired(honest, circle[window])
        if channel.thresholds:
            cleaned[window, size:] = answers.repaired(channel, cleaned[window])
    return cleaned, np.ceil(false) / np.maximum(counts.sum(axis=1), 1)
