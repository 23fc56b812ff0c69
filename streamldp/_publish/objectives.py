"""A record's verdicts and thresholds, with the estimates that they are about."""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from streamldp._core.errors import StreamLDPError
from streamldp._estimate.query import Objective
from streamldp._publish import figures, wording
from streamldp._publish.figures import Figure
from streamldp._sums.record import Measure, Record, Status, Verdict

MEANING = (
    "a verdict rests on the key's own reports, in as many recent windows as it needs. "
    'It needs more evidence than a 95% interval, and "unsure" means that there is not enough.'
)
_WORST_FIRST: tuple[Status, ...] = ("missed", "unsure", "met")
# From best to worst, by the number of thresholds. These are the names of Core Web Vitals.
_RATINGS = {1: ("good", "poor"), 2: ("good", "needs improvement", "poor")}
_LONGEST_NAME = 60


class Outcome(NamedTuple):
    """A verdict in words."""

    name: str
    status: Status
    evidence: str
    windows: int
    figure: Figure | None
    truth: str
    """The verdict of the raw values, where those are public."""


class Band(NamedTuple):
    """The values between two neighbouring thresholds, or beyond the first or last."""

    rating: str
    extent: str
    share: float


def worst_status(record: Record) -> Status | None:
    statuses = (each["status"] for each in record.get("objectives", ()))
    return min(statuses, key=_WORST_FIRST.index, default=None)


def of(record: Record) -> list[Objective]:
    return [found for each in record.get("objectives", ()) if (found := _parsed(each["objective"]))]


def figure_names(record: Record) -> list[str]:
    return [figures.quantile_name(each.q) for each in of(record)]


def outcomes(record: Record) -> list[Outcome]:
    return [_outcome(verdict, record) for verdict in record.get("objectives", ())]


def excess(record: Record) -> float:
    """How far the estimates lie beyond their limits at most, as a share of the limit."""
    return max(
        (
            (entry["value"] - each.limit) * (1 if each.at_most else -1) / (abs(each.limit) or 1)
            for each in of(record)
            if (entry := figures.location(record, each.q))
        ),
        default=0,
    )


def threshold_shares(record: Record) -> list[Measure]:
    """The share at or below each threshold, or nothing if the record lacks any."""
    shares = {each["to"]: each for each in record.get("shares", ()) if each["from"] is None}
    limits = record.get("thresholds", ())
    return [shares[limit] for limit in limits] if set(limits) <= set(shares) else []


def bands(record: Record) -> list[Band]:
    """From the lowest values to the highest."""
    if not (below := [each["value"] for each in threshold_shares(record)]):
        return []
    limits = list(map(wording.exact, record["thresholds"]))
    between = (f"{low} to {high}" for low, high in pairwise(limits))
    extents = [f"up to {limits[0]}", *between, f"above {limits[-1]}"]
    shares = [max(high - low, 0) for low, high in pairwise([0, *below, 1])]
    return list(map(Band, _ratings(record) or [""] * len(shares), extents, shares))


def good_share(record: Record) -> Figure | None:
    """The share in the band rated good, if bands are rated."""
    if not (shares := threshold_shares(record)) or not (ratings := _ratings(record)):
        return None
    if ratings[0] == "good":
        return figures.share_figure("good", shares[0])
    rest = shares[-1].copy()
    rest["value"], rest["lower"], rest["upper"] = (
        1 - shares[-1][end] for end in ("value", "upper", "lower")
    )
    return figures.share_figure("good", rest)


def _ratings(record: Record) -> tuple[str, ...]:
    """Only objectives can say which end is good: for blood glucose, neither is."""
    limits, goals = record["thresholds"], of(record)
    names = _RATINGS.get(len(limits), ())
    if all(each.at_most for each in goals) and any(each.limit <= limits[0] for each in goals):
        return names
    if not any(each.at_most for each in goals) and any(each.limit >= limits[-1] for each in goals):
        return names[::-1]
    return ()


def _outcome(verdict: Verdict, record: Record) -> Outcome:
    evidence = wording.plural(verdict["n"], "report")
    if verdict["windows"] > 1 and verdict["since"] is not None:
        since = wording.since_text(verdict["since"], record)
        evidence += f" in {verdict['windows']:,} windows since {since}"
    figure, truth = None, ""
    if (goal := _parsed(verdict["objective"])) and (entry := figures.location(record, goal.q)):
        figure = figures.location_figure(goal.q, entry, record)
        if "truth" in entry:
            holds = entry["truth"] <= goal.limit if goal.at_most else entry["truth"] >= goal.limit
            truth = "met" if holds else "missed"
    name = wording.shortened(wording.printable(verdict["objective"]), _LONGEST_NAME)
    return Outcome(name, verdict["status"], evidence, verdict["windows"], figure, truth)


@lru_cache(maxsize=256)
def _parsed(text: str) -> Objective | None:
    """None for what a later release or an editor wrote. Its verdict is still shown."""
    try:
        return Objective.parse(text)
    except StreamLDPError:
        return None
