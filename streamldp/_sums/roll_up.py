"""Saved sums, added by window and key, and into longer windows or a total."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from pathlib import Path

from streamldp._core.errors import StreamLDPError
from streamldp._core.times import format_time
from streamldp._device.protocol import Protocol
from streamldp._sums.saved_summaries import read_summaries
from streamldp._sums.summary import Summary, total_of
from streamldp._sums.windows import WHOLE_INPUT, Group, Key, Window, Windowing


def added(paths: list[Path]) -> tuple[Protocol, dict[Group, Summary]]:
    if len({path.resolve() for path in paths}) < len(paths):
        raise StreamLDPError("A file is named twice, and its rows would count twice. Name it once.")
    merged: dict[Group, Summary] = {}
    empty = None
    for path in paths:
        for group, summary in read_summaries(path):
            # Adding to the first protocol's empty summary refuses any other protocol.
            empty = empty or Summary(summary.protocol)
            merged[group] = merged.get(group, empty) + summary
    assert empty is not None
    return empty.protocol, merged


def into_windows(sums: dict[Group, Summary], longer: Windowing | None) -> dict[Group, Summary]:
    """Into the `longer` windows, or for None into one that spans them all."""
    if overlap(sums):
        raise StreamLDPError(
            "The saved windows overlap, so adding them would count rows twice. "
            "Use the sums of a run without --slide."
        )
    windows = {window for window, _ in sums}
    span = Window(max(window.end for window in windows), min(window.start for window in windows))
    holders = {window: _holder(window, longer) if longer else span for window in windows}
    return _regrouped(sums, lambda window, key: (holders[window], key))


def into_total(sums: dict[Group, Summary]) -> dict[Group, Summary]:
    return _regrouped(sums, lambda window, _: (window, None))


def overlap(groups: Iterable[Group]) -> bool:
    """Whether any key has two windows that share a stretch of time."""
    by_key: dict[Key, list[Window]] = {}
    for window, key in groups:
        by_key.setdefault(key, []).append(window)
    return any(b.start < a.end for windows in by_key.values() for a, b in pairwise(sorted(windows)))


def _holder(window: Window, longer: Windowing) -> Window:
    if window == WHOLE_INPUT:
        raise StreamLDPError("These sums have no times, so no window holds them. Drop --window.")
    (holder,) = longer.windows_at(window.start)
    if window.end > holder.end:
        raise StreamLDPError(
            f"The saved window from {format_time(window.start)} does not fit in one of --window. "
            "Choose a multiple of the saved length, and the --timezone and --align that it was "
            "saved with."
        )
    return holder


def _regrouped(
    sums: dict[Group, Summary], group_of: Callable[[Window, Key], Group]
) -> dict[Group, Summary]:
    parts: dict[Group, list[Summary]] = {}
    for group, summary in sums.items():
        parts.setdefault(group_of(*group), []).append(summary)
    return {group: total_of(each[0].protocol, each) for group, each in parts.items()}
