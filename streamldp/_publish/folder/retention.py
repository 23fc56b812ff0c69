"""How long a live run keeps its windows: --keep and --keep-sums."""

from __future__ import annotations

import re
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from streamldp._core.errors import StreamLDPError
from streamldp._core.times import parse_duration, parse_time

# Trimming copies a file, so it waits until this part of the period is overdue.
_SLACK = 0.05

JSON_END = re.compile(rb'"window_end": ?"([^"]+)"')
CSV_END = re.compile(rb"\A\d+,[-\d:.TZ]+,([-\d:.TZ]+),")


@dataclass(frozen=True)
class Retention:
    """In microseconds before the end of the latest final window. None is for ever."""

    records: int | None = None
    sums: int | None = None

    @staticmethod
    def parse(keep: str | None, keep_sums: str | None) -> Retention:
        records = _period(keep, "--keep")
        sums = records if keep_sums is None else _period(keep_sums, "--keep-sums")
        if sums is not None and (records is None or sums < records):
            raise StreamLDPError(
                "Records can be made again from sums, but not sums from records. "
                "Give --keep a period that is no longer than --keep-sums."
            )
        return Retention(records, sums)


def _period(text: str | None, option: str) -> int | None:
    if text in (None, "all"):
        return None
    if not (period := parse_duration(str(text), option)):
        raise StreamLDPError(f"{option} 0 would keep nothing. Give a period such as 90d, or all.")
    return period


class Expiry:
    """Says when one file is due for trimming, and which of its lines stay."""

    def __init__(self, period: int | None, window_end: re.Pattern[bytes]):
        self._period = period
        self._window_end = window_end
        self._cutoff: int | None = None
        self._clock_offset = time.time_ns() - time.monotonic_ns()

    def due(self, latest_end: int) -> int | None:
        """The time up to which windows go, if it has moved enough since the last trimming."""
        if self._period is None:
            return None
        # Neither a window dated in the future nor a clock that jumps may age the others.
        now = (self._clock_offset + time.monotonic_ns()) // 1_000
        cutoff = min(latest_end, now) - self._period
        if self._cutoff is not None and cutoff - self._cutoff < _SLACK * self._period:
            return None
        self._cutoff = cutoff
        return cutoff

    def kept(self, lines: Iterable[bytes], cutoff: int) -> Iterator[bytes]:
        """A line with no time, such as the rest of a quoted field, goes with the one before."""
        end, stays = b"", True
        for line in lines:
            if (found := self._window_end.search(line)) and found[1] != end:
                end = found[1]
                stays = _ends_after(end, cutoff)
            if stays:
                yield line


def _ends_after(end: bytes, cutoff: int) -> bool:
    try:
        return parse_time(end.decode()) > cutoff
    except (ValueError, TypeError):
        return True
