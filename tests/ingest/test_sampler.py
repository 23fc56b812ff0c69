import sqlite3
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from streamldp._core.batch import Labels
from streamldp._core.counts import NOT_CHOSEN, Counts
from streamldp._core.times import DAY, HOUR
from streamldp._device.sampling import Sampling
from streamldp._ingest.cap import NO_PERSON
from streamldp._ingest.sampler import person_limit
from streamldp._live.people_store import load_people, save_people
from streamldp._sums.reports import Reports
from streamldp._sums.windows import WHOLE_INPUT, Windowing

ONE_IN_4 = Sampling(86_400, 4)
PEOPLE = 2_000
NAMES = [str(person) for person in range(PEOPLE)]


def rows(numbers, day=0):
    """Everybody's events with these numbers. The report is [person, number]."""
    people, number = np.repeat(np.arange(PEOPLE), len(numbers)), np.tile(numbers, PEOPLE)
    times = day * DAY + number * HOUR
    return Reports(np.column_stack([people, number]), times, users=Labels(people, NAMES))


def sample(sampler, batches):
    kept, counts = [], Counts()
    for batch in map(sampler.apply, batches):
        assert batch.users is None
        counts.add(batch.dropped)
        counts.used += len(batch)
        kept.append(batch.data)
    kept += [batch.data for batch in sampler.close(WHOLE_INPUT.end)]
    return np.vstack(kept), counts


def is_binomial(count, chance):
    """This file asks under 100 times, so it fails falsely less than once in 10⁶ runs."""
    fewest, most = stats.binom.interval(1 - 1e-8, PEOPLE, chance)
    return fewest <= count <= most


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("pieces", [[[2, 0], [1]], [[0, 1, 2, 3]], [[0], [1, 2, 3, 4, 5], [6, 7]]])
def test_each_event_has_its_chance_and_no_person_has_two_reports(live, pieces):
    events = sum(map(len, pieces))
    kept, counts = sample(person_limit(ONE_IN_4, None, live=live), map(rows, pieces))
    assert len(set(kept[:, 0])) == len(kept) == counts.used
    assert counts.reasons == {NOT_CHOSEN: PEOPLE * events - len(kept)}
    assert events < 4 or len(kept) == PEOPLE
    for number, count in enumerate(np.bincount(kept[:, 1], minlength=events)):
        if not live:
            # The order of a file's rows does not matter, even for people with more than M.
            assert is_binomial(count, 1 / max(events, 4))
        else:
            assert is_binomial(count, 1 / 4) if number < 4 else count == 0


@pytest.mark.parametrize("live", [False, True])
def test_each_period_has_a_fresh_offset_however_its_rows_are_mixed(live):
    first, second = rows([0, 1, 2, 3], day=-1), rows([0, 1, 2, 3], day=0)
    order = np.random.default_rng(0).permutation(2 * len(first))
    data, times = np.vstack([first.data, second.data]), np.append(first.times, second.times)
    data = np.column_stack([data, times // DAY])[order]
    mixed = Reports(data, times[order], users=Labels(data[:, 0], NAMES))
    kept, _ = sample(person_limit(ONE_IN_4, None, live=live), mixed.slices(3_000))
    assert set(Counter(map(tuple, kept[:, [0, 2]])).values()) == {1}
    numbers = kept[np.lexsort((kept[:, 2], kept[:, 0])), 1].reshape(PEOPLE, 2)
    assert is_binomial((numbers[:, 0] == numbers[:, 1]).sum(), 1 / 4)


def test_a_held_report_keeps_its_time_and_key_and_rows_without_a_person_are_counted():
    sampler = person_limit(Sampling(86_400, 1), None)
    users, keys = Labels(np.array([1, 0]), [None, "ann"]), Labels(np.array([1, 0]), ["us", "eu"])
    batch = Reports(np.array([[7], [8]]), np.array([5, 6]), keys, users)
    assert sampler.apply(batch).dropped.reasons == {NO_PERSON: 1}
    assert sampler.apply(batch.select(slice(1, 2))).dropped.reasons == {NO_PERSON: 1}
    (kept,) = sampler.close(WHOLE_INPUT.end)
    assert (kept.data.tolist(), kept.times.tolist(), kept.keys.names) == ([[7]], [5], ["eu"])


def test_a_restart_at_every_step_still_gives_each_person_one_report():
    db, salt, kept = sqlite3.connect(":memory:"), None, []
    for number in range(6):
        sampler = person_limit(ONE_IN_4, Windowing.parse("1h"), salt, live=True)
        sampler.restore(load_people(db))
        kept += sampler.apply(rows([number])).data[:, 0].tolist()
        assert not list(sampler.close((number + 1) * HOUR))
        salt = sampler.salt
        assert not save_people(db, sampler)
    assert sorted(kept) == list(range(PEOPLE))
    db.close()


@pytest.mark.parametrize(
    ("window", "slide", "needed_until"),
    [("1h", None, DAY), ("5h", None, 25 * HOUR), ("2h", "1h", 25 * HOUR), ("1w", None, 4 * DAY)],
)
def test_a_period_is_forgotten_just_when_its_last_window_closes(window, slide, needed_until):
    sampler = person_limit(ONE_IN_4, Windowing.parse(window, slide), live=True)
    sampler.apply(rows([0]))
    list(sampler.close(needed_until - 1))
    assert sampler.open_spans == {DAY}
    list(sampler.close(needed_until))
    assert not sampler.open_spans


def test_a_persons_pseudonyms_differ_between_periods():
    sampler = person_limit(ONE_IN_4, None, live=True)
    sampler.restore([])
    sampler.apply(rows([0], day=0))
    sampler.apply(rows([0], day=1))
    assert len({pseudonym for _, pseudonym in sampler.take_changes()}) == 2 * PEOPLE
