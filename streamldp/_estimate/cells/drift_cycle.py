"""Notices that a stream's alarms come round with the day or the week, and suggests --season."""

from __future__ import annotations

from dataclasses import dataclass

from streamldp._core.times import DAY
from streamldp._sums.record import Caveat
from streamldp._sums.windows import Window

_PERIODS = (("1d", "day", DAY), ("1w", "week", 7 * DAY))

# Two repeats can be chance in a restless stream, so the alarms of this many cycles are compared,
# and this share of them must come back one cycle later.
_CYCLES = 3
_REPEATED = 0.75

# On a smooth cycle the moment of an alarm wanders by about this part of the period.
_TOLERANCE = 0.1

# Four weeks of a rise and a fall each day.
_MOST_TURNS = 56


@dataclass(frozen=True)
class Turns:
    """The alarms that went the other way than the one before: when, and whether upwards."""

    alarms: tuple[tuple[int, bool], ...] = ()
    remarked: bool = False

    def then(self, window: Window, up: bool, season: int | None) -> tuple[Caveat | None, Turns]:
        """After another alarm. The remark is made once."""
        if self.remarked or (self.alarms and self.alarms[-1][1] == up):
            return None, self
        alarms = (*self.alarms, (window.start, up))[-_MOST_TURNS:]
        for option, name, period in _PERIODS:
            if period > max(season or 0, window.end - window.start) and _repeat(alarms, period):
                message = (
                    f"The drift alarms come round every {name}. Add --season {option} to compare "
                    f"each window with its like in earlier {name}s."
                )
                return {"code": "cycle", "message": message}, Turns(remarked=True)
        return None, Turns(alarms)


def _repeat(alarms: tuple[tuple[int, bool], ...], period: int) -> bool:
    now, slack = alarms[-1][0], _TOLERANCE * period
    repeated = [
        any(up == way and abs(later - time - period) <= slack for later, way in alarms)
        for time, up in alarms
        if period - slack <= now - time <= _CYCLES * period + slack
    ]
    # A cycle has a rise and a fall, though the first or the last may be cut off.
    return sum(repeated) >= max(2 * _CYCLES - 1, _REPEATED * len(repeated))
