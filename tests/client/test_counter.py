"""A Python client under a protocol that samples: at most one report in a period."""

import errno
import json
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from streamldp import Budget, Client, Protocol, Reporter, StreamLDPError
from tests.command import PATIENCE, ROOT

GOLDEN = ROOT / "tests" / "golden"
STATE = (GOLDEN / "counters-1.json").read_text()
ONE_IN_20 = Protocol.load(GOLDEN / "protocol-2-cells.json")
NINE, DAY = 1_772_355_600, 86_400


def one_in(count, name=None):
    return Protocol.cells(alpha=1, range=(0, 1), per="1d", one_in=count, name=name)


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    clock = SimpleNamespace(now=NINE, time=lambda: clock.now)
    for module in ("counter", "budget"):
        monkeypatch.setattr(f"streamldp._device.{module}.time", clock)
    return clock


@pytest.fixture
def path(tmp_path):
    return tmp_path / "counter.json"


def test_each_of_the_first_m_events_has_the_same_chance_however_they_are_given(clock):
    client, days, chosen = Client(one_in(4)), 2_000, []
    for day in range(days):
        clock.now += DAY
        made = [client.privatise(0, key="0")]
        made += client.privatise_many([1, 0.5], [60, 120], ["1", "2"])
        made += client.privatise_many([day] * 3, keys=["3", "4", "5"])
        (report,) = filter(None, made)
        assert report["time"] == {"1": 60, "2": 120}.get(report["key"])
        chosen.append(int(report["key"]))
    # Five counts, each outside its interval once in 10⁷ runs. The last shows fresh offsets.
    fewest, most = stats.binom.interval(1 - 1e-7, days, 1 / 4)
    counts = [*np.bincount(chosen), (chosen == np.roll(chosen, 1)).sum()]
    assert len(counts) == 5 and all(fewest <= count <= most for count in counts)


def test_restarts_clock_changes_and_events_times_renew_nothing(clock, path):
    made = []
    for clock.now in (5, NINE, NINE, NINE - 9 * DAY, NINE, NINE + DAY, NINE, NINE + DAY):
        made.append(len(Client(one_in(2), path=path).privatise_many([0] * 3, [0, 2e9, 3e9])))
    assert made == [1, 1, 0, 0, 0, 1, 0, 0]


def test_each_measurement_has_its_counter_and_a_budget_caps_their_total(path):
    budget = Budget(2, "1d")
    clients = [Client(one_in(5, name), budget, path=path) for name in "abc"]
    made = [sum(each.privatise(0) is not None for _ in range(9)) for each in clients]
    assert (made, budget.remaining) == ([1, 1, 0], 0)


def test_threads_and_copies_share_a_counter(path):
    in_memory, stored = Client(one_in(40)), Client(one_in(40), path=path)
    for clients in ([in_memory] * 4, [stored, stored, *pickle.loads(pickle.dumps([stored] * 2))]):
        with ThreadPoolExecutor(4) as pool:
            made = pool.map(lambda each: [each.privatise(0) for _ in range(10)], clients)
            assert sum(report is not None for reports in made for report in reports) == 1
    with pytest.raises(StreamLDPError, match="path="):
        pickle.dumps(in_memory)


# In each period, forks of one client count events until each is killed, in the midst of anything.
KILLED = f"""
import os, random, signal, sys, time
from streamldp import Client, Protocol
protocol = Protocol.cells(alpha=1, range=(0, 1), per="1d", one_in=6)
client = Client(protocol, path=sys.argv[1])

def count(events, day):
    for _ in range(events):
        if client.privatise(0):
            os.write(1, b"%d\\n" % day)

for day in range(20):
    time.time = lambda: {NINE} + {DAY} * day
    children = []
    for _ in range(3):
        children.append(os.fork())
        if not children[-1]:
            count(10**4, day)
            os._exit(0)
    for child in children:
        time.sleep(random.uniform(0, 0.01))
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
    count(6, day)
"""


def test_concurrent_processes_that_are_killed_never_make_two_reports_in_a_period(path):
    command = [sys.executable, "-c", KILLED, path]
    days = subprocess.check_output(command, cwd=ROOT, timeout=PATIENCE).split()
    # A kill between the counter and the report loses that period's, and no other kill can.
    assert days and len(days) == len(set(days))
    (counter,) = json.loads(path.read_text())["counters"].values()
    assert counter == {"start": NINE - NINE % DAY + 19 * DAY, "skip": None}


def test_the_golden_state_is_continued(path):
    path.write_text(STATE)
    client = Client(ONE_IN_20, path=path)
    assert [client.privatise(1) is not None for _ in range(4)] == [False, False, True, False]
    assert path.read_text() == STATE.replace('"skip": 2', '"skip": null')


@pytest.mark.parametrize(
    "text",
    [
        "",
        STATE[:40],
        STATE.replace('"skip": 2', '"skip": -1'),
        STATE.replace('"skip": 2', '"skp": 2'),
        STATE.replace('"format": 1', '"format": 2'),
        (GOLDEN / "budget-1.json").read_text(),
    ],
)
def test_a_damaged_or_foreign_file_is_never_taken_for_fresh(path, text):
    path.write_text(text)
    with pytest.raises(StreamLDPError, match=r"counter\.json"):
        Client(ONE_IN_20, path=path)
    assert path.read_text() == text


def test_no_report_is_made_unless_its_choice_is_on_disk(path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(StreamLDPError, match="No space"):
        Client(one_in(1), path=path).privatise(1)


def test_a_reporter_continues_from_its_path(collector, path):
    reporters = [Reporter(collector.url, protocol=one_in(3), path=path) for _ in range(2)]
    assert [each.report_many([0, 0, 0]) for each in reporters] == [1, 0]
    assert reporters[0].flush(PATIENCE)
    assert [each.counts["not_chosen"] for each in reporters] == [2, 3]
