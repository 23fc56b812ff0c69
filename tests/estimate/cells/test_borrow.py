"""Windows and keys that help each other, against the values that they were drawn from."""

import gc
import io
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom, lognorm

from streamldp import Protocol, StreamLDPError
from streamldp._device.protocol import domain_of
from streamldp._estimate.cells import borrow, channel_for, record
from streamldp._estimate.cells.curve import Curve
from streamldp._estimate.query import Query
from streamldp._estimate.series import Series
from streamldp._sums.windows import Window
from tests.estimate.cells.windows import column, near, summarise, warned

GOLDEN = Path(__file__).parents[2] / "golden"
BOUNDS = ("lower", "upper")
QUERY = Query(quantiles=(0.5, 0.95), points=0)


class Run:
    """Feeds windows of values to `advance`, one after the other."""

    def __init__(self, alpha=1, query=QUERY, **arguments):
        self.protocol = Protocol.cells(alpha=alpha, **{"range": (0, 100), **arguments})
        self.domain, self.channel = domain_of(self.protocol), channel_for(self.protocol)
        self.query, self.memory = query, None
        self.rng = np.random.default_rng(7)

    def spend(self, n=1000, median=18):
        return self.rng.lognormal(np.log(median), 0.45, n)

    def counts(self, values):
        return self.channel.counts(summarise(self.protocol, values, self.rng.integers(2**32)).sums)

    def tables(self, tables, untrusted=(), elapsed=1):
        trusted = np.array([key not in untrusted for key in tables])
        counts = np.array(list(tables.values()))
        found, self.memory = borrow.advance(
            self.memory,
            self.domain,
            self.channel,
            list(tables),
            counts,
            trusted,
            elapsed,
            self.query,
        )
        self.last = tables
        return dict(zip(tables, found, strict=True))

    def keyed(self, values, **more):
        return self.tables({key: self.counts(each) for key, each in values.items()}, **more)

    def window(self, values, **more):
        return self.keyed({None: values}, **more)[None]

    def alone(self, key=None):
        found = record.findings(self.domain, self.channel, self.last[key], self.query)
        return {**found, "borrowed": 0}

    @property
    def pools(self):
        return len(self.memory.arrays["pool_idle"])


def misses(found, values):
    """Of the median, p95 and the mean."""
    estimates = [each["value"] for each in (*found["quantiles"], found["mean"])]
    return np.abs(np.array(estimates) - [*np.quantile(values, [0.5, 0.95]), values.mean()])


def holds(interval, truth):
    return interval["lower"] <= truth <= interval["upper"]


def test_the_first_window_stands_alone():
    run = Run(query=Query(shares=((10, 20),)))
    assert run.window(run.spend()) == run.alone()


def test_a_steady_stream_is_known_better_than_its_windows():
    run, errors, held = Run(), [], []
    for _ in range(40):
        found = run.window(values := run.spend())
        errors.append([misses(found, values), misses(run.alone(), values)])
        held.append(holds(found["mean"], values.mean()))
    helped, alone = np.mean(errors[10:], axis=0)
    assert (helped < 0.7 * alone).all()
    assert np.mean(held) >= 0.9
    assert found["borrowed"] > 0.6


def test_keys_help_each_other_from_the_first_window():
    run = Run()
    values = {key: run.spend(400) for key in range(40)}
    found = run.keyed(values)
    helped = np.mean([misses(found[key], values[key]) for key in values], axis=0)
    alone = np.mean([misses(run.alone(key), values[key]) for key in values], axis=0)
    assert (helped < 0.7 * alone).all()


@pytest.mark.parametrize(("alpha", "median"), [(1, 36), (1, 70), (4, 22), (4, 5)])
def test_a_jump_is_followed_at_once(alpha, median):
    run = Run(alpha)
    for _ in range(15):
        run.window(run.spend(3000))
    for _ in range(8):
        found = run.window(values := run.spend(3000, median))
        assert near(found["quantiles"][0], np.median(values))
        assert not holds(found["quantiles"][0], 18)
    assert found["borrowed"] > 0.3


def test_one_strange_window_does_not_cost_the_past():
    run = Run(2)
    for _ in range(15):
        run.window(run.spend(3000))
    assert run.window(run.rng.normal(85, 2, 3000)) == run.alone()
    for _ in range(2):
        found = run.window(values := run.spend(3000))
        assert found["borrowed"] > 0
        assert near(found["mean"], values.mean())


@pytest.mark.parametrize("median", [13, 25, 60])
def test_an_odd_key_is_not_hidden_and_does_not_move_the_others(median):
    run = Run()
    for _ in range(8):
        values = {key: run.spend(2000, 18 if key else median) for key in range(15)}
        found = run.keyed(values)
        assert all(near(found[key]["quantiles"][0], np.median(values[key])) for key in values)
    assert not holds(found[0]["quantiles"][0], 18)


def test_a_key_of_another_shape_has_its_own_pool_until_it_fits_again():
    run = Run(2)
    for _ in range(6):
        odd = run.rng.normal(run.rng.choice([8, 80], 2000), 2)
        found = run.keyed({"odd": odd, **{key: run.spend(2000) for key in "abcde"}})
    assert run.pools == 2
    assert found["odd"]["borrowed"] > 0.3
    assert near(found["odd"]["mean"], odd.mean())
    for _ in range(80):
        run.keyed({key: run.spend(2000) for key in ("odd", "a", "b")})
        if run.pools == 1:
            break
    assert run.pools == 1


def test_a_large_window_keeps_a_small_new_pile():
    run = Run(2)
    for _ in range(5):
        run.window(run.spend(200_000))
    assert run.window(np.append(run.spend(190_000), np.full(10_000, 20.0))) == run.alone()


def test_no_curve_waits_for_the_garbage_collector():
    """The command collects seldom, so arrays in a cycle would fill a live run's memory."""
    run = Run()
    gc.collect()
    gc.disable()
    try:
        for _ in range(3):
            found = run.keyed({key: run.spend() for key in "abc"})
        assert found["a"]["borrowed"] > 0
        assert not [each for each in gc.get_objects() if issubclass(type(each), Curve)]
    finally:
        gc.enable()


def test_borrowing_fades_as_windows_grow():
    def borrowed(n):
        run = Run()
        found = [run.window(run.spend(n, run.rng.uniform(16, 20))) for _ in range(12)]
        return np.mean([each["borrowed"] for each in found[6:]])

    assert borrowed(500) > 0.55
    assert borrowed(500_000) < 0.35


def test_ratings_stay_ratings():
    run = Run(2, Query(shares=((4, 5),), points=0), range=(1, 5), resolution=1)
    for _ in range(10):
        values = run.rng.choice([1.0, 2, 3, 4, 5], 1000, p=[0.05, 0.03, 0.07, 0.3, 0.55])
        found = run.window(values)
    assert found["borrowed"] > 0.3
    assert {each["value"] for each in found["quantiles"]} <= {1, 2, 3, 4, 5}
    assert near(found["shares"][0], np.mean(values >= 4))
    assert sum(each["value"] for each in found["steps"]) == pytest.approx(1, abs=0.02)


def test_values_beyond_the_range_are_still_shown():
    run = Run(2, range=(0, 28))
    for _ in range(8):
        found = run.window(values := run.spend(5000))
    assert found["borrowed"] > 0.3
    assert near(found["above"], np.mean(values > 28))
    assert found["quantiles"][1]["mark"] == "at_least"
    assert "outside_range" in warned(found)


def test_a_forged_window_leaves_no_trace():
    with_forgery, without = Run(), Run()
    for window in range(4):
        honest = {key: without.counts(without.spend()) for key in "ab"}
        forged = {"c": without.counts(np.full(5000, 90.0))} if window == 2 else {}
        found = with_forgery.tables(honest | forged, untrusted="c")
        if forged:
            assert found.pop("c") == with_forgery.alone("c")
        assert found == without.tables(honest)


def test_the_distant_past_is_forgotten():
    run = Run()
    for _ in range(3):
        run.window(run.spend())
    assert run.window(run.spend(), elapsed=1e9) == run.alone()


def test_a_saved_memory_gives_the_same_digits_and_is_never_changed():
    run = Run(2)

    def window():
        odd = run.rng.normal(run.rng.choice([8, 80], 2000), 2)
        return {key: run.counts(odd if key == "odd" else run.spend()) for key in ("a", "b", "odd")}

    for _ in range(4):
        run.tables(window())
    memory, tables, file = run.memory, window(), io.BytesIO()
    np.savez(file, **memory.arrays)
    for array in memory.arrays.values():
        array.flags.writeable = False
    expected = run.tables(tables)
    file.seek(0)
    run.memory = borrow.Memory(memory.keys, dict(np.load(file)))
    assert run.tables(tables) == expected

    run.memory = borrow.Memory(memory.keys, {**memory.arrays, "version": np.array(99)})
    with pytest.raises(StreamLDPError, match="Another version"):
        run.tables(tables)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_memory_still_lends_to_its_keys(version):
    """It holds six windows like this one, in which "odd" has a pool of its own."""
    run = Run(4)
    run.memory = borrow.Memory(("a", "b", "odd"), dict(np.load(GOLDEN / f"borrow-{version}.npz")))
    assert run.memory.arrays["version"] == version
    odd = run.rng.normal(run.rng.choice([8, 80], 500), 2)
    values = {"a": run.spend(2000), "b": run.spend(2000), "odd": odd}
    found = run.keyed(values)
    assert found["odd"]["borrowed"] > 0.3 and found["b"]["borrowed"] > 0.3
    assert all(near(found[key]["mean"], values[key].mean()) for key in values)


def test_the_density_band_holds_and_is_about_as_wide_as_alone():
    run = Run(2, Query(at=(8.0, 15.0, 25.0, 50.0)))
    for _ in range(3):
        found = run.keyed({key: run.spend() for key in range(100)})
    lower, upper = (np.array([column(e, end) for e in found.values()]) for end in BOUNDS)
    truth = lognorm(0.45, scale=18).pdf(run.query.at)
    held = ((lower <= truth) & (truth <= upper)).sum(axis=0)
    assert (held >= binom.ppf(1e-6 / len(truth), len(found), 0.95)).all()
    alone = [np.subtract(*(column(run.alone(key), end) for end in BOUNDS)) for key in range(5)]
    assert 0.5 < np.mean(lower - upper) / np.mean(alone) < 1.5


def test_figures_do_not_depend_on_whether_points_are_asked_for():
    runs = Run(query=Query(points=0)), Run(query=Query(points=3))
    plain, drawn = (run.keyed({key: run.spend(200) for key in range(70)}) for run in runs)
    assert [each["quantiles"] for each in plain.values()] == [
        each["quantiles"] for each in drawn.values()
    ]


def test_the_total_of_all_keys_borrows_from_its_own_past():
    run = Run(2)
    values = {
        (Window(day + 1, day), key): run.spend(500, median)
        for day in range(8)
        for key, median in (("a", 14), ("b", 25))
    }
    sums = {
        group: summarise(run.protocol, each, seed)
        for seed, (group, each) in enumerate(values.items())
    }
    *_, (_, total) = Series(run.protocol, QUERY, total=True).run(sums)
    assert total["total"] and total["borrowed"] > 0.5
    assert near(total["mean"], np.mean([values[Window(8, 7), key] for key in "ab"]))


def test_the_keys_absent_longest_are_dropped(monkeypatch):
    monkeypatch.setattr(borrow.state, "MOST_KEYS", 4)
    run = Run()
    for keys in ("ab", "cd", "ae", "f"):
        run.keyed({key: run.spend() for key in keys})
    assert set(run.memory.keys) == set("acef")
    assert len(run.memory.arrays["key_filters"]) == 4


def test_chance_seldom_costs_a_key_a_fit_of_its_own():
    run = Run()
    law = run.counts(run.spend(4_000_000)) / 4e6
    for _ in range(6):
        found = run.tables(dict(enumerate(1.0 * run.rng.multinomial(400, law, 500))))
        assert sum(each["borrowed"] == 0 for each in found.values()) <= 1
    assert run.pools == 1


def test_many_keys_come_back_in_order():
    run = Run(4)
    medians = run.rng.choice([12, 27], 300)
    found = run.keyed({key: run.spend(500, median) for key, median in enumerate(medians)})
    estimates = [each["quantiles"][0]["value"] for each in found.values()]
    assert estimates == pytest.approx(medians, rel=0.25)


@pytest.mark.parametrize("alpha", [0.1, 1, 6, 25])
@pytest.mark.parametrize("axis", [{}, {"resolution": 100}, {"range": (1, 100), "scale": "log"}])
def test_any_sizes_and_values_give_ordered_intervals(alpha, axis):
    run = Run(alpha, Query(points=9, shares=((10, 20),)), **axis)
    kinds = [run.spend, lambda n: np.full(n, 100.0), lambda n: np.full(n, -5.0)]
    for _ in range(6):
        tables = {}
        for key in run.rng.choice(4, run.rng.integers(1, 5), replace=False).tolist():
            counts = run.counts(kinds[run.rng.integers(3)](run.rng.choice([1, 3, 30, 3000])))
            tables[key] = counts * run.rng.choice([0, 0.37, 1, 1, 1, 1e9])
        for found in run.tables(tables, elapsed=run.rng.choice([0.25, 1, 40])).values():
            assert 0 <= found["borrowed"] <= 1
            for each in (*found["quantiles"], *found["shares"], found["mean"], found["above"]):
                assert each["lower"] <= each["value"] <= each["upper"]
            assert all(0 <= point["density"] <= point["upper"] for point in found["points"])
        assert all(np.isfinite(array).all() for array in run.memory.arrays.values())
