import json
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from streamldp import Budget, Client, Protocol, StreamLDPError

GOLDEN = Path(__file__).parents[1] / "golden"
STATE = (GOLDEN / "budget-1.json").read_text()
VECTORS = json.loads((GOLDEN / "budget-vectors.json").read_text())
PROTOCOLS = {p["alpha"]: Protocol.from_json(json.dumps(p)) for p in VECTORS["protocols"]}


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    clock = SimpleNamespace(now=1_772_355_600, time=lambda: clock.now)
    monkeypatch.setattr("streamldp._device.budget.time", clock)
    return clock


@pytest.mark.parametrize("story", VECTORS["stories"], ids=lambda story: story["name"])
def test_the_shared_stories_through_a_saved_state_at_every_step(story, clock):
    budget = Budget(story["alpha"], story["period"])
    for clock.now, cost, granted in story["steps"]:
        assert (Client(PROTOCOLS[cost], budget).privatise(0.5) is not None) == granted
        budget = Budget.from_json(budget.to_json())


def test_the_golden_state_is_read_and_written():
    budget = pickle.loads(pickle.dumps(Budget.from_json(STATE)))
    assert budget.remaining == 1.5
    assert budget.to_json() + "\n" == STATE


def test_an_array_stops_where_the_budget_does():
    client = Client(PROTOCOLS[0.1], Budget(0.3, "1d"))
    assert [report["key"] for report in client.privatise_many(range(5), keys=[*"abcde"])] == [
        *"abc"
    ]
    assert client.privatise_many(range(5)) == []


def test_an_events_own_time_renews_nothing():
    client = Client(PROTOCOLS[1], Budget(1, 60))
    assert len(client.privatise_many([0, 0, 0], times=[0, 2e9, 3e9])) == 1


def test_threads_never_overspend_and_rounding_never_drifts():
    budget, interval = Budget(2000, "1d"), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(8) as pool:
            spent = pool.map(lambda _: sum(budget._spend(0.1, 1) for _ in range(3000)), range(8))
            assert sum(spent) == 20_000
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize("period", [3600, 3600.0, "1h", timedelta(hours=1)])
def test_ways_to_give_the_period(period):
    assert json.loads(Budget(1, period).to_json())["period"] == 3600


@pytest.mark.parametrize(
    ("alpha", "period"),
    [(0, 1), (float("inf"), 1), ("1", 1), (1, 0), (1, 1.5), (1, "1mo"), (1, None)],
)
def test_bad_limits_are_refused(alpha, period):
    with pytest.raises(StreamLDPError):
        Budget(alpha, period)


@pytest.mark.parametrize(
    "change",
    [{"format": 2}, {"spent": None}, {"spent": [[1, -5]]}, {"spent": [[-1, 5]]}, {"start": "0"}],
)
def test_a_damaged_state_is_refused(change):
    for text in (json.dumps(json.loads(STATE) | change), STATE[:40], "", None):
        with pytest.raises(StreamLDPError):
            Budget.from_json(text)
