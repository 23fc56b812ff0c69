"""Borrowed intervals and estimates when something goes wrong, against the population drawn from."""

import numpy as np
import pytest
from scipy.stats import binom, norm

from streamldp import Protocol
from streamldp._device.protocol import domain_of
from streamldp._estimate.cells import borrow, record
from streamldp._estimate.cells.borrow.intervals import upper_bound
from streamldp._estimate.cells.channel import channel_for
from streamldp._estimate.query import Query

LEVELS = (0.5, 0.95, 0.99)
SHARES = ((100, 200), (800, np.inf), (-np.inf, 300))
QUERY = Query(quantiles=LEVELS, shares=SHARES, at=(500.0,))
FIGURES = ("p50", "p95", "p99", "mean", "below", "above", *map(str, SHARES), "cdf")

STEADY = np.exp(5 + 0.6 * norm.ppf((np.arange(20_000) + 0.5) / 20_000))


def slowed(every, factor):
    return STEADY * np.where(np.arange(len(STEADY)) % every == every // 2, factor, 1)


POPULATIONS = {
    "steady": STEADY,
    "3% ten times slower": slowed(33, 10),
    "14% three times slower": slowed(7, 3),
    "2% time out": slowed(50, 1e4),
    "a fall": 0.85 * STEADY,
}


class Stream:
    """Under the README's protocol. Each key's reports are drawn from a population's exact law."""

    def __init__(self, n, alpha=2, **more):
        protocol = Protocol.cells(
            alpha=alpha, range=(10, 10_000), scale="log", expected_n=5000, **more
        )
        self.domain, self.channel = domain_of(protocol), channel_for(protocol)
        self.n, self.rng, self.memory = n, np.random.default_rng(3), None
        self._laws = {
            name: self.channel.law_of(self.domain.to_unit(values))
            for name, values in POPULATIONS.items()
        }

    def window(self, *names, keep=True):
        """The findings for a key from each named population, made as they are asked for."""
        self.counts = 1.0 * self.rng.multinomial(self.n, [self._laws[name] for name in names])
        keys, trusted = range(len(names)), np.ones(len(names), bool)
        found, memory = borrow.advance(
            self.memory, self.domain, self.channel, keys, self.counts, trusted, 1, QUERY
        )
        self.memory = memory if keep else self.memory
        return found

    def after(self, windows, *names):
        for _ in range(windows):
            self.window(*names)
        return self

    def beside_alone(self, windows, name):
        """Value, lower and upper, each (borrowed and alone, windows, figures)."""
        ours, alone = [], []
        for _ in range(windows):
            ours += self.window(name)
            alone.append(record.findings(self.domain, self.channel, self.counts[0], QUERY))
        return np.stack([bands(ours), bands(alone)], axis=1)


def truths(name):
    values = POPULATIONS[name]
    inside = values.clip(10, 10_000)
    shares = [np.mean((a <= values) & (values <= b)) for a, b in SHARES]
    outside = np.mean(values < 10), np.mean(values > 10_000)
    located = *np.quantile(inside, LEVELS, method="inverted_cdf"), inside.mean()
    return np.array([*located, *outside, *shares, np.mean(values <= 500)])


def bands(found):
    """Value, lower and upper, each (records, figures)."""

    def of(each):
        (point,) = each["points"]
        entries = *each["quantiles"], each["mean"], each["below"], each["above"]
        listed = [[e["value"], e["lower"], e["upper"]] for e in (*entries, *each["shares"][:3])]
        return [*listed, [point["cdf"], point["cdf_lower"], point["cdf_upper"]]]

    return np.moveaxis([of(each) for each in found], -1, 0)


def assert_covered(found, name):
    """Intervals that hold 95% of the time fail this once in a million runs."""
    _, lower, upper = bands(found)
    held = ((lower <= truths(name)) & (truths(name) <= upper)).sum(axis=0)
    floor = binom.ppf(1e-6 / len(FIGURES), len(lower), 0.95)
    assert not {figure: count for figure, count in zip(FIGURES, held, strict=True) if count < floor}


@pytest.fixture(scope="module", params=[(1, 2000), (2, 5000), (4, 500)], ids=str)
def steady_keys(request):
    alpha, n = request.param
    return Stream(n, alpha).after(8, *["steady"] * 250)


@pytest.mark.parametrize("name", POPULATIONS)
def test_intervals_hold_for_keys_that_change_and_for_those_that_do_not(steady_keys, name):
    names = [name, "steady"] * 125
    found = [each for _ in range(4) for each in steady_keys.window(*names, keep=False)]
    assert np.mean([each["borrowed"] > 0 for each in found]) > 0.7
    assert_covered(found[::2], name)
    assert_covered(found[1::2], "steady")


def test_intervals_hold_for_the_few_keys_in_an_incident(steady_keys):
    name = "3% ten times slower"
    names = [name] * 25 + ["steady"] * 225
    windows = (steady_keys.window(*names, keep=False) for _ in range(16))
    assert_covered([next(found) for found in windows for _ in range(25)], name)


@pytest.fixture(scope="module")
def first_bad_windows():
    stream = Stream(5000).after(12, "steady")
    return [next(stream.window("3% ten times slower", keep=False)) for _ in range(150)]


def test_intervals_hold_in_the_first_window_of_an_incident(first_bad_windows):
    assert_covered(first_bad_windows, "3% ten times slower")


def test_a_p99_that_lags_behind_an_incident_is_marked(first_bad_windows):
    truth = truths("3% ten times slower")[2]
    tails = [each["quantiles"][2] for each in first_bad_windows]
    wide = [each for each in tails if each["upper"] > 2.5 * each["lower"]]
    assert len(wide) > len(tails) / 2
    assert {each.get("mark") for each in wide} <= {"vague", "at_least"}
    # Unmarked and far too low takes a miss of the interval, which has a chance of 5% at most.
    misleading = [each for each in tails if "mark" not in each and each["value"] < truth / 2]
    assert all(each["upper"] < truth for each in misleading)
    assert len(misleading) <= binom.isf(1e-6, len(tails), 0.05)


def test_intervals_hold_in_the_first_window_after_an_incident():
    stream = Stream(5000).after(12, "steady").after(3, "3% ten times slower")
    assert_covered([next(stream.window("steady", keep=False)) for _ in range(150)], "steady")


@pytest.mark.parametrize("gain", [0, 0.1, 0.5, 0.9, 1])
@pytest.mark.parametrize("past", [0, 0.1, 0.5, 1, 2, 5, 50])
def test_bounds_cover_a_normal_mean_however_wrong_the_past_is(gain, past):
    """The truth is 0, and the own estimates are the normal law's quantiles."""
    own = 3 * norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    borrowed = gain * own + (1 - gain) * 3 * past
    lower, upper = -upper_bound(-borrowed, -own, 3, gain), upper_bound(borrowed, own, 3, gain)
    assert (lower <= borrowed + 1e-12).all() and (borrowed <= upper + 1e-12).all()
    assert np.mean((lower <= 1e-12) & (upper >= -1e-12)) >= 0.95 - 2 / len(own)


def test_bounds_are_the_usual_ones_without_a_past_and_narrower_with_one():
    assert upper_bound(7, 7, 2, 1) == pytest.approx(7 + 2 * norm.ppf(0.975), abs=1e-3)
    assert upper_bound(7, 7, 2, 0) == pytest.approx(7 + 2 * norm.ppf(0.95), abs=1e-3)


def test_steady_intervals_are_no_wider_than_those_of_the_window_alone():
    stream = Stream(5000).after(12, "steady")
    _, lower, upper = stream.beside_alone(30, "steady")
    ours, alone = (upper - lower).mean(axis=1)
    assert np.log(ours / alone).mean() < 0


@pytest.mark.parametrize("name", ["3% ten times slower", "2% time out"])
@pytest.mark.parametrize("windows", [3, 20])
def test_an_incident_that_has_passed_leaves_no_trace(name, windows):
    stream = Stream(20_000).after(12, "steady").after(windows, name).after(1, "steady")
    found = [next(stream.window("steady")) for _ in range(7)]
    assert np.median([each["borrowed"] for each in found]) > 0.5
    assert np.median(bands(found)[0], axis=0)[:4] == pytest.approx(truths("steady")[:4], rel=0.15)


def test_an_incident_that_lasts_is_known_better_than_its_windows():
    name = "3% ten times slower"
    stream = Stream(5000).after(12, "steady").after(10, name)
    ours, alone = np.abs(stream.beside_alone(30, name)[0] - truths(name)).mean(axis=1)
    assert (ours[1:4] < 0.8 * alone[1:4]).all()


def test_a_quantile_is_not_marked_beyond_the_range_once_the_timeouts_have_ended():
    stream = Stream(2000).after(8, *["2% time out"] * 250)
    found = list(stream.window(*["steady"] * 5, *["2% time out"] * 245))[:5]
    for each in found:
        assert each["borrowed"] > 0
        p99 = each["quantiles"][2]
        assert p99.get("mark") != "at_least" or p99["lower"] <= truths("steady")[2]
        assert each["mean"].get("mark") != "at_least"


@pytest.mark.parametrize("name", ["steady", "3% ten times slower"])
def test_shares_at_thresholds_hold_and_agree_with_the_curve(name):
    stream = Stream(2000, thresholds=[300, 500]).after(8, *["steady"] * 250)
    found = [each for _ in range(2) for each in stream.window(*[name] * 250, keep=False)]
    assert_covered(found, name)
    at_500 = [each["shares"][3] for each in found]
    value, lower, upper = np.transpose([[e["value"], e["lower"], e["upper"]] for e in at_500])
    assert value == pytest.approx(bands(found)[0, :, -1], abs=1e-4)
    held = np.sum((lower <= truths(name)[-1]) & (truths(name)[-1] <= upper))
    assert held >= binom.ppf(1e-6, len(found), 0.95)
