"""What a detected change amounts to: its size, its direction, and whether it undoes another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._core.times import format_time
from streamldp._device.domain import Domain
from streamldp._estimate.cells import change
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.record import findings
from streamldp._estimate.differences import difference
from streamldp._estimate.query import MinShift, Query
from streamldp._sums.record import Direction, Drift, Movement

# The chance of a false alarm in a window. A freak window can raise a second alarm when the stream
# seems to return from it, so the stated rate is twice this: one in 1,000 windows.
LEVEL = 5e-4

# Real streams never return exactly. Within this part of the way that they went, they are back.
BACK = 1 / 3

# Noise exceeds these about once in 1,000: the root of a distance's χ², and a normal score.
_NOISE = 4.7
SURE_GROWTH = 3.1

_QUERY = Query(quantiles=(0.5, 0.95), points=0)


class Distance(NamedTuple):
    """Mahalanobis's, between the mean contrasts of two tables, in deviations of one report."""

    seen: float
    noise: float
    """The deviation of each contrast's difference."""

    @staticmethod
    def between(channel: Channel, first: Floats, second: Floats) -> Distance:
        gaps = change.Gaps.between(*np.array([[first], [second]], np.float64))
        chi_square = change.chi_squares(channel, gaps)[0, 0, change.DISTANCE_CONTRASTS - 1]
        noise = math.sqrt(1 / first.sum() + 1 / second.sum())
        return Distance(noise * math.sqrt(chi_square), noise)

    @property
    def unbiased(self) -> float:
        return math.sqrt(max(self.seen**2 - change.DISTANCE_CONTRASTS * self.noise**2, 0))

    @property
    def least(self) -> float:
        """Above 0 only if the two surely differ."""
        return self.seen - _NOISE * self.noise


def has_returned(channel: Channel, left: Floats, now: Floats, former: Floats) -> bool:
    """Whether a stream that has left one level is now at a former one."""
    way, rest = (Distance.between(channel, former, table) for table in (left, now))
    return rest.unbiased < way.unbiased and (rest.least < 0 or rest.unbiased < BACK * way.unbiased)


@dataclass(frozen=True, eq=False)
class Alarm:
    domain: Domain
    channel: Channel
    since: int
    before: Floats
    """The counts up to then or, with a season, those of like windows in earlier cycles."""
    after: Floats
    recovery: bool = False

    def as_recovery(self) -> Alarm:
        return replace(self, recovery=True)

    @cached_property
    def distance(self) -> Distance:
        return Distance.between(self.channel, self.before, self.after)

    @cached_property
    def growth(self) -> float:
        gaps = change.Gaps.between(self.before[np.newaxis], self.after[np.newaxis])
        return change.growth(self.domain, self.channel, gaps).item()

    @cached_property
    def movements(self) -> list[Movement]:
        """Of the median and p95. They take two full fits, so they are made only when needed."""
        before, after = (
            findings(self.domain, self.channel, counts, _QUERY)["quantiles"]
            for counts in (self.before, self.after)
        )
        return [
            {"q": old["q"], "before": old["value"], **difference(old, new)}
            for old, new in zip(before, after, strict=True)
        ]

    def reaches(self, shift: MinShift) -> bool:
        """Whether the whole interval of the median's or p95's movement lies that far out."""
        return any(
            max(move["lower"], -move["upper"])
            > shift.amount * (abs(move["before"]) if shift.relative else 1)
            for move in self.movements
        )

    def direction(self) -> Direction:
        ways = {move["value"] > 0 for move in self.movements if move["lower"] * move["upper"] > 0}
        # The growth test sees a shift long before a quantile's interval does.
        agrees = any(move["value"] * self.growth >= 0 for move in self.movements)
        if not ways and agrees and abs(self.growth) > SURE_GROWTH:
            ways = {self.growth > 0}
        return "shape" if len(ways) != 1 else "up" if ways.pop() else "down"

    def for_record(self) -> Drift:
        return {
            "since": format_time(self.since),
            "quantiles": self.movements,
            "direction": self.direction(),
            "recovery": self.recovery,
        }


def worth_raising(candidates: Sequence[Alarm], shift: MinShift | None) -> Alarm | None:
    """One of several onsets of a change, of which the likeliest comes first."""
    if not candidates or shift is None:
        return next(iter(candidates), None)
    # An old and small change can be likelier than a new and large one, and must not mask it.
    largest = max(candidates, key=lambda alarm: alarm.distance.least)
    return next((alarm for alarm in (candidates[0], largest) if alarm.reaches(shift)), None)
