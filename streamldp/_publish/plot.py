"""The latest curves on matplotlib axes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes

from streamldp._collect.record import Record
from streamldp._core.errors import StreamLDPError
from streamldp._publish import wording
from streamldp._publish.history import Window, by_key, featured

_MOST_KEYS = 8
_LONGEST_LABEL = 40
# Users' text must be read neither as mathtext nor as TeX.
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def plot_latest(records: Iterable[Record], ax: Axes | None) -> Axes:
    keys = by_key(map(Window, records))
    if not keys:
        raise StreamLDPError("There is no window to plot. Check the counts in `rejected`.")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]
    shown = [featured(windows) for windows in list(keys.values())[:_MOST_KEYS]]
    handles, labels = [], []
    truth = None
    for window in shown:
        handle, true_line = _draw(ax, window)
        handles.append(handle)
        labels.append(_label(window))
        truth = true_line or truth
    if truth is not None:
        handles.append(truth)
        labels.append("truth (not private)")
    # Labels are set afterwards, since matplotlib hides those that start with an underscore.
    legend = ax.legend(handles, ["key"] * len(handles), frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **_LITERAL)

    grid, shared = shown[0].grid, shown[0].shared
    title = f"Private density with 95% {'band' if grid.is_curve else 'intervals'}"
    title += f", α = {shared['alpha']:g}"
    if len(keys) > len(shown):
        title += f" (largest {len(shown)} of {len(keys):,} keys)"
    ax.set_title(title, **_LITERAL)
    ax.set_xlabel(wording.value_text(shared), **_LITERAL)
    ax.set(ylabel=grid.height_name, xscale=grid.domain.scale)
    ax.set_xlim(grid.domain.low, grid.domain.high)
    ax.set_ylim(bottom=0)
    return ax


def _draw(ax: Axes, window: Window) -> tuple[Any, Any]:
    t, curve = window.grid.t, window.curve()
    if window.grid.is_curve:
        (line,) = ax.plot(t, curve.density)
        ax.fill_between(t, curve.lower, curve.upper, color=line.get_color(), alpha=0.2, linewidth=0)
    else:
        (line,) = ax.plot(t, curve.density, "o", clip_on=False)
        ax.vlines(t, curve.lower, curve.upper, color=line.get_color())
    if curve.truth is None:
        return line, None
    style = "--" if window.grid.is_curve else "x"
    return line, ax.plot(t, curve.truth, style, color="0.2", linewidth=1)[0]


def _label(window: Window) -> str:
    parts = []
    if window.key is not None:
        parts.append(wording.shortened(wording.key_text(window.key), _LONGEST_LABEL))
    if window.is_timed:
        parts.append(wording.window_text(window.record()))
    return ", ".join([*parts, f"n = {window.n:,}"])
