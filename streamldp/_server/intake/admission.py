"""Keeps one measurement within its limits, before a report is acknowledged."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from streamldp._server.inbox import LATE, Place
from streamldp._server.settings import Rules
from streamldp._sums.accumulator import KEY_NOT_ALLOWED, TOO_MANY_KEYS, TOO_MANY_WINDOWS
from streamldp._sums.windows import Windowing


class Admission:
    def __init__(self, rules: Rules, places: Iterable[Place], watermark: int):
        self._rules = rules
        self._watermark = watermark
        self._ends: dict[str | None, set[int]] = {}
        for key, end in places:
            self._ends.setdefault(key, set()).add(end)
        self._open_windows = self._count_open()
        self._added: list[Place] = []

    def refusal(self, time: int, key: str | None) -> str | None:
        """Why reports of this time and key cannot be taken, or None once they have a place."""
        limits = self._rules.limits
        if time < self._watermark:
            return LATE
        if limits.allowed is not None and key not in limits.allowed:
            return KEY_NOT_ALLOWED
        wanted, held = _window_ends(self._rules.windowing, time), self._ends.get(key)
        if held and wanted <= held:
            return None
        # No flood of keys shuts out the reports that have none.
        if not held and key is not None and len(self._ends) - (None in self._ends) >= limits.keys:
            return TOO_MANY_KEYS
        new = wanted - held if held else wanted
        if self._open_windows + len(new) > limits.windows:
            return TOO_MANY_WINDOWS
        self._ends.setdefault(key, set()).update(new)
        self._open_windows += len(new)
        self._added += [(key, end) for end in new]
        return None

    def take_added(self) -> list[Place]:
        added, self._added = self._added, []
        return added

    def close(self, watermark: int) -> list[Place]:
        """Move the watermark on, and name the places that this frees."""
        self._watermark = watermark
        freed: list[Place] = []
        for key, ends in list(self._ends.items()):
            closed = {end for end in ends if end <= watermark}
            # A key outlasts its windows by one more, so that a flood cannot take over in between.
            if self._rules.cumulative or max(ends) + self._rules.windowing.rough_length > watermark:
                closed.discard(max(ends))
            ends -= closed
            freed += [(key, end) for end in closed]
            if not ends:
                del self._ends[key]
        self._open_windows = self._count_open()
        return freed

    def _count_open(self) -> int:
        return sum(end > self._watermark for ends in self._ends.values() for end in ends)


def pane_of(windowing: Windowing, time: int) -> int:
    return int(windowing.panes(np.array([time]))[0])


@lru_cache(maxsize=256)
def _window_ends(windowing: Windowing, time: int) -> frozenset[int]:
    return frozenset(window.end for window in windowing.windows(pane_of(windowing, time)))
