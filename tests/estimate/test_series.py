"""The all-keys total, and the series' state through trimming and restarts."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from streamldp import Protocol
from streamldp._core.times import DAY
from streamldp._estimate.estimate import checked_query
from streamldp._estimate.series import Series, SeriesState
from streamldp._live import series_store
from streamldp._sums.summary import total_of
from tests.estimate.cells.simulated import days, grown, summary_of

PROTOCOL = Protocol.cells(alpha=8, range=(0, 500), expected_n=300, thresholds=[100])
GOLDEN = Path(__file__).parents[1] / "golden"


def stream(factors, keys=("a", None, "*")):
    rng = np.random.default_rng(0)
    for window, factor in zip(days(len(factors)), factors, strict=True):
        tables = rng.multinomial(3_000, grown(PROTOCOL, factor), len(keys))
        yield window, {k: summary_of(PROTOCOL, t) for k, t in zip(keys, tables, strict=True)}


def series(total=True, **options):
    query = checked_query(PROTOCOL, objectives="p95 <= 100", points=0, **options)
    return Series(PROTOCOL, query, total=total)


@pytest.fixture
def db():
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(series_store.TABLES)
        yield database


def test_the_total_is_a_series_of_its_own():
    windows = list(stream([1, 1, 2]))
    keyed = {(window, key): sums[key] for window, sums in windows for key in sums}
    added = {(window, None): total_of(PROTOCOL, sums.values()) for window, sums in windows}
    records = [record for _, record in series().run(keyed)]
    totals = [record for record in records if "total" in record]
    for total, (_, alone) in zip(totals, series(total=False).run(added), strict=True):
        assert "reader_privacy" not in total
        for field in ("n", "quantiles", "change", "drift", "objectives"):
            assert total.get(field) == alone.get(field)
    assert (totals[2]["drift"]["direction"], totals[2]["objectives"][0]["status"]) == (
        "up",
        "missed",
    )
    assert [r for r in records if "total" not in r] == [r for _, r in series(False).run(keyed)]


def test_a_provisional_total_is_compared_with_a_window_that_was_passed_over():
    first, second = stream([1, 2])
    state = series().passed_over(SeriesState(), *first)
    *_, total = series().step(state, *second, final=False)[0]
    assert total["change"]["changed"]


@pytest.mark.parametrize("season", [None, "2d"])
def test_a_restart_after_every_window_changes_no_record(db, season):
    running, state = series(season=season), SeriesState()
    for window, sums in stream([1, 1, 1, 2, 1, 2, 2, 2, 1], keys=("*", None)):
        store = series_store.SeriesStore(db, PROTOCOL)
        expected, state = running.step(state, window, sums)
        records, after = running.step(store.load(), window, sums)
        assert list(records) == list(expected)
        store.save(after)


def test_trimming_empties_the_store(db):
    store, state, running = series_store.SeriesStore(db, PROTOCOL), SeriesState(), series()

    def rows():
        return [
            db.execute(f"SELECT count(*) FROM {t}").fetchone()[0] for t in ("histories", "counts")
        ]

    for window, sums in stream([1] * 14, keys="a"):
        state = running.step(state, window, sums)[1].trimmed(10, window.start)
        store.save(state)
    # The key and the total each have 7 blocks for drift and 10 for objectives.
    assert rows() == [2, 34]
    store.save(state.trimmed(10, since=14 * DAY))
    assert rows() == [0, 0]


def test_stored_monitors_continue():
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript((GOLDEN / "monitors-3.sql").read_text())
        state = series_store.SeriesStore(
            database, Protocol.load(GOLDEN / "protocol-1-cells.json")
        ).load()
    plain, seasonal = state.keys["a"].monitor, state.all_keys.keys[None].monitor.seasonal
    assert (plain.drift.blocks.windows, len(plain.drift.levels)) == ((1,), 1)
    assert plain.turns.alarms == ((2 * DAY, True),)
    assert [table.sum() for table in plain.evidence.tables] == [3_000] * 3
    assert (seasonal.season.length, seasonal.standing.raised) == (2 * DAY, 2 * DAY)
    assert {slot: table.sum() for slot, table in seasonal.profile.items()} == {0: 3_000, 72: 3_000}


def test_a_record_states_the_guarantee_per_person_and_period():
    protocol = Protocol.cells(alpha=4, range=(0, 500), per="1d", one_in=50)
    counts = np.random.default_rng(0).multinomial(10_000, grown(protocol, 1))
    sums = {(days(1)[0], None): summary_of(protocol, counts)}
    ((_, record),) = Series(protocol, checked_query(protocol, points=0)).run(sums)
    assert record["sampling"] == {"per": "1d", "one_in": 50}
    epsilon = record["reader_privacy"]["epsilon"]
    for words in ("at most 4 per 1d", "n counts sampled reports", f"per 1d, ε = {epsilon}"):
        assert words in record["privacy"]
