"""The event time before which no more rows are expected."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from streamldp._core.arrays import Ints
from streamldp._core.times import HOUR, MINUTE

# A leap in time is believed once this many rows in a row agree with it.
ROWS_TO_CONFIRM = 8
# A leap into the real future is nearly always a wrong clock, which may send a burst.
ROWS_TO_CONFIRM_FUTURE = 1_000

_CLOCK_SKEW = MINUTE
_SHORTEST_REACH = HOUR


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
        latest = int(times.max())
        if latest <= min(self.time + reach, ceiling):
            self.time = max(self.time, latest)
            return
        path = np.sort(np.append(times[(times > self.time) & (times <= ceiling)], self.time))
        gaps = np.flatnonzero(np.diff(path) > reach)
        self.time = int(path[gaps[0] if len(gaps) else -1])


class Watermark:
    """The slowest partition's time, less the allowance for disorder. All in microseconds."""

    def __init__(self, window_length: int, lateness: int, idle: int, saved: Any = None):
        self._lateness = lateness
        self._idle = idle
        self._reach = max(2 * window_length, _SHORTEST_REACH) + lateness
        self._fronts = {name: _Front(**front) for name, front in (saved or {}).items()}
        self._last_active: dict[str, int] = {}

    def observe(self, partition: str, times: Ints, now: int) -> None:
        self._last_active[partition] = now
        if len(times):
            self._fronts.setdefault(partition, _Front()).advance(times, self._reach, now)

    def current(self, caught_up: dict[str, bool], now: int) -> int | None:
        active, quiet = [], []
        for partition, is_caught_up in caught_up.items():
            if not is_caught_up or partition not in self._last_active:
                self._last_active[partition] = now
            silence = now - self._last_active[partition]
            time = self._fronts[partition].time if partition in self._fronts else None
            if not is_caught_up or silence < self._idle:
                active.append(time)
            elif time is not None:
                # A quiet source is taken to have reached the present, within reason.
                quiet.append(max(time + silence, min(now, time + self._reach)))
        if not active:
            return max(quiet) - self._lateness if quiet else None
        known = [time for time in active if time is not None]
        return min(known) - self._lateness if len(known) == len(active) else None

    def to_dict(self) -> dict[str, Any]:
        return {name: asdict(front) for name, front in self._fronts.items()}
