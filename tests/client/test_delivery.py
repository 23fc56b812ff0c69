"""Both reporters behave alike, whatever the collector answers."""

import json
import time
from collections import Counter
from email.utils import formatdate
from types import SimpleNamespace

import pytest

from streamldp import Budget, Protocol, Reporter
from streamldp._device.delivery import outbox
from tests.client import node
from tests.client.mock_collector import LOST_ANSWER, PROTOCOL
from tests.command import PATIENCE

# A period that does not end during a test.
ALPHA, PERIOD = 10**6, 10**12
# The reporters' waits pass this much faster than they think. Their time limits do not.
SPEED = 5

_STEPS = """
import { readFileSync } from "node:fs";
import { Budget, Reporter } from "streamldp-client";

const { options, alpha, period, steps, patience, speed } = JSON.parse(readFileSync(0, "utf8"));
const wait = setTimeout;
globalThis.setTimeout = (action, ms, ...more) => wait(action, ms < 9000 ? ms / speed : ms, ...more);
const warnings = [];
console.warn = (message) => warnings.push(message);
const budget = new Budget(alpha, period);
const reporter = new Reporter({ ...options, budget });
let made = 0;
for (const [step, amount] of steps) {
  if (step === "report") {
    const keys = Array.from({ length: amount }, () => String(made++));
    await Promise.all(keys.map((key) => reporter.report(31337.25, { key })));
  } else if (step === "flush") {
    await reporter.flush(amount ?? patience);
  } else {
    const later = Date.now() + 1000 * amount;
    Date.now = () => later;
  }
}
const { overBudget, notChosen, ...counts } = reporter.counts;
Object.assign(counts, { over_budget: overBudget, not_chosen: notChosen });
console.log(JSON.stringify({ counts, warnings, spent: alpha - budget.remaining }));
"""
FLUSH = ("flush", None)


@pytest.fixture(params=["python", "javascript"])
def run(request, collector, caplog, monkeypatch):
    """Takes a reporter through steps. Its reports have the keys "0", "1" and so on."""

    def in_javascript(steps, alpha, options):
        given = {"options": {"collector": collector.url, **options}, "steps": steps}
        given |= {"alpha": alpha, "period": PERIOD, "patience": PATIENCE, "speed": SPEED}
        return json.loads(node.script(_STEPS, given))

    def in_python(steps, alpha, options):
        clock = SimpleNamespace(**vars(time))
        clock.sleep = lambda seconds: time.sleep(seconds / SPEED)
        monkeypatch.setattr(outbox, "time", clock)
        budget, made = Budget(alpha, PERIOD), 0
        reporter = Reporter(collector.url, budget=budget, **options)
        for step, amount in steps:
            if step == "report":
                keys = map(str, range(made, made := made + amount))
                reporter.report_many([31337.25] * amount, keys=keys)
            elif step == "flush":
                reporter.flush(amount / SPEED if amount else PATIENCE)
            else:
                clock.time = lambda skip=amount: time.time() + skip
                clock.monotonic = lambda skip=amount: time.monotonic() + skip
        spent = alpha - budget.remaining
        return {"counts": reporter.counts, "warnings": caplog.messages, "spent": spent}

    def take_steps(*steps, alpha=ALPHA, **options):
        client = in_python if request.param == "python" else in_javascript
        result = SimpleNamespace(**client(steps, alpha, options))
        result.counts = +Counter(result.counts)
        result.warnings = "\n".join(result.warnings)
        assert result.counts.total() == sum(amount for step, amount in steps if step == "report")
        assert "31337.25" not in result.warnings + "".join(post.body for post in collector.posts)
        return result

    return take_steps


def assert_each_stored_once(collector, count):
    assert [report["key"] for report in collector.reports] == [str(n) for n in range(count)]


def test_reports_go_in_batches_with_the_token(run, collector):
    result = run(("report", 3000), FLUSH, token="s3cret")
    assert (result.counts, result.spent, result.warnings) == ({"accepted": 3000}, 3000, "")
    assert_each_stored_once(collector, 3000)
    assert 1 < len(collector.posts) < 10
    assert {post.headers["Authorization"] for post in collector.posts} == {"Bearer s3cret"}
    assert {(r["protocol"], r["time"]) for r in collector.reports} == {(PROTOCOL.fingerprint, None)}


def test_a_measurement_has_its_own_protocol(run, collector):
    other = Protocol.cells(alpha=2, range=(0, 1))
    collector.pages["/protocols/caf%C3%A9%20bill.json"] = ("application/json", other.to_json())
    assert run(("report", 1), FLUSH, measurement="café bill").spent == 2
    assert collector.reports[0]["protocol"] == other.fingerprint


@pytest.mark.parametrize(
    "failure",
    [
        LOST_ANSWER,
        (408, ""),
        (502, "<h1>Bad gateway</h1>", {"Retry-After": "soon"}),
        (200, "<h1>Log in to this network</h1>"),
        (200, '{"accepted": 1, "rejected": 0}'),
        (302, "", {"Location": "/"}),
    ],
    ids=["lost answer", "timeout", "gateway", "login page", "short receipt", "redirect"],
)
def test_a_retry_is_the_same_reports_under_the_same_id(run, collector, failure):
    collector.post_answers.append(failure)
    result = run(("report", 5), ("flush", 0.2), ("report", 2), FLUSH)
    first, second = collector.posts[:2]
    assert (first.id, first.body) == (second.id, second.body)
    assert SPEED * (second.time - first.time) >= 0.49
    assert (result.counts, result.spent) == ({"accepted": 7}, 7)
    assert_each_stored_once(collector, 7)
    assert "will be tried again" in result.warnings


def test_retry_after_is_obeyed_even_by_a_flush(run, collector):
    collector.post_answers.append((429, "", {"Retry-After": "2"}))
    assert run(("report", 1), ("flush", 0.5), FLUSH).counts == {"accepted": 1}
    assert SPEED * (collector.posts[1].time - collector.posts[0].time) >= 1.99


def test_retry_after_may_be_a_date(run, collector):
    then = int(time.time()) + 4
    collector.post_answers.append((503, "", {"Retry-After": formatdate(then, usegmt=True)}))
    assert run(("report", 1), FLUSH).counts == {"accepted": 1}
    first, second = (post.time + time.time() - time.monotonic() for post in collector.posts)
    assert SPEED * (second - first) >= then - first - 0.02


def test_a_batch_that_is_too_large_is_split(run, collector):
    collector.most_lines = 3
    assert run(("report", 10), FLUSH).counts == {"accepted": 10}
    assert_each_stored_once(collector, 10)
    assert len({post.id for post in collector.posts}) == len(collector.posts)


def test_after_a_refusal_no_alpha_is_spent_for_a_while(run, collector):
    collector.post_answers.append((401, '{"error": "the token is wrong"}'))
    result = run(("report", 2), FLUSH, ("report", 4), ("skip", 61), ("report", 1), FLUSH)
    assert (result.counts, result.spent) == ({"dropped": 6, "accepted": 1}, 3)
    assert "the token is wrong" in result.warnings
    assert len(collector.posts) == 2


@pytest.mark.parametrize(
    ("reason", "then"), [("late", "accepted"), ("another protocol", "dropped")]
)
def test_rejected_reports_are_counted_and_not_sent_again(run, collector, reason, then):
    receipt = {"accepted": 0, "rejected": 3, "reasons": {reason: 3}}
    collector.post_answers.append((200, json.dumps(receipt)))
    result = run(("report", 3), FLUSH, ("report", 1), FLUSH)
    assert result.counts == {"rejected": 3, then: 1}
    assert reason in result.warnings


def test_old_reports_are_given_up_aloud(run, collector):
    collector.post_answers += [(503, "")] * 1000
    result = run(("report", 3), ("flush", 0.2), ("skip", 601), FLUSH)
    assert result.counts == {"dropped": 3}
    assert "ten minutes" in result.warnings


def test_a_spent_budget_makes_no_report(run, collector):
    result = run(("report", 2), ("report", 5), FLUSH, alpha=3)
    assert (result.counts, result.warnings) == ({"accepted": 3, "over_budget": 4}, "")
    assert_each_stored_once(collector, 3)


def test_events_that_are_not_chosen_are_counted_apart_and_cost_nothing(run, collector):
    protocol = Protocol.cells(alpha=2, range=(0, 1), per="3660d", one_in=5)
    collector.pages["/protocol.json"] = ("application/json", protocol.to_json())
    result = run(("report", 2), ("report", 5), FLUSH)
    assert (result.counts, result.spent) == ({"accepted": 1, "not_chosen": 6}, 2)


def test_a_full_queue_refuses_values_before_spending(run, collector, monkeypatch):
    monkeypatch.setattr(outbox, "_MOST_BYTES", 100_000)
    collector.post_answers += [(503, "")] * 1000
    result = run(("report", 10_000), ("report", 7), ("skip", 601), FLUSH)
    assert (result.counts, result.spent) == ({"dropped": 10_007}, 10_000)
    assert "queue is full" in result.warnings
