"""Keeps one measurement within its windows and limits, before a report is acknowledged."""

from collections.abc import Iterable
from functools import lru_cache

from streamldp._server.inbox import LATE, KeyWindow
from streamldp._server.settings import Rules
from streamldp._sums.accumulator import KEY_NOT_ALLOWED, TOO_MANY_KEYS, TOO_MANY_WINDOWS
from streamldp._sums.windows import WHOLE_INPUT, Windowing


class Admission:
    def __init__(self, rules: Rules, in_use: Iterable[KeyWindow], watermark: int):
        self.watermark = watermark
        self._rules = rules
        self._ends: dict[str | None, set[int]] = {}
        for key, end in in_use:
            self._ends.setdefault(key, set()).add(end)
        self._added: list[KeyWindow] = []
        self._count_windows()

    def refusal(self, time: int, key: str | None) -> str | None:
        """Why reports of this time and key cannot be taken, or None once there is room for them."""
        limits = self._rules.limits
        if time < self.watermark:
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
        self._add(key, new)
        self._open_windows += len(new)
        return None

    def take_added(self) -> list[KeyWindow]:
        added, self._added = self._added, []
        return added

    def watermark_at(self, now: int) -> int:
        """It follows a clock that is set back, but never reopens a window that held reports."""
        return max(self._rules.edge_at(now - self._rules.lateness), self._closed_until)

    def move(self, watermark: int) -> list[KeyWindow]:
        """Move the watermark, and name the windows that need no more be remembered."""
        self.watermark = watermark
        self._count_windows()
        # The last closed window is remembered under no key, which takes nobody's room.
        last_closed = {self._closed_until} - {WHOLE_INPUT.start}
        if last_closed:
            self._add(None, last_closed - self._ends.get(None, set()))
        freed: list[KeyWindow] = []
        for key, ends in list(self._ends.items()):
            closed = {end for end in ends if end <= watermark}
            # A key outlasts its windows by one more, so that a flood cannot take over in between.
            if self._rules.cumulative or max(ends) + self._rules.windowing.rough_length > watermark:
                closed.discard(max(ends))
            if key is None:
                closed -= last_closed
            ends -= closed
            freed += [(key, end) for end in closed]
            if not ends:
                del self._ends[key]
        return freed

    def _add(self, key: str | None, ends: Iterable[int]) -> None:
        self._ends.setdefault(key, set()).update(ends)
        self._added += [(key, end) for end in ends]

    def _count_windows(self) -> None:
        ends = [end for own in self._ends.values() for end in own]
        closed = [end for end in ends if end <= self.watermark]
        self._open_windows = len(ends) - len(closed)
        self._closed_until = max(closed, default=WHOLE_INPUT.start)


@lru_cache(maxsize=256)
def _window_ends(windowing: Windowing, time: int) -> frozenset[int]:
    return frozenset(window.end for window in windowing.windows_at(time))
