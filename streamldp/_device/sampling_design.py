"""Which M, in "one event in M", suits a population. Privacy does not depend on it.

A larger M gives fewer reports. A smaller one leaves out more of the events of busy people.
"""

from __future__ import annotations

import bisect
import math
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Ints

# Windows late in a period see no one who has had M events. This keeps them to a tenth of the
# events, which matters when many people have just over M, as devices on a schedule do.
_LEAST_FINAL_RATE = 0.9


class SamplingYield(NamedTuple):
    reports: float
    """Expected, for each person and period."""
    unrepresented: float
    """The share of all events that come after their person's M-th, and so have no chance."""
    final_rate: float
    """The chance of an event at a period's end, over that of one at its start."""


def sampling_yield(events: Ints, one_in: int) -> SamplingYield:
    """`events` has the number of events of each person in each period."""
    events = np.asarray(events)
    total, eligible = float(events.sum()), float(np.minimum(events, one_in).sum())
    return SamplingYield(
        eligible / one_in / len(events),
        1 - eligible / total,
        float(events[events <= one_in].sum()) / total,
    )


def recommended_one_in(events: Ints, people: float | None = None, alpha: float = math.inf) -> int:
    """The smallest M whose bias is below the noise, and that spares the period's last windows.

    Leaving out a share s of the events moves the cdf at the median by at most about s / 2. The
    noise there, from n reports, is at least that of randomised response: coth(α / 2) / (2 √n).
    With s no larger than that, the bias is at most half the noise, and adds at most 12% to it.

    Args:
        events: The number of events of each person in each period.
        people: How many such entries stand behind one estimate. By default, these.
        alpha: The protocol's. The default gives an M that suits any.
    """
    events = np.asarray(events)
    count = len(events) if people is None else people

    noise = 0.5 / math.tanh(alpha / 2)

    def suffices(one_in: int) -> bool:
        reports, unrepresented, final_rate = sampling_yield(events, one_in)
        is_unbiased = unrepresented * math.sqrt(reports * count) <= noise
        return is_unbiased and final_rate >= _LEAST_FINAL_RATE

    return 1 + bisect.bisect_left(range(1, int(events.max())), True, key=suffices)
