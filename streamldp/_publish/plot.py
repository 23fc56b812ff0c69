"""The latest curves on matplotlib axes."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from streamldp._core.errors import StreamLDPError
from streamldp._publish import wording
from streamldp._publish.compact import CompactRecord
from streamldp._publish.recent import by_key, window_to_show
from streamldp._sums.record import Record
from streamldp._sums.record_lines import series_key

# More colours cannot be told apart, and longer lines leave the default figure.
_MOST_KEYS = 8
_LONGEST_LABEL = 40
_TITLE_WIDTH = 70
# Users' text must be read neither as mathtext nor as TeX.
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_TITLES = {
    "curve": "Private density with 95% band",
    "points": "Private density with 95% intervals",
    "steps": "Private shares with 95% intervals",
}


def plot_latest(records: Iterable[Record], caution: str, ax: Axes | None) -> Axes:
    keys = by_key(map(CompactRecord, records))
    if not keys:
        raise StreamLDPError("There is no window to plot. Check the counts in `rejected`.")
    shown = [each for each in map(window_to_show, keys.values()) if each.grid.kind != "none"][
        :_MOST_KEYS
    ]
    if not shown:
        raise StreamLDPError(
            "These estimates have no curve to plot. Estimate with points= above 0 and, "
            "if they are withheld, with a lower min_n=."
        )
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]
    drawn = [_draw(ax, each, index, len(shown)) for index, each in enumerate(shown)]
    entries = [(handle, _label(each)) for (handle, _), each in zip(drawn, shown, strict=True)]
    entries += [(truth, "truth (not private)") for _, truth in drawn if truth][:1]
    # Labels are set afterwards, since matplotlib hides those that start with an underscore.
    legend = ax.legend([handle for handle, _ in entries], ["key"] * len(entries), frameon=False)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **_LITERAL)

    grid, record = shown[0].grid, shown[0].record
    title = f"{_TITLES[grid.kind]}, α = {record['alpha']:g}"
    if len(keys) > len(shown):
        title += f" (largest {len(shown)} of {len(keys):,} keys)"
    ax.set_title("\n".join([title, *textwrap.wrap(caution, _TITLE_WIDTH)]), **_LITERAL)
    ax.set_xlabel(wording.value_text(record), **_LITERAL)
    ax.set_ylabel(grid.height_name, **_LITERAL)
    if grid.kind == "steps":
        ax.locator_params("x", integer=bool(np.all(grid.t % 1 == 0)))
    else:
        ax.set(xscale=grid.domain.scale, xlim=(grid.domain.low, grid.domain.high))
    ax.set_ylim(bottom=0)
    return ax


def _draw(ax: Axes, window: CompactRecord, index: int, count: int) -> tuple[Any, Any]:
    """The handles of the estimate and of the truth, if there is one."""
    t, heights = window.grid.t, window.heights()
    handle: Any
    if window.grid.kind == "steps":
        left, right = window.grid.bar_edges(index, count)
        t = (left + right) / 2
        handle = ax.bar(t, heights.value, right - left)
        ax.vlines(t, heights.lower, heights.upper, color="0.2")
    elif window.grid.kind == "curve":
        (handle,) = ax.plot(t, heights.value)
        colour = handle.get_color()
        ax.fill_between(t, heights.lower, heights.upper, color=colour, alpha=0.2, linewidth=0)
    else:
        (handle,) = ax.plot(t, heights.value, "o", clip_on=False)
        ax.vlines(t, heights.lower, heights.upper, color=handle.get_color())
    if heights.truth is None:
        return handle, None
    style = "--" if window.grid.kind == "curve" else "x"
    return handle, ax.plot(t, heights.truth, style, color="0.2", linewidth=1)[0]


def _label(window: CompactRecord) -> str:
    parts = []
    if (key := series_key(window.record)) is not None:
        parts.append(wording.shortened(wording.key_text(key), _LONGEST_LABEL))
    if window.is_timed:
        parts.append(wording.window_text(window.record))
    return ", ".join([*parts, f"n = {window.n:,}"])
