import numpy as np
import pytest
from scipy import stats

from streamldp import Protocol, StreamLDPError, estimate
from streamldp._core.times import DAY
from streamldp._device.protocol import domain_of
from streamldp._estimate.cells import channel_for, objective
from streamldp._estimate.cells.objective_bets import bets_for
from streamldp._estimate.estimate import checked_query
from streamldp._estimate.query import Objective
from streamldp._estimate.series import Series, SeriesState
from streamldp._sums.windows import Window
from tests.device.cells_law import words_by_code
from tests.estimate.cells.simulated import VALUES, days, law_of, summary_of, watched
from tests.estimate.cells.windows import summarise

GOAL = "p95 <= 100"
PROTOCOL = Protocol.cells(alpha=2, range=(0, 500), expected_n=5_000, thresholds=[100])
GENERAL = Protocol.cells(alpha=2, range=(0, 500), expected_n=5_000)


def law(share, protocol=PROTOCOL):
    within, beyond = (law_of(protocol, VALUES[side]) for side in (VALUES <= 100, VALUES > 100))
    return (1 - share) * within + share * beyond


def statuses(shares, n=5_000, runs=100, protocol=PROTOCOL):
    laws = {share: law(share, protocol) for share in set(shares)}
    found = watched(protocol, [laws[share] for share in shares], n, runs, objectives=GOAL)
    return np.array([[each.verdicts[0]["status"] for each in window] for window in found])


def verdict_on(protocol, values, text, **options):
    query = checked_query(protocol, objectives=text, points=0, borrow=False, **options)
    ((_, record),) = Series(protocol, query).run({(days(1)[0], None): summarise(protocol, values)})
    return record.get("objectives", [{}])[0].get("status")


@pytest.mark.parametrize("above", [True, False])
@pytest.mark.parametrize("text", ["p95 <= 100", "p25 >= 250", "p50 <= 0", "mean <= 60"])
def test_no_bet_gains_on_any_pair_of_values_at_the_limit(text, above):
    """The worst distribution has two values. Their laws come from the sampler's integers."""
    channel, goal = channel_for(GENERAL), Objective.parse(text)
    beside = goal.limit + np.array([-1e-3, 0, 1e-3])
    values = np.hstack([-1, 0, 500, 501, beside, np.random.default_rng(0).uniform(0, 500, 100)])
    laws = np.array([words_by_code(channel.cells.parameters(), x / 500) for x in values]) / 2**48
    payoffs = laws @ np.exp(bets_for(domain_of(GENERAL), channel, goal, above).log_payoffs)
    if goal.q is None:
        excess = values.clip(0, 500) - goal.limit
    else:
        excess = goal.q - (values <= goal.limit if goal.at_most else values < goal.limit)
    excess = excess if above else -excess
    low, high = excess <= 0, excess > 0
    share = (-excess[low, None] / (excess[high] - excess[low, None]))[..., None]
    assert ((1 - share) * payoffs[low, None] + share * payoffs[high]).max() <= 1 + 1e-9
    assert payoffs[low].max() <= 1 + 1e-9


def test_at_the_boundary_at_most_one_verdict_in_a_thousand_is_given():
    # Runs are independent but their windows are not, so this counts the runs' last windows.
    last = statuses([0.05] * 4, runs=1_500)[-1]
    for status in ("met", "missed"):
        assert (last == status).sum() <= stats.binom.isf(1e-6 / 2, 1_500, 1e-3)


@pytest.mark.parametrize("length", [2, 12])
def test_a_breach_is_missed_within_two_windows_and_not_three_after_its_end(length):
    missed = statuses([0.05] * 6 + [0.1] * length + [0.05] * 8) == "missed"
    assert missed[6:8].any(axis=0).sum() >= 90
    assert missed[6 + length + 2 :].any(axis=0).sum() <= 10


def test_small_windows_add_up_but_a_long_good_record_does_not_hide_a_breach():
    found = statuses([0.01] * 40 + [0.2], n=500, runs=30)
    assert (found[0] == "unsure").all() and (found[39] == "met").mean() > 0.6
    assert not (found[40] == "met").any()


def test_a_verdict_says_how_far_back_it_looked_and_that_is_bounded():
    found = [each for (each,) in watched(PROTOCOL, [law(0.05)] * 300, 10, objectives=GOAL)]
    for number, each in enumerate(found):
        (verdict,) = each.verdicts
        assert verdict["n"] == 10 * verdict["windows"] <= 10 * objective.MOST_WINDOWS
        assert np.datetime64(verdict["since"][:-1]) == np.datetime64(
            number + 1 - verdict["windows"], "D"
        )
        assert len(each.state.evidence) <= 10
    assert min(each.verdicts[0]["windows"] for each in found[128:]) >= 40


def test_sliding_windows_count_each_report_once():
    windows = [Window((start + 3) * DAY, start * DAY) for start in range(10)]
    found = watched(PROTOCOL, [law(0.05)] * 10, 10, windows=windows, objectives=GOAL)
    assert [each.verdicts[0]["windows"] for (each,) in found] == [1, 1, 1, 2, 2, 2, 3, 3, 3, 4]


def test_provisional_and_late_results_count_each_report_once():
    series = Series(PROTOCOL, checked_query(PROTOCOL, objectives=GOAL, points=0))
    sums = {None: summary_of(PROTOCOL, np.random.default_rng(0).multinomial(50, law(0.05)))}
    (first, second), state, seen = days(2), SeriesState(), []
    for window, final in [
        (first, False),
        (first, True),
        (second, False),
        (second, True),
        (first, True),
    ]:
        (record,), after = series.step(state, window, sums, final)
        state = after if final else state
        seen.append(record["objectives"][0]["n"])
    assert seen == [50, 50, 100, 100, 50]


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("p95 <= 300", "met"),
        ("p90 <= 30", "missed"),
        ("median >= 10", "met"),
        ("p75 >= 150", "missed"),
        ("mean <= 70", "met"),
        ("mean >= 70", "missed"),
    ],
)
def test_verdicts_need_no_threshold(text, status):
    assert verdict_on(GENERAL, np.tile(VALUES.clip(0, 500), 50), text) == status


def test_timeouts_beyond_a_log_scale_are_a_breach():
    protocol = Protocol.cells(alpha=2, range=(1, 10_000), scale="log")
    assert verdict_on(protocol, np.repeat([50, 1e6], [17_000, 3_000]), "p95 <= 800") == "missed"


@pytest.mark.parametrize("resolution", [None, 1])
@pytest.mark.parametrize(
    ("text", "status"),
    [("p25 >= 4", "met"), ("median <= 4", "met"), ("p5 >= 4", "missed"), ("p90 <= 4", "missed")],
)
def test_a_heap_on_the_limit_meets_it(text, status, resolution):
    given = {"alpha": 4, "expected_n": 1_000, "range": (1, 5), "resolution": resolution}
    threshold = Objective.parse(text).threshold(domain_of(Protocol.cells(**given)))
    ratings = np.repeat([3.0, 4, 5], [6_000, 24_000, 10_000])
    assert verdict_on(Protocol.cells(**given, thresholds=[threshold]), ratings, text) == status
    general = verdict_on(Protocol.cells(**given), ratings, text)
    assert general == status or (general, resolution) == ("unsure", None)


def test_values_beyond_the_range_leave_a_low_mean_unsure():
    values = np.repeat([20, 1e6], [90_000, 10_000])
    assert verdict_on(GENERAL, values, "mean <= 200") == "unsure"
    assert verdict_on(GENERAL, values, "mean <= 30") == "missed"


def test_forged_and_withheld_windows_get_no_verdict():
    query, counts = checked_query(PROTOCOL, objectives=GOAL), np.zeros(len(law(0)), int)
    counts[-1] = 5_000
    (record,), state = Series(PROTOCOL, query).step(
        SeriesState(), days(1)[0], {None: summary_of(PROTOCOL, counts)}
    )
    assert record["objectives"][0]["status"] == "unsure" and not state.keys[None].monitor.evidence
    assert verdict_on(PROTOCOL, VALUES + 100, GOAL, min_n=10**4) is None


def test_a_record_without_times_has_the_objectives_quantile_and_no_start():
    (record,) = estimate(np.tile(VALUES + 100, 5), protocol=PROTOCOL, objectives=["p99 <= 100"])
    expected = {"objective": "p99 <= 100", "status": "missed", "windows": 1, "since": None}
    assert record["objectives"] == [{**expected, "n": 10_000}]
    assert record["quantiles"][-1]["q"] == 0.99 and record["thresholds"] == [100]


def test_the_planned_reports_tell_a_breach_nine_times_in_ten():
    n = objective.reports_to_tell(PROTOCOL, Objective.parse(GOAL), 0.1)
    told = (statuses([0.1], n, runs=1_000) == "missed").sum()
    assert stats.binom.ppf(1e-6, 1_000, 0.9) <= told <= stats.binom.isf(1e-6, 1_000, 0.96)
    assert objective.reports_to_tell(GENERAL, Objective.parse(GOAL), 0.1) > 3 * n


@pytest.mark.parametrize(
    ("text", "breach"), [(GOAL, 0.05), (GOAL, 1), ("p5 >= 9", 0.01), ("mean <= 60", 50)]
)
def test_a_plan_refuses_what_is_no_breach(text, breach):
    with pytest.raises(StreamLDPError, match="no breach"):
        objective.reports_to_tell(GENERAL, Objective.parse(text), breach)
