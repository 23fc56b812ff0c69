"""The command's windows as a Beam window function."""

from typing import Any

from apache_beam.coders.coders import IntervalWindowCoder
from apache_beam.transforms.window import IntervalWindow, NonMergingWindowFn
from apache_beam.utils.timestamp import Timestamp

from streamldp._core.errors import names_arguments
from streamldp._core.times import DAY, EARLIEST, LATEST
from streamldp._ingest.schema import ReadOptions
from streamldp._sums.windows import Windowing


class CalendarWindows(NonMergingWindowFn):
    """Windows that follow a calendar, for `beam.WindowInto`: local days, weeks, months or years.

    Args:
        window: The length, such as "1d", "1w" or "3mo". Weeks start on Monday.
        slide: Start a window this often, so that they overlap.
        timezone: Whose midnight starts a day, such as "Europe/Berlin".
        align: "local" starts windows shorter than a day by that clock too, and not by UTC's.

    >>> import apache_beam as beam
    >>> months = beam.WindowInto(CalendarWindows("1mo", timezone="America/New_York"))
    """

    @names_arguments
    def __init__(
        self,
        window: str,
        *,
        slide: str | None = None,
        timezone: str = "UTC",
        align: str | None = None,
    ):
        zone = ReadOptions(timezone=timezone).timezone
        self._windowing = Windowing.parse(window, slide, zone, align)

    def assign(self, assign_context: Any) -> list[Any]:
        time = Timestamp.of(assign_context.timestamp).micros
        if not EARLIEST <= time < LATEST:
            # Batches whose rows carry their own times often have no timestamp yet. They get a
            # window that is no row's, which `Estimate` refuses if it comes that far.
            return [IntervalWindow(Timestamp(micros=EARLIEST - DAY), Timestamp(micros=EARLIEST))]
        return [
            IntervalWindow(Timestamp(micros=window.start), Timestamp(micros=window.end))
            for window in self._windowing.windows_at(time)
        ]

    def get_window_coder(self) -> Any:
        return IntervalWindowCoder()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CalendarWindows) and other._windowing == self._windowing

    def __hash__(self) -> int:
        return hash(self._windowing)


def calendar_of(window_fn: CalendarWindows) -> Windowing:
    return window_fn._windowing
