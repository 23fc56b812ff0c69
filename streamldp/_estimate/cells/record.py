"""From a summary to a window record, in the user's units."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._core.errors import StreamLDPError
from streamldp._device.domain import Domain
from streamldp._device.protocol import Protocol
from streamldp._estimate.cells import gl, smooth
from streamldp._estimate.cells.channel import LATTICE, Channel
from streamldp._estimate.cells.curve import Band, Curve
from streamldp._estimate.cells.pilot import pilot
from streamldp._estimate.query import DEFAULT_QUANTILES, Query

_DIGITS = 6

# Warn when the band's half-width is this share of the curve's height, both as root mean squares.
_VAGUE = 0.6

# Warn when this share of the values is surely outside the range.
_MATERIAL = 0.005

# Warn when this share of the values is in a peak too narrow for the curve.
_SPIKE = 0.05


def check(protocol: Protocol, query: Query) -> None:
    """Refuse what this protocol's reports cannot answer."""
    if query.explain and query.estimator != "gl":
        raise StreamLDPError(
            "--explain lists the candidates of the gl estimator, and smooth has none. "
            "Add --estimator gl, or leave out --explain."
        )


def findings(domain: Domain, channel: Channel, counts: Floats, query: Query) -> Any:
    """The estimator's part of a window record."""
    first = pilot(channel, counts)
    curve = smooth.posterior(channel, counts, first)

    t = _grid(domain) if query.at is None else np.array(query.at, np.float64)
    unit = LATTICE if query.at is None else _to_unit(domain, t)
    slope = domain.slope(t)
    if query.estimator == "gl":
        density, raw, extras = _by_rule(channel, counts, curve, unit, slope, query.explain)
    else:
        density, raw, extras = curve.density(unit), np.interp(unit, LATTICE, first.density), {}
    heights = np.array([density.value, raw, density.lower, density.upper]) * slope
    rows = zip(t.tolist(), *_rounded(np.concatenate([heights, curve.cdf(unit)])), strict=True)
    points = [
        {
            "t": t,
            "density": f,
            "raw": r,
            "lower": a,
            "upper": b,
            "cdf": c,
            "cdf_lower": d,
            "cdf_upper": e,
        }
        for t, f, r, a, b, c, d, e in rows
    ]
    for name, column in extras.items():
        for point, entry in zip(points, column, strict=True):
            point[name] = entry

    levels = query.quantiles or DEFAULT_QUANTILES
    quantiles = _located(domain, domain.from_unit(curve.quantiles(np.array(levels))))
    below, above = _intervals(_rounded(curve.outside))
    return {
        "estimator": query.estimator or "smooth",
        "points": points,
        "warnings": _warnings(curve),
        "quantiles": [{"q": q, **found} for q, found in zip(levels, quantiles, strict=True)],
        "mean": _mean(domain, curve),
        "below": below,
        "above": above,
        "shares": _shares(domain, curve, query.shares),
    }


def _to_unit(domain: Domain, values: Floats) -> Floats:
    return np.clip(domain.to_unit(values), 0, 1)


@lru_cache(maxsize=8)
def _grid(domain: Domain) -> Floats:
    inner = [float(f"{t:.15g}") for t in domain.from_unit(LATTICE[1:-1])]
    return np.array([domain.low, *inner, domain.high])


def _by_rule(
    channel: Channel, counts: Floats, curve: Curve, unit: Floats, slope: Floats, explain: bool
) -> tuple[Band, Floats, dict[str, list[Any]]]:
    """The density under `gl`, its raw value, and the further fields of its points."""
    wanted = slice(-len(unit), None)
    everywhere = unit if unit is LATTICE else np.concatenate([LATTICE, unit])
    found = gl.project(channel, counts, everywhere)
    extras = {
        "tuning": gl.DIMENSIONS[found.choice.chosen[wanted]].tolist(),
        "sigma2": (found.chosen(found.sigma2)[wanted] * slope**2).tolist(),
    }
    if explain:
        sums = found.estimates * found.n, found.sigma2 * found.n
        table = np.stack([*sums, found.choice.bias, found.choice.variance], axis=-1)[wanted]
        extras["candidates"] = [
            [
                {"tuning": size, "n": found.n, "sum_z": z, "sum_z2": z2, "A": bias, "V": variance}
                for size, (z, z2, bias, variance) in zip(gl.DIMENSIONS.tolist(), rows, strict=True)
            ]
            for rows in table.tolist()
        ]
    band = gl.band(found, curve.masses[:-2].sum())
    return Band(*(each[wanted] for each in band)), found.chosen(found.estimates)[wanted], extras


def _mean(domain: Domain, curve: Curve) -> dict[str, float]:
    """With values outside the range counted at its ends."""
    # Measured from the low end, or a range far from zero would cancel the variance away.
    offsets = curve.mean(domain.from_unit(curve.places) - domain.low)
    return _located(domain, np.add(offsets, domain.low))[0]


def _shares(
    domain: Domain, curve: Curve, shares: tuple[tuple[float, float], ...]
) -> list[dict[str, float]]:
    if not shares:
        return []
    found = _intervals(_rounded(curve.shares(*_to_unit(domain, np.array(shares)).T)))
    return [{"from": a, "to": b, **each} for (a, b), each in zip(shares, found, strict=True)]


def _warnings(curve: Curve) -> list[dict[str, str]]:
    warnings = []
    band = curve.density(curve.places)
    # A flat density is the least that the band is measured against.
    height = max(float(band.value**2 @ curve.weights), 1)
    if (band.upper - band.value) ** 2 @ curve.weights > _VAGUE**2 * height:
        message = (
            "This window holds too little information to show the curve's shape, so read the band "
            "and not the line. Use a longer --window, --cumulative or a larger --alpha."
        )
        warnings.append({"code": "little_information", "message": message})
    if curve.spikes.max() > _SPIKE:
        message = (
            "Many values are equal or nearly so, which a curve cannot show well. If they are "
            "rounded, collect with --resolution; otherwise try a narrower --range or --scale log."
        )
        warnings.append({"code": "spike", "message": message})
    shares, lower, upper = curve.outside
    # A share must clear zero by more than its 95% margin, or one window in twenty would warn.
    sure = lower - (upper - lower) / 4 > _MATERIAL
    if sure.any():
        sides = zip(shares[sure], np.array(["below", "above"])[sure], strict=True)
        message = (
            f"Of the values, about {' and '.join(f'{s:.1%} lie {side}' for s, side in sides)} the "
            "range. The mean and any quantile among them count them at its end. Widen --range."
        )
        warnings.append({"code": "outside_range", "message": message})
    return warnings


def _intervals(band: list[list[float]]) -> list[dict[str, float]]:
    return [dict(zip(Band._fields, each, strict=True)) for each in zip(*band, strict=True)]


def _located(domain: Domain, band: Floats) -> list[dict[str, float]]:
    """Intervals for places in the range, with more digits if it is narrow for its size."""
    size = max(abs(domain.low), abs(domain.high)) / (domain.high - domain.low)
    rounded = _rounded(band, _DIGITS + max(0, math.ceil(math.log10(size))))
    return _intervals(np.clip(rounded, domain.low, domain.high).tolist())


def _rounded(numbers: Floats | Band, digits: int = _DIGITS) -> Any:
    """As nested lists, to significant digits."""
    numbers = np.asarray(numbers)
    decimals = digits - 1 - np.floor(np.log10(np.maximum(np.abs(numbers), 1e-250)))
    scale = 10 ** np.abs(decimals)
    # Powers of ten are exact and their inverses are not.
    up, down = np.where(decimals > 0, scale, 1), np.where(decimals > 0, 1, scale)
    return (np.rint(numbers * up / down) * down / up + 0.0).tolist()
