"""What `plan` knows of the population: a public sample, or what the user says of people."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from streamldp._cli.notice import notice
from streamldp._core.arrays import Floats, Ints
from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND
from streamldp._device.sampling import MOST_ONE_IN, period_seconds
from streamldp._pipeline.settings import from_options

# People who stand for a population: enough that the busiest thousandth are many.
_PEOPLE = 2**16
_BUSY = float(ndtri(0.99))
# Of the log of a person's events beyond the first. The busy have six times the mean of those.
_SKEWED = 1.0
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class PublicSample(NamedTuple):
    values: Floats
    events: Ints | None
    """With --user, the number of events of each person in each period where they have any."""
    people: float | None
    """The mean number of those in a period."""


def read_sample(options: Mapping[str, Any]) -> PublicSample | None:
    if options["sample"] is None:
        return None
    # Arrow is slow to load, and most plans read nothing.
    from streamldp._cli.publisher import print_totals
    from streamldp._ingest.public_data import read_public
    from streamldp._ingest.schema import EventSchema, ReadOptions

    notice(
        "The sample must be public. It is read without any noise, this plan shows its quantiles, "
        "and settings chosen from it reveal something of it."
    )
    schema = EventSchema(options["value"], options["time"] or None, user=options["user"])
    counts = Counts()
    values, times, people = read_public(
        [options["sample"]], schema, from_options(ReadOptions, options), counts
    )
    if schema.user is not None:
        named = people >= 0
        counts.reject("missing user", int((~named).sum()))
        values, times, people = values[named], times[named], people[named]
        counts.used = len(values)
    print_totals(counts)
    counts.require_used()
    if schema.user is None:
        return PublicSample(values, None, None)
    periods = times // (period_seconds(options["per"], "--per") * SECOND)
    _, events = np.unique(np.column_stack([periods, people]), axis=0, return_counts=True)
    return PublicSample(values, events, len(events) / len(np.unique(periods)))


def modelled_events(mean: float, busy: float | None) -> Ints:
    """Each person has one event, and a log-normal number more. `busy` is their 99th percentile.

    >>> modelled_events(48, 48)[[0, -1]].tolist(), round(float(modelled_events(3, 20).mean()), 2)
    ([48, 48], 3.0)
    """
    if not 1 <= mean <= MOST_ONE_IN:
        raise StreamLDPError("--events is a mean over people who have events, so it is 1 or more.")
    spread = _SKEWED
    if busy is not None:
        # The log-normal's percentile is its mean times exp(z × spread − spread² / 2).
        most = 1 + (mean - 1) * math.exp(_BUSY**2 / 2)
        if not mean <= busy <= most:
            raise StreamLDPError(
                f"With --events {mean:g}, --busy-events must be from {mean:g} to "
                f"{math.floor(most):,}. For people who differ more, give a --sample with --user."
            )
        ratio = (busy - 1) / (mean - 1) if mean > 1 else 1
        spread = _BUSY - math.sqrt(max(_BUSY**2 - 2 * math.log(ratio), 0))
    ranks = np.arange(_PEOPLE) + 0.5
    more = np.exp(spread * ndtri(ranks / _PEOPLE))
    # Rounding at evenly spread offsets keeps the mean.
    return (1 + (mean - 1) * more / more.mean() + ranks * _GOLDEN_RATIO % 1).astype(np.int64)
