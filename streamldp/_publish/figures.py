"""A record's estimates in words, with the digits that their intervals justify."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from streamldp._publish.wording import exact, significant, stepped
from streamldp._sums.record import Interval, Measure, Record

# A value is shown to this fraction of the range, and this many times finer if its interval is.
_PRECISION = 1 / 400
_FINEST = 100
_BOUNDS = {"at_least": "at least ", "at_most": "at most "}
# Where there is no room for all, these are the last to go.
_HEADLINES = ("p95", "p99", "mean", "share", "median")


class Figure(NamedTuple):
    """One estimate in words. A bound is empty on the side where the range hides it."""

    name: str
    value: str
    lower: str
    upper: str
    mark: str = ""
    truth: str = ""
    tuning: str = ""
    number: float = 0
    """The value, to sort by."""

    @property
    def interval(self) -> str:
        if not self.upper:
            return f"{self.lower} or more"
        if not self.lower:
            return f"{self.upper} or less"
        return self.lower if self.lower == self.upper else f"{self.lower} to {self.upper}"

    @property
    def short_interval(self) -> str:
        # A dash beside a sign is hard to read.
        if "-" in self.interval or "+" in self.interval:
            return self.interval
        return self.interval.replace("% to ", "–").replace(" to ", "–")

    @property
    def is_vague(self) -> bool:
        return self.mark == "vague"


def quantile_name(q: float | None) -> str:
    """As in an objective, None stands for the mean."""
    return "mean" if q is None else "median" if q == 0.5 else f"p{q * 100:.10g}"


def location(record: Record, q: float | None) -> Measure | None:
    """The record's quantile of level `q`, or its mean."""
    if q is None:
        return record.get("mean")
    return next((entry for entry in record.get("quantiles", ()) if entry["q"] == q), None)


def share_name(low: float | None, high: float | None) -> str:
    if low is None:
        return "share of all" if high is None else f"share up to {exact(high)}"
    if high is None:
        return f"share from {exact(low)}"
    return f"share of {exact(low)}" if low == high else f"share {exact(low)} to {exact(high)}"


def headlines(figures: Sequence[Figure], most: int, first: Sequence[str] = ()) -> list[int]:
    """Where the `most` figures stand that people act on first. Later ones go before earlier."""
    names = (*first, *_HEADLINES)

    def rank(at: int) -> int:
        name = figures[at].name.partition(" ")[0]
        return names.index(name) if name in names else len(names) + len(figures) - at

    return sorted(sorted(range(len(figures)), key=rank)[:most])


def main_figures(record: Record) -> list[Figure]:
    return [*point_figures(record), *location_figures(record), *share_figures(record)]


def point_figures(record: Record) -> Iterator[Figure]:
    for point in record["points"]:
        yield Figure(
            f"density at {exact(point['t'])}",
            significant(point["density"]),
            significant(point["lower"]),
            significant(point["upper"]),
            truth=significant(point["truth"]) if "truth" in point else "",
            tuning=significant(point["tuning"]) if "tuning" in point else "",
            number=point["density"],
        )


def location_figures(record: Record) -> Iterator[Figure]:
    """The quantiles and the mean."""
    for entry in record.get("quantiles", ()):
        yield location_figure(entry["q"], entry, record)
    if "mean" in record:
        yield location_figure(None, record["mean"], record)


def share_figures(record: Record) -> Iterator[Figure]:
    """The shares that were asked for, and those at the thresholds. One that is both comes once."""
    named = {share_name(each["from"], each["to"]): each for each in record.get("shares", ())}
    for name, entry in named.items():
        yield share_figure(name, entry)


def step_figures(record: Record) -> Iterator[Figure]:
    for entry in record.get("steps", ()):
        yield share_figure(share_name(entry["t"], entry["t"]), entry)


def outside_figures(record: Record) -> Iterator[Figure]:
    low, high = record["range"]
    if "below" in record:
        yield share_figure(f"share below {exact(low)}", record["below"])
    if "above" in record:
        yield share_figure(f"share above {exact(high)}", record["above"])


def shown_step(near: float, entry: Interval, record: Record) -> float:
    """How finely to show `entry`, a value or a difference between values, at about `near`."""
    low, high = record["range"]
    step = (high - low) * _PRECISION
    if record["scale"] == "log":
        # Three significant digits, and more on a narrow range.
        step = max(near, low) * min(math.log(high / low), 1) / 100
    margin = (entry["upper"] - entry["lower"]) / 2
    return min(step, max(margin, step / _FINEST)) if margin else step


def location_figure(q: float | None, entry: Measure, record: Record) -> Figure:
    def text(value: float) -> str:
        step = shown_step(min(entry["value"], value * 10), entry, record)
        step = step if q is None else quantile_step(step, record, value)
        return (
            exact(value) if mark in _BOUNDS and value in record["range"] else stepped(value, step)
        )

    mark = entry.get("mark", "")
    return Figure(
        quantile_name(q),
        _BOUNDS.get(mark, "") + text(entry["value"]),
        "" if mark == "at_most" else text(entry["lower"]),
        "" if mark == "at_least" else text(entry["upper"]),
        mark,
        text(entry["truth"]) if "truth" in entry else "",
        number=entry["value"],
    )


def quantile_step(step: float, record: Record, value: float) -> float:
    """A quantile of coarsely rounded values is one of them, and has just their decimals."""
    resolution = record.get("resolution", 0)
    if resolution < step:
        return step
    numbers = (Decimal(f"{number:.6g}").normalize() for number in (resolution, value))
    return 10.0 ** min(0, *(int(number.as_tuple().exponent) for number in numbers))


def percent_decimals(entry: Interval) -> int:
    return 2 if 0 < entry["upper"] - entry["lower"] < 0.002 else 1


def share_figure(name: str, entry: Measure) -> Figure:
    def text(value: float) -> str:
        return f"{value + 0.0:.{percent_decimals(entry)}%}"

    mark = entry.get("mark", "")
    return Figure(
        name,
        _BOUNDS.get(mark, "") + text(entry["value"]),
        text(entry["lower"]),
        text(entry["upper"]),
        mark,
        text(entry["truth"]) if "truth" in entry else "",
        number=entry["value"],
    )
