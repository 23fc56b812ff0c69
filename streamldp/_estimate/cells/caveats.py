"""The warnings of a record."""

import math

import numpy as np

from streamldp._core.arrays import Floats, Mask
from streamldp._device.domain import Domain
from streamldp._estimate.cells.channel import STEPS
from streamldp._estimate.cells.curve import Band, Curve
from streamldp._estimate.cells.parts import Splines
from streamldp._sums.record import Caveat

# Warn when the distribution function's deviation is this much. The curve's error is then about
# 40% of its height, whether it is sharp or broad.
_UNINFORMED = 0.05

# Warn when this share of the values is surely outside the range: enough to move p99.
_MATERIAL = 0.005

# "Surely" is this many 95% margins, or some of a thousand small keys would warn by chance.
_SURE = 2.2

# Warn when this share of the values is in a point mass, or in a peak too narrow for the curve.
_SPIKE = 0.05

_LITTLE_INFORMATION = (
    "This window holds too little information to show the curve's shape, so read the band "
    "and not the line. Use a longer --window, --cumulative or a larger --alpha."
)


def surely_outside(outside: Band) -> Mask:
    """(rows, 2): whether a share worth acting on lies below the range, and above it."""
    value, lower, upper = outside
    return value - _SURE * np.maximum(value - lower, (upper - lower) / 2) > _MATERIAL


def caveats(
    domain: Domain, thresholds: tuple[float, ...], curve: Curve, outside: Band
) -> list[list[Caveat]]:
    found: list[list[Caveat]] = [[] for _ in curve.masses]
    for row in np.flatnonzero(curve.rank_deviation() > _UNINFORMED):
        found[row].append({"code": "little_information", "message": _LITTLE_INFORMATION})
    if isinstance(curve.parts, Splines):
        shares, places = _narrowest(domain, curve, curve.parts)
        for row in np.flatnonzero(shares > _SPIKE):
            found[row].append({"code": "spike", "message": _spike(domain, places[row])})
    sure = surely_outside(outside)
    sure[:, 0] &= not _only_zero_is_below(domain, thresholds)
    for row in np.flatnonzero(sure.any(axis=1)):
        message = _outside_range(domain, outside.value[row], sure[row])
        found[row].append({"code": "outside_range", "message": message})
    return found


def _only_zero_is_below(domain: Domain, thresholds: tuple[float, ...]) -> bool:
    """A log range that starts at the first step cannot be widened, and far under every threshold
    it need not be."""
    negligible = min(domain.resolution or 0, min(thresholds, default=0) / 100)
    return domain.scale == "log" and domain.low <= negligible


def _narrowest(domain: Domain, curve: Curve, parts: Splines) -> tuple[Floats, Floats]:
    """The largest share that is surely in one point mass or narrow peak, and its place."""
    places = np.append(parts.places, [each.place for each in parts.point_masses])
    shares = curve.masses[:, :-2] - _SURE * np.sqrt(curve.variances[:, :-2])
    splines = shares[:, : len(parts.places)]
    # A peak under a wide spline says that the reports are few, not that the values are close.
    splines[:] = np.minimum(splines, parts.spikes(curve.masses)) * (parts.weights < 2 / STEPS)
    if domain.resolution:
        # Values that share a step which the curve can show are as declared.
        shares *= domain.resolution * domain.slope(domain.from_unit(places)) < 1 / STEPS
    return shares.max(axis=1), places[shares.argmax(axis=1)]


def _spike(domain: Domain, place: float) -> str:
    value = domain.from_unit(place)
    digits = math.ceil(math.log10(STEPS * domain.slope(value)))
    rounding = "" if domain.resolution else "If they are rounded, collect with --resolution. "
    return (
        f"Many values are at about {round(float(value), digits) + 0.0:.12g}, too close together "
        f"for the reports to tell apart. {rounding}If they differ, try a narrower --range or "
        "--scale log."
    )


def _outside_range(domain: Domain, shares: Floats, sure: Mask) -> str:
    sides = zip(shares[sure], np.array(["below", "above"])[sure], strict=True)
    remedy = "Widen --range."
    if sure[0] and domain.scale == "log":
        remedy += (
            " Zero and negative values lie below any log scale, which does no harm to the "
            "quantiles above them or to a share from -inf. If they stand for no value, name them "
            "in --missing."
        )
    return (
        f"Of the values, about {' and '.join(f'{s:.1%} lie {side}' for s, side in sides)} the "
        f"range. The mean and any quantile among them count them at its end. {remedy}"
    )
