"""Streams of tables drawn from exact laws, and what the monitor makes of them."""

from functools import cache

import numpy as np
from scipy import stats

from streamldp._core.times import DAY
from streamldp._device.protocol import domain_of
from streamldp._estimate.cells import channel_for, monitor
from streamldp._estimate.estimate import checked_query
from streamldp._sums.summary import summary_from_dict
from streamldp._sums.windows import Window

SPEND = stats.lognorm(0.9, scale=25)
VALUES = SPEND.ppf((np.arange(2_000) + 0.5) / 2_000)


def law_of(protocol, values):
    law = channel_for(protocol).law_of(domain_of(protocol).to_unit(values)).clip(0)
    return law / law.sum()


@cache
def grown(protocol, factor):
    return law_of(protocol, factor * VALUES)


def summary_of(protocol, counts):
    return summary_from_dict(protocol, {"index": list(range(len(counts))), "sums": counts.tolist()})


def days(count, length=DAY):
    return [Window((number + 1) * length, number * length) for number in range(count)]


def watched(protocol, laws, n, runs=1, windows=None, timezone="UTC", exact=False, **options):
    """(windows, runs) of `Watched`. `exact` counts are the expected ones, so no alarm is chance."""
    rng, query = np.random.default_rng(0), checked_query(protocol, **options)
    states, found = [None] * runs, []
    for window, law in zip(windows or days(len(laws)), laws, strict=True):
        counts = np.tile(n * law, (runs, 1)) if exact else 1.0 * rng.multinomial(n, law, runs)
        found.append(monitor.watch(protocol, query, timezone, window, states, counts, [0] * runs))
        states = [each.state for each in found[-1]]
    return found


def alarms(protocol, factors, n, runs=1, **options):
    """(windows, runs): whether each raised an alarm."""
    found = watched(protocol, [grown(protocol, factor) for factor in factors], n, runs, **options)
    return np.array([[each.alarm is not None for each in window] for window in found])


def story(protocol, factors, n=30_000, **options):
    """A noiseless stream's alarms, as (window, direction, whether it is a recovery)."""
    found = watched(
        protocol, [grown(protocol, factor) for factor in factors], n, exact=True, **options
    )
    return [
        (number, each.alarm.direction(), each.alarm.recovery)
        for number, (each,) in enumerate(found)
        if each.alarm
    ]
