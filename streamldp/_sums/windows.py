"""Event-time windows: fixed or sliding, by the clock or by a local calendar."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from streamldp._core.arrays import Ints
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import DAY, HOUR, UNIT_LENGTHS, split_duration, to_micros

# Each row is added to this many sliding windows at most.
MOST_OVERLAP = 1_000

_LONGEST = 100 * 366 * DAY
_FIRST_MONDAY = 4
# Mean Gregorian lengths. They place an instant to within one unit and its zone's offset.
_ROUGH_LENGTHS = {"tick": 1, "hour": HOUR, "day": DAY, "month": 2_629_746_000_000}
# No zone's clock is this many hours from UTC.
_WIDEST_OFFSET = 17
# From here a year of days shows every offset that a zone uses today.
_RECENT = 55 * 366 * DAY


class Window(NamedTuple):
    """[start, end) in microseconds. The end comes first, because windows close in its order."""

    end: int
    start: int


# The one window of an input without times.
WHOLE_INPUT = Window(2**62, -(2**62))

# Text or None, but for Beam's users, whose keys may be integers or tuples too.
Key = Any
Group = tuple[Window, Key]


def key_order(key: Key) -> tuple[bool, bool, str]:
    return key is not None, not isinstance(key, str), str(key)


@dataclass(frozen=True)
class Windowing:
    """Windows of `size` units that start every `slide` units from `origin`.

    A unit is a microsecond tick, or a local hour, day or month. A pane is the longest span that
    no window edge cuts, so rows are summed once per pane and panes are then added to windows.
    """

    size: int
    slide: int
    unit: str = "tick"
    origin: int = 0
    zone: str = "UTC"

    @classmethod
    def parse(
        cls, window: str, slide: str | None = None, zone: str = "UTC", align: str | None = None
    ) -> Windowing:
        if align not in (None, "utc", "local"):
            raise StreamLDPError("--align must be utc or local.")
        size, unit, origin = _span(window, "--window", zone)
        step, step_unit, origin = _span(slide, "--slide", zone) if slide else (size, unit, origin)
        if step_unit != unit:
            raise StreamLDPError(
                "Calendar windows slide by calendar steps. Give --window and --slide both in "
                "months, both in days or weeks, or both in hours or less."
            )
        if step > size:
            raise StreamLDPError("--slide is longer than --window and would skip rows. Shorten it.")
        if size > step * MOST_OVERLAP:
            raise StreamLDPError(
                f"Each row would fall in over {MOST_OVERLAP:,} windows. Lengthen --slide."
            )
        made = cls(size, step, unit, origin, zone)
        return made._on_local_clock() if align == "local" and made.misses_local_midnight else made

    def _on_local_clock(self) -> Windowing:
        origins = {-offset % self.slide for offset in _offsets(self.zone)}
        if len(origins) == 1:
            return replace(self, origin=origins.pop())
        if self.slides or self.size % HOUR:
            raise StreamLDPError(
                f"The clocks of {self.zone} change by less than these windows' step. With --align "
                "local, use a step that divides an hour, or whole hours with no --slide."
            )
        return Windowing(self.size // HOUR, self.size // HOUR, "hour", 0, self.zone)

    @property
    def misses_local_midnight(self) -> bool:
        """Whether a window starts at each midnight of UTC, but not at each of the zone."""
        if self.unit != "tick" or DAY % self.slide:
            return False
        return any((self.origin + offset) % self.slide for offset in _offsets(self.zone))

    @property
    def slides(self) -> bool:
        return self.slide != self.size

    @property
    def rough_length(self) -> int:
        return self.size * _ROUGH_LENGTHS[self.unit]

    @property
    def rough_step(self) -> int:
        return self.slide * _ROUGH_LENGTHS[self.unit]

    def without_slide(self) -> Windowing:
        return replace(self, slide=self.size)

    def keeps_whole(self, step: int) -> bool:
        """Whether no window edge cuts a span of `step` microseconds counted from the epoch."""
        if self.unit == "tick":
            return self._pane % step == 0 and self.origin % step == 0
        recent = _RECENT // _ROUGH_LENGTHS[self.unit]
        edges = range(recent, recent + 366)
        if self.unit == "hour":
            edges = range(recent, recent + 366 * 24, self.size)
        return all(self._instant(unit) % step == 0 for unit in edges)

    def panes(self, times: Ints) -> Ints:
        units = times if self.unit == "tick" else self._calendar_units(times)
        return (units - self.origin if self.origin else units) // self._pane

    def windows(self, pane: int) -> list[Window]:
        """The windows that hold a pane, earliest first."""
        offset = pane * self._pane
        first = (offset - self.size) // self.slide * self.slide + self.slide
        return [
            Window(self._instant(start + self.size), self._instant(start))
            for start in range(self.origin + first, self.origin + offset + 1, self.slide)
        ]

    def windows_at(self, time: int) -> list[Window]:
        return self.windows(int(self.panes(np.array([time]))[0]))

    def is_made_of(self, other: Windowing) -> bool:
        """Whether each edge of these windows is an edge of the other's too."""
        if self.unit == other.unit:
            aligned = self._pane % other.size == (self.origin - other.origin) % other.size == 0
            return aligned and (self.unit == "tick" or self.zone == other.zone)
        if other.unit == "tick":
            return not other.origin and self.keeps_whole(other.size)
        return self.unit == "month" and other.size == 1 and self.zone == other.zone

    def pane_start(self, pane: int) -> int:
        return self._instant(self.origin + pane * self._pane)

    @property
    def _pane(self) -> int:
        return math.gcd(self.size, self.slide)

    def _instant(self, unit: int) -> int:
        return unit if self.unit == "tick" else _local_start(unit, self.unit, self.zone)

    def _calendar_units(self, times: Ints) -> Ints:
        if not len(times):
            return times
        rough = times // _ROUGH_LENGTHS[self.unit]
        first, last = int(rough.min()), int(rough.max())
        seen = np.arange(first, last + 1) if last - first < len(times) else np.unique(rough)
        reach = _WIDEST_OFFSET if self.unit == "hour" else 1
        units = np.unique(seen[:, None] + np.arange(-reach, reach + 1))
        edges = np.array([self._instant(unit) for unit in units.tolist()])
        return units[np.searchsorted(edges, times, side="right") - 1]


def _span(text: str, option: str, zone: str) -> tuple[int, str, int]:
    """A duration as (count, unit, origin). Weeks start on Monday."""
    count, name = split_duration(text, option)
    origin = _FIRST_MONDAY if name == "w" else 0
    if name == "mo":
        span = count, "month", 0
    elif name in ("d", "w") and zone != "UTC":
        span = count * UNIT_LENGTHS[name] // DAY, "day", origin
    else:
        span = count * UNIT_LENGTHS[name], "tick", origin * DAY
    if not 0 < span[0] * _ROUGH_LENGTHS[span[1]] <= _LONGEST:
        raise StreamLDPError(f"{option} must be above zero and at most 100 years.")
    return span


@lru_cache(maxsize=65_536)
def _local_start(count: int, unit: str, zone: str) -> int:
    if unit == "month":
        local = datetime(1970 + count // 12, count % 12 + 1, 1)
    else:
        local = datetime(1970, 1, 1) + timedelta(microseconds=count * _ROUGH_LENGTHS[unit])
    return to_micros(local.replace(tzinfo=ZoneInfo(zone)))


def _offsets(zone: str) -> set[int]:
    days = range(_RECENT // DAY, _RECENT // DAY + 366)
    return {day * DAY - _local_start(day, "day", zone) for day in days}
