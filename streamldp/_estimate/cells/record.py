"""From a table of counts to the estimator's part of a window record."""

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._core.errors import StreamLDPError
from streamldp._device.domain import Domain
from streamldp._device.protocol import Protocol
from streamldp._estimate.cells import gl, smooth
from streamldp._estimate.cells.channel import LATTICE, Channel
from streamldp._estimate.cells.describe import described
from streamldp._estimate.cells.digits import rounded
from streamldp._estimate.cells.pilot import pilot
from streamldp._estimate.cells.points import asked
from streamldp._estimate.query import Query
from streamldp._sums.record import Findings, Point


def check(protocol: Protocol, query: Query) -> None:
    """Refuse what this protocol's reports cannot answer."""
    if query.explain and query.estimator != "gl":
        raise StreamLDPError(
            "--explain lists the candidates of the gl estimator, and smooth has none. "
            "Add --estimator gl, or leave out --explain."
        )


def findings(domain: Domain, channel: Channel, counts: Floats, query: Query) -> Findings:
    """The counts need not be whole numbers."""
    first = pilot(channel, counts)
    curve = smooth.posterior(domain, channel, counts, first)
    (found,) = described(
        domain, channel, curve, counts[np.newaxis], query, first.density[np.newaxis]
    )
    if query.estimator == "gl" and found["points"]:
        _redraw_by_rule(found["points"], domain, channel, counts, query, curve.masses[0, :-2].sum())
    return found


def _redraw_by_rule(
    points: list[Point],
    domain: Domain,
    channel: Channel,
    counts: Floats,
    query: Query,
    inside: float,
) -> None:
    """Put the density of `gl`, whose area is `inside`, and its further fields in the points."""
    t, unit = asked(domain, query)
    slope, wanted = domain.slope(t), slice(-len(unit), None)
    everywhere = LATTICE if np.array_equal(unit, LATTICE) else np.concatenate([LATTICE, unit])
    found = gl.project(channel, counts, everywhere)
    heights = np.array([*gl.band(found, inside), found.chosen(found.estimates)])[:, wanted] * slope
    for point, (density, lower, upper, raw), tuning, sigma2 in zip(
        points,
        rounded(heights).T.tolist(),
        gl.DIMENSIONS[found.choice.chosen[wanted]].tolist(),
        (found.chosen(found.sigma2)[wanted] * slope**2).tolist(),
        strict=True,
    ):
        point.update({"density": density, "raw": raw, "lower": lower, "upper": upper})
        point.update({"tuning": tuning, "sigma2": sigma2})
    if query.explain:
        sums = found.estimates * found.n, found.sigma2 * found.n
        table = np.stack([*sums, found.choice.bias, found.choice.variance], axis=-1)[wanted]
        for point, rows in zip(points, table.tolist(), strict=True):
            point["candidates"] = [
                {"tuning": size, "n": found.n, "sum_z": z, "sum_z2": z2, "A": bias, "V": variance}
                for size, (z, z2, bias, variance) in zip(gl.DIMENSIONS.tolist(), rows, strict=True)
            ]
