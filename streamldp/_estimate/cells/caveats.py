"""The warnings of a record."""

import numpy as np

from streamldp._collect.record import Caveat
from streamldp._core.arrays import Floats, Mask
from streamldp._device.domain import Domain
from streamldp._estimate.cells.curve import Band, Curve
from streamldp._estimate.cells.digits import rounded_places
from streamldp._estimate.cells.parts import Hats

# Warn when the band's half-width is this share of the curve's height, both as root mean squares.
_VAGUE = 0.6

# Warn when this share of the values is surely outside the range.
_MATERIAL = 0.005

# "Surely" is this many 95% margins, or some of a thousand small keys would warn by chance.
_SURE = 2.2

# Warn when this share of the values is in a pile, or in a peak too narrow for the curve.
_SPIKE = 0.05

_LITTLE_INFORMATION = (
    "This window holds too little information to show the curve's shape, so read the band "
    "and not the line. Use a longer --window, --cumulative or a larger --alpha."
)


def surely_outside(outside: Band) -> Mask:
    """(rows, 2): whether a share worth acting on lies below the range, and above it."""
    value, lower, upper = outside
    return value - _SURE * np.maximum(value - lower, (upper - lower) / 2) > _MATERIAL


def caveats(domain: Domain, curve: Curve, outside: Band) -> list[list[Caveat]]:
    found: list[list[Caveat]] = [[] for _ in curve.masses]
    for row in np.flatnonzero(_uninformed(curve)):
        found[row].append({"code": "little_information", "message": _LITTLE_INFORMATION})
    if isinstance(curve.parts, Hats):
        shares, places = _narrowest(curve, curve.parts)
        for row in np.flatnonzero(shares > _SPIKE):
            found[row].append({"code": "spike", "message": _spike(domain, places[row])})
    sure = surely_outside(outside)
    for row in np.flatnonzero(sure.any(axis=1)):
        message = _outside_range(domain, outside.value[row], sure[row])
        found[row].append({"code": "outside_range", "message": message})
    return found


def spikes(parts: Hats, masses: Floats) -> Floats:
    """By place, the mass in a peak so narrow that it could lie anywhere under its hat.

    It is all of a peak that is one hat wide, and negligible on a smooth curve.
    """
    masses = masses[..., : len(parts.places)]
    slopes = np.diff(masses / parts.weights) / np.diff(parts.places)
    mirrored = np.concatenate([-slopes[..., :1], slopes, -slopes[..., -1:]], axis=-1)
    bends = -np.diff(mirrored) * parts.weights**2
    return masses * np.clip(bends / (masses + 1e-12), 0, 1) ** 3


def _uninformed(curve: Curve) -> Mask:
    weights = curve.parts.weights
    # A flat density is the least that the band is measured against.
    height = np.maximum(curve.heights**2 @ weights, 1)
    return (1.96 * curve.deviations) ** 2 @ weights > _VAGUE**2 * height


def _narrowest(curve: Curve, parts: Hats) -> tuple[Floats, Floats]:
    """The largest share that is surely in one pile or narrow peak, and its place."""
    piles = slice(len(parts.places), -2)
    sure = curve.masses[:, piles] - _SURE * np.sqrt(curve.variances[:, piles])
    shares = np.concatenate([spikes(parts, curve.masses), sure], axis=1)
    places = np.append(parts.places, [pile.place for pile in parts.piles])
    return shares.max(axis=1), places[shares.argmax(axis=1)]


def _spike(domain: Domain, place: float) -> str:
    value = rounded_places(domain, domain.from_unit([place]))[0]
    rounding = "" if domain.resolution else "If they are rounded, collect with --resolution. "
    return (
        f"Many values are at {value:g}, or too near it for the reports to tell them apart. "
        f"{rounding}If they do differ, try a narrower --range or --scale log."
    )


def _outside_range(domain: Domain, shares: Floats, sure: Mask) -> str:
    sides = zip(shares[sure], np.array(["below", "above"])[sure], strict=True)
    remedy = "Widen --range."
    if sure[0] and domain.scale == "log":
        remedy += (
            " Zero and negative values lie below any log scale: leave them out with --missing, "
            "or use --scale linear."
        )
    return (
        f"Of the values, about {' and '.join(f'{s:.1%} lie {side}' for s, side in sides)} the "
        f"range. The mean and any quantile among them count them at its end. {remedy}"
    )
