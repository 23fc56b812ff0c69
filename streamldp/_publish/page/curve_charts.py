"""Charts of one window."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._publish import wording
from streamldp._publish.history import Window
from streamldp._publish.page.axes import Axis, value_axis
from streamldp._publish.page.drawing import Chart

TUNING_NOTE = (
    "What the Goldenshluger-Lepski rule chose: a kernel's bandwidth (smaller shows more detail) "
    "or a projection's dimension (larger shows more detail)."
)

_HEADROOM = 1.06
# A wide band at one end must not flatten the curve.
_TALLEST_BAND = 2.5
_MOST_DOTS = 33
_MOST_TUNING_TICKS = 6
_SPARK_POINTS = 48


def range_axis(window: Window) -> Axis:
    domain = window.grid.domain
    log = domain.scale == "log"
    name = wording.value_text(window.shared) + (" (log scale)" if log else "")
    return value_axis(name, domain.low, domain.high, log=log)


def density_chart(window: Window, other: Window | None, other_name: str) -> Chart:
    """A window's density with its band, and that of `other` for comparison."""
    grid, curve = window.grid, window.curve()
    peak = max(curve.density.max(), 0 if curve.truth is None else curve.truth.max())
    top = max(peak, curve.upper.max())
    if grid.is_curve and peak and not window.is_thin:
        top = min(top, peak * _TALLEST_BAND)
    if other is not None:
        top = max(top, min(other.curve().density.max(), top * 1.5))
    y = value_axis(grid.height_name, 0, top * _HEADROOM, most=6)
    chart = Chart("Density", range_axis(window), y, "tall")
    if grid.is_curve:
        chart.legend = {"estimate": "private estimate", "band estimate": "95% band"}
        chart.band("estimate", grid.t, curve.lower, curve.upper)
        draw, kind = chart.line, ""
    else:
        chart.legend = {"dots estimate": "private estimate", "whisker": "95% interval"}
        chart.whiskers("whisker", grid.t, curve.lower, curve.upper)
        draw, kind = chart.dots, "dots "  # type: ignore[assignment]
    if other is not None:
        draw("other", grid.t, other.curve().density)
        chart.legend[f"{kind}other"] = other_name
    draw("estimate", grid.t, curve.density)
    if grid.is_curve and len(grid.t) <= _MOST_DOTS:
        chart.dots("estimate small", grid.t, curve.density)
    if curve.truth is not None:
        draw("truth", grid.t, curve.truth)
        chart.legend[f"{kind}truth"] = "truth (not private)"
    return chart


def tuning_chart(window: Window) -> Chart | None:
    if window.tuning is None or not window.grid.is_curve:
        return None
    y = tuning_axis(window.tuning)
    chart = Chart("Chosen tuning", range_axis(window), y, "short", TUNING_NOTE)
    chart.dots("estimate small", window.grid.t, window.tuning)
    return chart


def tuning_axis(chosen: Floats) -> Axis:
    """Ticks at the candidates that won, which lie on a geometric grid."""
    values = np.unique(chosen[chosen > 0]) if (chosen > 0).any() else np.ones(1)
    low, high = float(values[0]) / 1.3, float(values[-1]) * 1.3
    if len(values) > _MOST_TUNING_TICKS:
        return value_axis("tuning", low, high, log=True, most=_MOST_TUNING_TICKS)
    labels = tuple((value, wording.significant(value)) for value in values.tolist())
    return Axis("tuning", low, high, labels, log=True)


def spark_chart(window: Window) -> Chart | None:
    """A thumbnail of the curve."""
    if not window.grid.is_curve:
        return None
    unit = window.grid.domain.to_unit(window.grid.t)
    x = np.linspace(unit[0], unit[-1], _SPARK_POINTS)
    heights = np.interp(x, unit, window.curve().density)
    chart = Chart("", Axis("", 0, 1, ()), Axis("", 0, float(heights.max()) or 1, ()))
    chart.band("estimate", x, np.zeros_like(x), heights)
    chart.line("estimate", x, heights)
    return chart


def companion(windows: Sequence[Window], shown: Window) -> tuple[Window | None, str]:
    """The latest window if it was passed over, or else the one before unless there is a truth."""
    if shown is not windows[-1]:
        return windows[-1], "latest window"
    if len(windows) == 1 or shown.curve().truth is not None:
        return None, ""
    return windows[-2], "window before"
