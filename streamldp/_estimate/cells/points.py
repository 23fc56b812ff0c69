"""The curve of a record: the density and the distribution function at the points asked for."""

from functools import lru_cache

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._device.resolution import resolution_of
from streamldp._estimate.cells.channel import LATTICE
from streamldp._estimate.cells.curve import Curve
from streamldp._estimate.cells.digits import rounded
from streamldp._estimate.cells.parts import JUMP, Steps, interpolated
from streamldp._estimate.query import Query
from streamldp._sums.record import Point


def asked(domain: Domain, query: Query) -> tuple[Floats, Floats]:
    """The points in the user's units, and on the unit scale."""
    if query.at is None:
        return _grid(domain, len(LATTICE) if query.points is None else query.points)
    t = np.array(query.at, np.float64)
    return t, np.clip(domain.to_unit(t), 0, 1)


def points(domain: Domain, curve: Curve, query: Query, raw: Floats | None) -> list[list[Point]]:
    """`raw` is an unconstrained estimate on the lattice. Without one, the density stands in."""
    t, unit = asked(domain, query)
    if not len(t):
        return [[] for _ in curve.masses]
    resolution = resolution_of(domain)
    cdf = curve.cdf(resolution.edge_above(t) if resolution else unit + JUMP)
    value, lower, upper = np.multiply(curve.density(unit), _slope(domain, curve, t, unit))
    rough = value if raw is None else interpolated(LATTICE, raw, unit) * domain.slope(t)
    places = t.tolist()
    return [
        [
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
            for t, f, r, a, b, c, d, e in zip(places, *columns, strict=True)
        ]
        for columns in rounded([value, rough, lower, upper, *cdf]).swapaxes(0, 1).tolist()
    ]


def _slope(domain: Domain, curve: Curve, t: Floats, unit: Floats) -> Floats:
    """From a density on the unit scale to one in the user's units, in which a step is flat."""
    parts = curve.parts
    if isinstance(parts, Steps):
        return parts.at(parts.weights / np.diff(domain.from_unit(parts.edges)), unit)
    return domain.slope(t)


@lru_cache(maxsize=8)
def _grid(domain: Domain, size: int) -> tuple[Floats, Floats]:
    unit = np.linspace(0, 1, size)
    t = np.array([float(f"{t:.15g}") for t in domain.from_unit(unit)])
    t[unit == 0], t[unit == 1] = domain.low, domain.high
    return t, unit
