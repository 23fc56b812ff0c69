"""Notices dates without a time of day, under windows that are shorter than a day."""

from streamldp._core.times import DAY
from streamldp._sums.reports import Reports
from streamldp._sums.windows import Windowing

AT_MIDNIGHT = (
    "Every time is midnight, so each day's rows fall in one window. If the time of day is in a "
    "column of its own, name that with --time too."
)


class Midnights:
    def __init__(self, windowing: Windowing | None):
        short = windowing is not None and windowing.rough_length < DAY
        self._days = Windowing.parse("1d", None, windowing.zone) if windowing and short else None
        self.seen: set[int] = set()
        """The midnights so far. Empty for good once there has been any other time."""

    def see(self, batch: Reports) -> None:
        days, times = self._days, batch.times
        if days is None or times is None:
            return
        # The first row nearly always settles it.
        for some in (times[:1], times):
            distinct = set(some.tolist())
            if any(days.windows_at(time)[0].start != time for time in distinct - self.seen):
                self._days, self.seen = None, set()
                return
            self.seen |= distinct
