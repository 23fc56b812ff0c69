import numpy as np
import pytest

from streamldp._core.times import DAY, SECOND
from streamldp._live.watermark import ROWS_TO_CONFIRM, Watermark

NOW = 20_000 * DAY
PAST = NOW - 4_000 * DAY
YEAR = 365 * 86_400


class Stream:
    """Ten-second windows, 5 s of lateness and 30 s of patience. Times are seconds from `base`."""

    def __init__(self, base=PAST, saved=None):
        self.base, self.now = base, NOW
        self.watermark = Watermark(10 * SECOND, 5 * SECOND, 30 * SECOND, saved)

    def see(self, *seconds, partition="a"):
        self.watermark.observe(partition, self.base + np.array(seconds) * SECOND, self.now)
        return self.mark()

    def mark(self, wait=0, **caught_up):
        self.now += wait * SECOND
        found = self.watermark.current(caught_up or {"a": True}, self.now)
        return None if found is None else (found - self.base) / SECOND


def test_it_trails_the_latest_time_and_ignores_disorder():
    stream = Stream()
    assert [stream.see(0), stream.see(20, 12), stream.see(3)] == [-5, 15, 15]


@pytest.mark.parametrize("leap", [YEAR, 70 * YEAR], ids=["still past", "future"])
@pytest.mark.parametrize("place", [0, 1, 10, 19])
@pytest.mark.parametrize("one_by_one", [False, True])
def test_one_time_far_ahead_moves_nothing(leap, place, one_by_one):
    stream, seconds = Stream(), list(range(20))
    seconds.insert(place, leap)
    for batch in [[s] for s in seconds] if one_by_one else [seconds]:
        stream.see(*batch)
    assert stream.mark() == 19 - 5


def test_a_burst_from_a_clock_in_the_future_moves_nothing():
    stream = Stream(base=NOW - 20 * SECOND)
    stream.see(*range(20))
    assert stream.see(*[YEAR] * 200) == stream.see(600) == 14


@pytest.mark.parametrize("first", [[-YEAR], range(20)], ids=["wrong first row", "real gap"])
def test_a_leap_is_followed_once_rows_agree(first):
    stream = Stream()
    stream.see(*first)
    marks = [stream.see(YEAR + i) for i in range(ROWS_TO_CONFIRM)]
    assert marks[-1] == YEAR + ROWS_TO_CONFIRM - 1 - 5


def test_the_slowest_partition_decides_until_it_is_idle():
    stream = Stream()
    stream.see(100), stream.see(40, partition="b")
    assert stream.mark(a=True, b=True) == 35
    assert stream.mark(a=True, b=True, empty=True) is None
    stream.mark(wait=31, a=False, b=True, empty=True)
    assert stream.mark(a=True, b=True, empty=True) == 95


def test_a_backlog_or_an_outage_is_never_idle():
    stream = Stream()
    stream.see(100)
    assert stream.mark(wait=600, a=False) == stream.mark(wait=1, a=True) == 95


def test_a_quiet_live_source_follows_the_clock():
    stream = Stream(base=NOW)
    stream.see(0)
    assert [stream.mark(wait=29), stream.mark(wait=2), stream.mark(wait=9)] == [-5, 26, 35]


def test_it_resumes_from_a_checkpoint():
    stream = Stream()
    stream.see(*range(50))
    assert Stream(saved=stream.watermark.to_dict()).see(YEAR) == 44
