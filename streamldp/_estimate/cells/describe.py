"""From distributions to the figures of their records, in the user's units, each with its mark."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamldp._core.arrays import Floats, Ints, Mask
from streamldp._device.domain import Domain
from streamldp._device.resolution import resolution_of
from streamldp._estimate.cells.caveats import caveats, surely_outside
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.curve import Band, Curve
from streamldp._estimate.cells.digits import rounded, rounded_places
from streamldp._estimate.cells.parts import JUMP
from streamldp._estimate.cells.points import points
from streamldp._estimate.cells.thresholds import ThresholdBounds
from streamldp._estimate.query import DEFAULT_QUANTILES, Query
from streamldp._sums.record import Findings, Mark

# As many steps as read well in a table or as bars: the hours of a day fit.
_MOST_LISTED_STEPS = 25

_MARKS: tuple[Mark | None, ...] = (None, "vague", "at_least", "at_most")
_SOUND, _VAGUE, _AT_LEAST, _AT_MOST = range(len(_MARKS))

# The quantiles that say where a distribution lies and how wide it is.
_LANDMARKS = (0.1, 0.5, 0.9)

# Finer numbers than this many gaps widen the median's interval, and cover little more.
_ROUNDNESS = 1.5

# The rest say what is vague, a matter of use and not of fit. docs/methods.md has the rule.
# A tail's interval may be this many times its distance from the median.
_FAR_WIDTH = 1.5

# An interval narrower than this share of the range is never vague, even for a constant.
_NARROW = 0.02

# A share's interval may be this many times the share, but always the first and never the second.
_SHARE_WIDTH = 1.5
_SHARE_WIDTHS = (0.05, 0.3)


def described(
    domain: Domain,
    channel: Channel,
    curve: Curve,
    counts: Floats,
    query: Query,
    raw: Floats | None = None,
) -> list[Findings]:
    """The findings for each of the curve's rows, whose own reports are that row of `counts`.

    `raw` is as for `points`.
    """
    if channel.thresholds:
        curve = replace(curve, thresholds=ThresholdBounds.of(channel, counts))
    outside = curve.shares_outside()
    levels = query.quantiles or DEFAULT_QUANTILES
    quantiles, means = _locations(domain, curve, outside, levels)
    at_thresholds = [(-np.inf, threshold) for threshold in channel.thresholds]
    ends = [*query.shares, *(each for each in at_thresholds if each not in query.shares)]
    labels = [
        {"from": None if start == -np.inf else start, "to": None if stop == np.inf else stop}
        for start, stop in ends
    ]
    shares = _shares(domain, curve, ends, labels, surely_outside(outside))
    found: list[Findings] = [
        {
            "estimator": query.estimator or "smooth",
            "points": listed,
            "warnings": warnings,
            "quantiles": quantiles[row],
            "mean": means[row][0],
            "below": below,
            "above": above,
            "shares": shares[row],
        }
        for row, (listed, warnings, (below, above)) in enumerate(
            zip(
                points(domain, curve, query, raw),
                caveats(domain, channel.thresholds, curve, outside),
                _measures([{}, {}], rounded(outside)),
                strict=True,
            )
        )
    ]
    resolution = resolution_of(domain)
    if resolution and resolution.count <= _MOST_LISTED_STEPS:
        values = resolution.values(np.arange(float(resolution.count))).tolist()
        steps = _shares(domain, curve, [(t, t) for t in values], [{"t": t} for t in values])
        for findings, listed in zip(found, steps, strict=True):
            findings["steps"] = listed
    return found


def _locations(
    domain: Domain, curve: Curve, outside: Band, levels: tuple[float, ...]
) -> tuple[list[list[Any]], list[list[Any]]]:
    """The quantiles and the mean."""
    places, heaped = map(domain.from_unit, curve.quantiles(np.array([*levels, *_LANDMARKS])))
    places[1:] = _out_to_round_numbers(domain, places[1:], heaped[1:])
    low, median, high = places[0, :, len(levels) :].T[..., np.newaxis]
    # Measured from the low end, or a range far from zero would cancel the variance away.
    mean = np.add(curve.mean(curve.parts.means(domain)), domain.low)
    both = rounded_places(domain, np.concatenate([places[..., : len(levels)], mean], axis=-1))
    narrow = _NARROW * (domain.high - domain.low if domain.scale == "linear" else median)
    if resolution := resolution_of(domain):
        steps = resolution.values(resolution.nearest(places[..., : len(levels)]))
        both[..., :-1] = np.clip(steps, domain.low, domain.high)
        narrow = np.maximum(narrow, 1.5 * resolution.step)

    # Vague: the interval is wider than half the distribution, and wide for so far out.
    _, lower, upper = both
    way_out = _FAR_WIDTH * np.maximum(lower - median, median - upper)
    yardstick = np.maximum(np.maximum((high - low) / 2, narrow), way_out)
    marks = np.where(upper - lower > yardstick, _VAGUE, _SOUND)

    sure, q = surely_outside(outside), np.array(levels)
    beyond = np.where(q < outside.value[:, :1], _AT_MOST, _SOUND)
    beyond[1 - q < outside.value[:, 1:]] = _AT_LEAST
    # With values cut off at both ends, the mean is no bound either way.
    clipped = np.array([[_SOUND, _AT_LEAST], [_AT_MOST, _VAGUE]])[tuple(sure.T.astype(np.intp))]
    marks = np.where(marks == _VAGUE, _VAGUE, np.column_stack([beyond, clipped]))
    return (
        _measures([{"q": level} for level in levels], both[..., :-1], marks[:, :-1]),
        _measures([{}], both[..., -1:], marks[:, -1:]),
    )


def _out_to_round_numbers(domain: Domain, bounds: Floats, heaped: Floats) -> Floats:
    """Lower and upper bounds, moved towards `heaped` as far as a number that values may heap on.

    That is an end of the range, or a multiple of the next 5 or 10 that is well above the gap.
    """
    gap = np.maximum(np.abs(heaped - bounds), 1e-200) * _ROUNDNESS
    tens = 10 ** np.floor(np.log10(gap))
    unit = np.where(gap < 5 * tens, 5, 10) * tens
    lower, upper = np.array([np.ceil(heaped[0] / unit[0]), np.floor(heaped[1] / unit[1])]) * unit
    lower = np.where(heaped[0] == domain.low, domain.low, lower)
    return np.array([np.minimum(bounds[0], lower), np.maximum(bounds[1], upper)])


def _shares(
    domain: Domain, curve: Curve, ends: Any, labels: list[Any], beyond: Mask | None = None
) -> list[list[Any]]:
    """`beyond` says for each row whether values lie below the range, and above it."""
    if not labels:
        return [[] for _ in curve.masses]
    asked = np.array(ends, np.float64).T
    inside = asked.clip(domain.low, domain.high)
    if resolution := resolution_of(domain):
        unit = np.array([resolution.edge_below(inside[0]), resolution.edge_above(inside[1])])
        # No value lies on an edge between steps, so a share can start where a threshold cuts.
        unit[0] += 2 * JUMP * (unit[0] > 0)
    else:
        unit = domain.to_unit(inside).clip(0, 1)
    starts, stops = np.where(np.isinf(asked), asked, unit)
    # Between two steps there is nothing, and no doubt about it.
    band = rounded(curve.shares(starts, stops)) * ((starts < stops) | (resolution is None))
    value, lower, upper = band
    widest = np.clip(_SHARE_WIDTH * np.minimum(value, 1 - value), *_SHARE_WIDTHS)
    marks = np.where(upper - lower > widest, _VAGUE, _SOUND)
    if beyond is not None:
        marks[beyond @ (asked == [[domain.low], [domain.high]])] = _AT_LEAST
    return _measures(labels, band, marks)


def _measures(labels: list[Any], band: Floats, marks: Ints | None = None) -> list[list[Any]]:
    """From (3, rows, labels) to the entries of each row."""
    found = [
        [
            {**label, "value": value, "lower": lower, "upper": upper}
            for label, (value, lower, upper) in zip(labels, row, strict=True)
        ]
        for row in band.transpose(1, 2, 0).tolist()
    ]
    if marks is not None:
        for (row, column), mark in zip(
            np.argwhere(marks).tolist(), marks[marks > 0].tolist(), strict=True
        ):
            found[row][column]["mark"] = _MARKS[mark]
    return found
