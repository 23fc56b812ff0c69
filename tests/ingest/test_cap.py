from collections import Counter

import numpy as np
import pytest

from streamldp._collect.reports import Reports
from streamldp._collect.windows import Windowing
from streamldp._core.batch import Labels
from streamldp._core.counts import OVER_CAP
from streamldp._ingest.cap import NO_PERSON, Cap, PersonCap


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
