"""A client makes no report that the collector is certain to reject, and spends nothing on one."""

import json

import pytest

from streamldp import Budget, Client, StreamLDPError, summarise
from tests.client import node
from tests.client.mock_collector import PROTOCOL

# The starts of 1678 and 2262.
EARLIEST, END = -9_214_560_000, 9_214_646_400
# Its normal form has two characters.
EXPANDING = "\u0958"
USABLE = [
    *({"key": key} for key in ("", "\0", "k" * 256, "😀" * 256, EXPANDING * 128, "\u2028\n")),
    *({"time": time} for time in (EARLIEST + 86_400, END - 1)),
]
UNUSABLE = [
    *({"key": key} for key in ("\ud83d", "a\ude00", "\ude00\ud83d", "k" * 257, EXPANDING * 129)),
    *({"time": time} for time in (EARLIEST - 1, END)),
]


def in_python(cases):
    budget, lines = Budget(100, 10**12), []
    for labels in cases:
        try:
            lines.append(json.dumps(Client(PROTOCOL, budget).privatise(1, **labels)))
        except StreamLDPError:
            lines.append(None)
    return lines, 100 - budget.remaining


def in_javascript(cases):
    source = """
    import { readFileSync } from "node:fs";
    import { Budget, Client, StreamLDPError } from "streamldp-client";
    const [protocol, cases] = JSON.parse(readFileSync(0, "utf8"));
    const budget = new Budget(100, 1e12);
    const lines = cases.map((labels) => {
      try {
        return JSON.stringify(new Client(protocol, budget).privatise(1, labels));
      } catch (error) {
        if (!(error instanceof StreamLDPError)) throw error;
      }
    });
    console.log(JSON.stringify([lines, 100 - budget.remaining]));
    """
    return json.loads(node.script(source, [PROTOCOL.to_json(), cases]))


@pytest.mark.parametrize("privatise", [in_python, in_javascript])
def test_a_client_refuses_what_the_collector_would(privatise):
    lines, spent = privatise(USABLE + UNUSABLE)
    assert (lines[len(USABLE) :], spent) == ([None] * len(UNUSABLE), len(USABLE))
    summary, rejected = summarise(lines[: len(USABLE)], PROTOCOL)
    assert (summary.n, dict(rejected)) == (len(USABLE), {})


def test_the_collector_does_reject_those():
    report = Client(PROTOCOL).privatise(1)
    summary, rejected = summarise([json.dumps(report | labels) for labels in UNUSABLE], PROTOCOL)
    assert (summary.n, sum(rejected.values())) == (0, len(UNUSABLE))
