import numpy as np
import pytest
from scipy import stats

from streamldp import Protocol
from streamldp._core.times import DAY, parse_time
from streamldp._device.protocol import domain_of, randomise
from streamldp._estimate.cells import channel_for, drift
from streamldp._estimate.query import Query
from streamldp._estimate.series import Series
from streamldp._sums.summary import summary_of_reports
from streamldp._sums.windows import Window

PROTOCOL = Protocol.cells(alpha=4, range=(0, 500), expected_n=3_000)
SPEND = stats.lognorm(0.9, scale=25)


def law(protocol, factor):
    channel, edges = channel_for(protocol), np.linspace(0, 1, 1_001)
    masses = np.diff(SPEND.cdf(500 * edges / factor), append=1)
    found = masses @ np.vstack([channel.point_laws(edges[1:] - 5e-4), channel.outside[1]])
    return np.maximum(found, 0) / np.maximum(found, 0).sum()


def alarms(protocol, factors, n, keys):
    """By window, the alarms of independent streams."""
    rng, trails, laws = np.random.default_rng(0), [None] * keys, {}
    for week, factor in enumerate(factors):
        laws[factor] = laws[factor] if factor in laws else law(protocol, factor)
        counts = 1.0 * rng.multinomial(n, laws[factor], keys)
        window = Window(week + 1, week)
        found, trails = drift.watch(
            domain_of(protocol), channel_for(protocol), trails, window, counts
        )
        assert max(len(trail.starts) for trail in trails) <= drift.MOST_STRETCHES
        yield found


@pytest.mark.parametrize(("alpha", "n"), [(4, 3_000), (1, 20), (10, 1_000)])
def test_a_steady_stream_raises_at_most_one_alarm_in_a_thousand_windows(alpha, n):
    protocol = Protocol.cells(alpha=alpha, range=(0, 500), expected_n=n)
    raised = sum(bool(a) for week in alarms(protocol, [1] * 100, n, 100) for a in week)
    assert raised <= stats.binom.isf(1e-6 / 3, 100 * 100, 1e-3)


def test_a_slow_rise_is_flagged_by_week_20():
    weeks = list(alarms(PROTOCOL, 1 + 0.5 * np.arange(20) / 51, 3_000, 100))
    assert sum(any(stream) for stream in zip(*weeks, strict=True)) >= 90


def test_an_alarm_splits_the_reports_at_its_onset_and_the_trail_starts_afresh():
    weeks = list(alarms(PROTOCOL, [1] * 30 + [2] * 3, 3_000, 1))
    assert [week for week, (alarm,) in enumerate(weeks) if alarm] == [30]
    (alarm,) = weeks[30]
    assert (alarm.since, alarm.before.sum(), alarm.after.sum()) == (30, 90_000, 3_000)


@pytest.mark.parametrize("factor", [0.6, 1.5])
def test_the_record_says_since_when_and_how_far(factor):
    rng = np.random.default_rng(1)

    def words(count, kind):
        return rng.integers(0, np.iinfo(kind).max, count, kind, endpoint=True)

    sums = {}
    for day in range(5):
        values = SPEND.rvs(30_000, random_state=rng) * (factor if day == 4 else 1)
        summary = summary_of_reports(PROTOCOL, randomise(PROTOCOL, values, words))
        sums[Window((day + 1) * DAY, day * DAY), None] = summary
    *steady, (_, last) = Series(PROTOCOL, Query(points=0, borrow=False)).run(sums)
    assert not any("drift" in record for _, record in steady)
    assert parse_time(last["drift"]["since"]) == 4 * DAY
    for moved, level in zip(last["drift"]["quantiles"], (0.5, 0.95), strict=True):
        truth = SPEND.ppf(level) * (factor - 1)
        assert moved["q"] == level and moved["lower"] * moved["upper"] > 0
        # Five deviations, where the interval spans about four.
        assert abs(moved["value"] - truth) <= 1.25 * (moved["upper"] - moved["lower"])
