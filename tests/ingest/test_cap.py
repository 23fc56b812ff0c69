from collections import Counter

import numpy as np
import pytest
from scipy import stats

from streamldp._core.batch import Labels
from streamldp._core.counts import OVER_CAP
from streamldp._ingest.cap import NO_PERSON, Cap, PersonCap
from streamldp._sums.reports import Reports
from streamldp._sums.windows import WHOLE_INPUT, Windowing


@pytest.mark.parametrize("limit", [1, 3])
@pytest.mark.parametrize("windowing", [None, Windowing(10, 10), Windowing(10, 5)])
def test_each_person_keeps_their_first_rows_in_each_window(limit, windowing):
    rng = np.random.default_rng(2)
    cap, seen = PersonCap(Cap(limit), windowing), Counter()
    for _ in range(4):
        names = list(rng.permutation([None, *"abcdefghij"]))
        users, times = Labels(rng.integers(0, 11, 60), names), rng.integers(0, 50, 60)
        expected, anonymous = [], 0
        for row, (code, time) in enumerate(zip(users.codes, times, strict=True)):
            person = names[code], time // 10 if windowing else 0
            seen[person] += 1
            anonymous += names[code] is None
            if names[code] is not None and seen[person] <= limit:
                expected.append(row)
        kept = cap.apply(Reports(np.arange(60.0), times, users=users))
        assert kept.data.tolist() == expected
        assert kept.users is None
        assert Counter(kept.dropped.reasons) == Counter(
            {NO_PERSON: anonymous, OVER_CAP: 60 - anonymous - len(expected)}
        )


@pytest.mark.parametrize("limit", [1, 2])
def test_random_rows_are_chosen_without_regard_to_order_or_batches(limit):
    people, rows = 3_000, 6
    cap = PersonCap(Cap(limit, "random"), None)
    names = [str(person) for person in range(people)]
    used = 0
    for places in ([0], [1, 2, 3, 4], [5]):
        users = Labels(np.repeat(np.arange(people), len(places)), names)
        now = cap.apply(Reports(np.tile(places, people)[:, np.newaxis], users=users))
        assert len(now) == 0
        used += now.dropped.used
    (kept,) = cap.close(WHOLE_INPUT.end)
    assert len(kept) == used == limit * people
    fewest, most = stats.binom.interval(1 - 1e-6 / 12, people, limit / rows)
    assert all(fewest <= count <= most for count in np.bincount(kept.data[:, 0], minlength=rows))
