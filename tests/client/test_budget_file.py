"""A budget that lasts, and that processes share."""

import errno
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamldp import Budget, Client, StreamLDPError
from tests.client.mock_collector import PROTOCOL
from tests.command import PATIENCE, ROOT

GOLDEN = (ROOT / "tests" / "golden" / "budget-1.json").read_text()
# It does not end during a test.
PERIOD = 10**12

SPENDER = f"""
import os, sys
from streamldp import Budget, Client, Protocol
client = Client(Protocol.cells(alpha=1, range=(0, 1)), Budget(200, {PERIOD}, sys.argv[1]))
print("ready", flush=True)
sys.stdin.read()
print(sum(client.privatise(0) is not None for _ in range(100)), flush=True)
os._exit(0)
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "budget.json"


def test_processes_that_end_abruptly_spend_exactly_one_budget_between_them(path):
    command, pipe = [sys.executable, "-c", SPENDER, path], subprocess.PIPE
    spenders = [subprocess.Popen(command, cwd=ROOT, stdin=pipe, stdout=pipe) for _ in range(3)]
    assert [spender.stdout.readline() for spender in spenders] == [b"ready\n"] * 3
    with ThreadPoolExecutor(3) as pool:
        made = pool.map(lambda spender: int(spender.communicate(timeout=PATIENCE)[0]), spenders)
        assert sum(made) == 200
    assert Budget(200, PERIOD, path).remaining == 0


def test_threads_copies_and_other_names_of_the_file_share_it(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    budget = Budget(50, PERIOD, path.name)
    os.symlink(path, "link")
    budgets = [budget, budget, pickle.loads(pickle.dumps(budget)), Budget(50, PERIOD, "link")]
    monkeypatch.chdir(ROOT)
    with ThreadPoolExecutor(4) as pool:
        made = pool.map(lambda each: sum(each._spend(1, 1) for _ in range(30)), budgets)
        assert sum(made) == 50


def test_a_state_saved_by_hand_continues_under_a_new_limit(path, monkeypatch):
    monkeypatch.setattr("time.time", lambda: 1_772_355_600)
    path.write_text(GOLDEN)
    assert Budget(3.5, "1d", path).to_json() + "\n" == GOLDEN
    assert Budget(1, "1d", path).remaining == 0
    assert len(Client(PROTOCOL, Budget(5, "1d", path)).privatise_many(range(9))) == 3
    assert Budget.from_json(path.read_text()).remaining == 0


@pytest.mark.parametrize(
    ("text", "period", "message"),
    [("", "1d", "not a streamldp budget"), (GOLDEN[:40], "1d", "forget"), (GOLDEN, 60, "86,400")],
)
def test_a_damaged_file_or_another_period_renews_nothing(path, text, period, message):
    path.write_text(text)
    with pytest.raises(StreamLDPError, match=message):
        Budget(3.5, period, path)
    assert path.read_text() == text


def test_no_report_is_made_unless_its_cost_is_on_disk(path, monkeypatch):
    client = Client(PROTOCOL, Budget(5, PERIOD, path))
    client.privatise(1)

    def full_disk(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(StreamLDPError, match="No space"):
        client.privatise(1)
    assert Budget(5, PERIOD, path).remaining == 4


def test_an_unusable_path_is_refused_at_once(path):
    for unusable in (path / "budget.json", path.parent, 7):
        with pytest.raises(StreamLDPError, match="path"):
            Budget(1, 60, unusable)
