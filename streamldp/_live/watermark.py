"""The event time before which no more rows are expected."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from streamldp._core.arrays import Ints
from streamldp._core.times import HOUR, MINUTE
from streamldp._sums.windows import WHOLE_INPUT, Window

# A leap in time is believed once this many rows in a row agree with it.
ROWS_TO_CONFIRM = 8
# A leap into the real future is nearly always a wrong clock, which may send a burst.
ROWS_TO_CONFIRM_FUTURE = 1_000

_CLOCK_SKEW = MINUTE
_SHORTEST_REACH = HOUR

# In a backlog of reports, the middle one of this many says what time it is.
_VOTERS = 1_001
# A gap in a backlog of reports is believed once this many in a row lie beyond it.
_REPORTS_TO_CONFIRM = 100_000


@dataclass
class _Front:
    """The latest believable time of one partition."""

    time: int | None = None
    # The partition's first rows, of which any may be the wrong one.
    first: list[int] = field(default_factory=list)
    # Its latest rows, if all were too far ahead to believe.
    doubted: list[int] = field(default_factory=list)

    def advance(self, times: Ints, reach: int, now: int) -> None:
        present = now + _CLOCK_SKEW
        if len(self.first) < ROWS_TO_CONFIRM:
            times = np.concatenate([np.array(self.first, np.int64), times])
            self.first, self.doubted = times[:ROWS_TO_CONFIRM].tolist(), []
            self.time = min(self.first) if min(self.first) <= present else None
        self._walk(times, reach, present)
        behind = np.flatnonzero(times <= (times.min() - 1 if self.time is None else self.time))
        run = times[behind[-1] + 1 :] if len(behind) else np.concatenate([self.doubted, times])
        self.doubted = run[-ROWS_TO_CONFIRM_FUTURE:].astype(np.int64).tolist()
        if self._confirms_leap(reach, present):
            self.time, self.doubted = min(self.doubted[-ROWS_TO_CONFIRM:]), []
            self._walk(times, reach, present)

    def _confirms_leap(self, reach: int, present: int) -> bool:
        if len(self.doubted) < ROWS_TO_CONFIRM:
            return False
        plausible = present if self.time is None else max(present, self.time + reach)
        furthest = max(self.doubted[-ROWS_TO_CONFIRM:])
        return furthest <= plausible or len(self.doubted) >= ROWS_TO_CONFIRM_FUTURE

    def _walk(self, times: Ints, reach: int, present: int) -> None:
        """Move forward through `times`, in steps of at most `reach` and not past the present."""
        if self.time is None:
            return
        ceiling = present if self.time <= present else np.iinfo(np.int64).max
        self.time = _walked(self.time, times, reach, ceiling)


@dataclass
class _ReportFront:
    """The same for reports, whose times are claims by strangers.

    It never passes the present. In the past it goes where most of the latest reports are, and
    crosses a gap only when none has come from this side for a while.
    """

    time: int | None = None
    # The latest reports' times, which are not saved, and how many came since one was believed.
    _latest: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    _beyond: int = 0
    _beyond_since: int = 0

    def advance(self, times: Ints, reach: int, now: int) -> None:
        times = np.minimum(times[times <= now + _CLOCK_SKEW], now)
        if not len(times):
            return
        self._latest = np.concatenate([self._latest, times])[-_VOTERS:]
        if self.time is None:
            self.time = int(np.sort(times[:_VOTERS])[(min(len(times), _VOTERS) - 1) // 2])
        self._walk(times, reach, self._middle())
        near = np.flatnonzero(times <= self.time + reach)
        if len(near) or not self._beyond:
            self._beyond_since = now
        self._beyond = len(times) - 1 - int(near[-1]) if len(near) else self._beyond + len(times)

    def settle(self, reach: int, patience: int, now: int, is_caught_up: bool) -> None:
        if self.time is None or not len(self._latest):
            return
        waited = self._beyond and now - self._beyond_since >= patience
        if waited or self._beyond >= _REPORTS_TO_CONFIRM:
            self.time = max(self.time, self._middle(self._beyond))
            self._beyond = 0
        if is_caught_up:
            # Nothing more is coming just now, so the last report has the last word.
            self._walk(self._latest, reach, int(self._latest[-1]))

    def _middle(self, count: int = _VOTERS) -> int:
        times = np.sort(self._latest[-count:])
        return int(times[(len(times) - 1) // 2])

    def _walk(self, times: Ints, reach: int, ceiling: int) -> None:
        assert self.time is not None
        self.time = _walked(self.time, times, reach, ceiling)


def _walked(start: int, times: Ints, reach: int, ceiling: int) -> int:
    """How far `times` lead from `start`, in steps of at most `reach` and not past `ceiling`."""
    latest = int(times.max())
    if latest <= min(start + reach, ceiling):
        return max(start, latest)
    path = np.sort(np.append(times[(times > start) & (times <= ceiling)], start))
    gaps = np.flatnonzero(np.diff(path) > reach)
    return int(path[gaps[0] if len(gaps) else -1])


class Watermark:
    """The slowest partition's time, less the allowance for disorder. All in microseconds."""

    def __init__(
        self, window_length: int, lateness: int, idle: int, saved: Any = None, trusted: bool = True
    ):
        """Times are `trusted` if they come from the operator's own events."""
        self._lateness = lateness
        self._idle = idle
        self._trusted = trusted
        self._reach = max(2 * window_length, _SHORTEST_REACH if trusted else 0) + lateness
        self._fronts: dict[str, _Front | _ReportFront] = {
            name: _Front(**front) if trusted else _ReportFront(front["time"])
            for name, front in (saved or {}).items()
        }
        self._last_active: dict[str, int] = {}

    def observe(self, partition: str, times: Ints, now: int) -> None:
        if self._trusted or (times <= now + _CLOCK_SKEW).any():
            self._last_active[partition] = now
        if len(times):
            front = self._fronts.setdefault(
                partition, _Front() if self._trusted else _ReportFront()
            )
            front.advance(times, self._reach, now)

    def horizon(self, now: int) -> int:
        """The latest time at which rows are expected."""
        known = [front.time for front in self._fronts.values() if front.time is not None]
        return min(max(known, default=now) + self._reach, now + _CLOCK_SKEW)

    def current(self, caught_up: dict[str, bool], now: int) -> int | None:
        active, quiet = [], []
        for partition, is_caught_up in caught_up.items():
            if not is_caught_up or partition not in self._last_active:
                self._last_active[partition] = now
            silence = now - self._last_active[partition]
            front = self._fronts.get(partition)
            if isinstance(front, _ReportFront):
                front.settle(self._reach, self._idle, now, is_caught_up)
            time = front.time if front else None
            if not is_caught_up or silence < self._idle:
                active.append(time)
            elif time is not None:
                # A quiet source is taken to have reached the present, within reason.
                quiet.append(max(time + silence, min(now, time + self._reach)))
        known = [time for time in active if time is not None]
        if len(known) < len(active) or not (known or quiet):
            return None
        reached = min(known) if known else max(quiet)
        return (reached if self._trusted else min(reached, now)) - self._lateness

    def at_end_of_input(self, rows: Sequence[tuple[Window, int]], now: int) -> int:
        """Where it stops, given the open windows in order and their rows: before any in doubt."""
        known = [front.time for front in self._fronts.values() if front.time is not None]
        reached, present = max(known, default=None), now + _CLOCK_SKEW
        beyond = sum(count for window, count in rows if window.start <= present)
        for window, count in rows:
            if reached is None or window.start > reached:
                is_near = reached is None or window.start - reached <= self._reach
                if window.start > present or not (is_near or beyond >= ROWS_TO_CONFIRM):
                    return window.end - 1
                reached = window.start
            beyond -= count
        return WHOLE_INPUT.end

    def to_dict(self) -> dict[str, Any]:
        return {
            name: asdict(front) if self._trusted else {"time": front.time}
            for name, front in self._fronts.items()
        }
