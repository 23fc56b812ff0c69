"""Estimates from the sums of `laplace` reports."""

import math
from typing import Any

import numpy as np

from streamldp._core.arrays import Floats, Ints
from streamldp._core.errors import StreamLDPError
from streamldp._device.domain import Domain
from streamldp._device.laplace.kernels import KernelSignals
from streamldp._device.laplace.mechanism import Laplace, Moments, bandwidth_unit
from streamldp._device.protocol import Protocol, domain_of, mechanism_of
from streamldp._estimate import lepski
from streamldp._estimate.forgery import caveat
from streamldp._estimate.laplace.adaptive import NORMAL_975, fit, interval, release_variance
from streamldp._estimate.laplace.forgery import least_false
from streamldp._estimate.query import Query
from streamldp._sums.record import Caveat, Findings, Point
from streamldp._sums.summary import Summary

# On the unit scale: forgives a point that was printed and typed back.
_SAME_POINT = 1e-9


def check(protocol: Protocol, query: Query) -> None:
    """Refuse what this protocol's reports cannot answer."""
    if query.estimator not in (None, "gl"):
        raise StreamLDPError(
            "The laplace mechanism has only the gl estimator. "
            "Leave out --estimator, or use --mechanism cells."
        )
    if query.quantiles or query.shares:
        raise StreamLDPError(
            "Quantiles and shares need the whole curve, and laplace reports cover only their "
            "points. Use --mechanism cells."
        )
    if query.objectives:
        raise StreamLDPError(
            "An objective needs the whole curve, and laplace reports cover only their points. "
            "Use --mechanism cells."
        )
    if query.season or query.min_shift:
        raise StreamLDPError(
            "--season and --min-shift set the drift alarm, which laplace reports cannot raise. "
            "Leave them out, or use --mechanism cells."
        )
    if query.points:
        raise StreamLDPError(
            "laplace reports cover only the points that were fixed before collection. Leave out "
            "--points and choose among them with --at, or use --mechanism cells."
        )
    _wanted_points(protocol, query)


def estimate(summary: Summary, query: Query) -> Findings:
    """The estimator's part of a window record."""
    protocol = summary.protocol
    check(protocol, query)
    mechanism = _mechanism(protocol)
    moments = mechanism.moments(summary.sums)
    fitted = fit(mechanism, moments)
    raw, sigma2 = fitted.chosen(fitted.estimates), fitted.chosen(fitted.sigma2)
    lower, upper = interval(mechanism, moments, fitted)

    wanted = _wanted_points(protocol, query)
    points = []
    for t, row in wanted:
        slope = float(domain_of(protocol).slope(t))
        tuning = _tuning(mechanism, fitted.choice.chosen[row], bandwidth_unit(domain_of(protocol)))
        point: Point = {
            "t": t,
            "density": max(0.0, float(raw[row])) * slope,
            "raw": float(raw[row]) * slope,
            "lower": float(lower[row]) * slope,
            "upper": float(upper[row]) * slope,
            "tuning": _tidy(tuning) if isinstance(tuning, float) else tuning,
            "sigma2": float(sigma2[row]) * slope**2,
        }
        if query.explain:
            point["candidates"] = _candidates(mechanism, moments, fitted.choice, row)
        points.append(point)
    rows = [row for _, row in wanted]
    warnings = _warnings(mechanism, moments.n[rows], fitted.errors[rows]) if rows else []
    if false := least_false(mechanism, moments):
        warnings.append(caveat(min(false / summary.n, 1), repaired=False))
    return {"estimator": "gl", "points": points, "warnings": warnings, "covers": "smoothed"}


def change_p_value(previous: Summary, current: Summary) -> float:
    """A chi-square test that every channel has the same mean in both windows."""
    from scipy.special import chdtrc

    mechanism = _mechanism(current.protocol)
    first, second = (mechanism.moments(summary.sums) for summary in (previous, current))
    shared = (first.n > 0) & (second.n > 0)
    if not shared.any():
        return 1.0
    n1, n2 = np.maximum(first.n, 1), np.maximum(second.n, 1)
    variance = release_variance(mechanism, Moments(*map(np.add, first, second)))
    gaps = (first.sum_z / n1 - second.sum_z / n2) ** 2 / (variance * (1 / n1 + 1 / n2))

    # Under `paper` the channels share their values. Two correlate by at most the geometric mean
    # of their signals' shares of the variance, which gives Satterthwaite's correction.
    inflation = 1.0
    if mechanism.paper:
        signal = (1 - 2 * mechanism.noise_scale**2 / variance)[shared]
        inflation += (signal.sum() ** 2 - (signal**2).sum()) / shared.sum()
    return float(chdtrc(shared.sum() / inflation, gaps[shared].sum() / inflation))


def _mechanism(protocol: Protocol) -> Laplace:
    mechanism = mechanism_of(protocol)
    assert isinstance(mechanism, Laplace)
    return mechanism


def _wanted_points(protocol: Protocol, query: Query) -> list[tuple[float, int]]:
    """Each point to report, in the user's units, and its row among the protocol's."""
    domain, known = domain_of(protocol), _mechanism(protocol).signals.points
    if query.at is None and query.points == 0:
        return []
    if query.at is None:
        return [(_as_typed(domain, point), row) for row, point in enumerate(known)]
    wanted = []
    for t in query.at:
        distances = np.abs(known - domain.to_unit(t))
        if not distances.min() <= _SAME_POINT:
            listed = ", ".join(f"{_as_typed(domain, point):.12g}" for point in known[:20])
            raise StreamLDPError(
                f"These laplace reports say nothing about the point {t:.12g}. Choose --at among "
                f"the protocol's points ({listed}{', ...' * (len(known) > 20)}), or collect with "
                "--mechanism cells, which serves every point."
            )
        wanted.append((float(t), int(distances.argmin())))
    return wanted


def _as_typed(domain: Domain, point: float) -> float:
    """Undo the rounding of the trip to the unit scale and back: 130, not 130.00000000000003."""
    t = float(domain.from_unit(point))
    size = t if domain.scale == "log" else max(abs(domain.low), abs(domain.high))
    rounded = round(t, 13 - math.ceil(math.log10(size))) + 0.0
    t = rounded if abs(domain.to_unit(rounded) - point) < 1e-15 else t
    return min(max(t, domain.low), domain.high)


def _tidy(bandwidth: float) -> float:
    return float(f"{bandwidth:.14g}")


def _tuning(mechanism: Laplace, column: int, unit: float) -> float | int:
    tuning = mechanism.signals.tunings[column]
    return float(tuning * unit) if isinstance(mechanism.signals, KernelSignals) else int(tuning)


def _candidates(
    mechanism: Laplace, moments: Moments, choice: lepski.Choice, row: int
) -> list[dict[str, Any]]:
    return [
        {
            "tuning": _tuning(mechanism, column, 1.0),
            "n": int(moments.n[row, column]),
            "sum_z": float(moments.sum_z[row, column]),
            "sum_z2": float(moments.sum_z2[row, column]),
            "A": float(choice.bias[row, column]),
            "V": float(choice.variance[row, column]),
        }
        for column in np.flatnonzero(moments.n[row] > 0).tolist()
    ]


def _warnings(mechanism: Laplace, n: Ints, errors: Floats) -> list[Caveat]:
    warnings: list[Caveat] = []
    enough = n * mechanism.signals.bandwidths >= np.log(np.maximum(n, math.e))
    if not enough.all() or n.min() < n.shape[-1]:
        message = (
            "This window has too few reports for the tuning grid (the method needs n·h ≥ log n), "
            "so do not rely on its estimates. Use a longer --window or smoother --tunings."
        )
        warnings.append({"code": "small_window", "message": message})
    # A flat density is 1 on the unit scale.
    if NORMAL_975 * np.median(errors.min(axis=-1)) > 1:
        message = (
            "The noise is larger than a flat density, so these estimates say little. Use a longer "
            "--window, fewer points in --at, or --mechanism cells."
        )
        warnings.append({"code": "little_information", "message": message})
    return warnings
