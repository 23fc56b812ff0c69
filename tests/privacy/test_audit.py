"""A black-box audit: how well do a real client's reports tell two values apart?

Half of the reports choose an event that favours one value. The other half give an exact
confidence bound on its odds, so an honest client fails less than once in 10⁷ audits.
"""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from streamldp import Client, Protocol
from tests.client import node

ALPHA = 1
REPORTS = 60_000
RISK = 1e-7

# The arguments that make a protocol, and two values that its reports tell apart best.
CASES = {
    "cells": ({}, (0, 0.5)),
    "thresholds": ({"thresholds": [0.2, 0.4]}, (0, 0.5)),
    "kernel": ({"at": [0.5], "tunings": [0.3, 0.1]}, (0.5, 0)),
    "basis": ({"at": [0.3], "basis": "haar", "tunings": [2, 8]}, (0.3, 1)),
    "paper": ({"at": [0], "basis": "cosine", "tunings": [2], "paper": True}, (0, 1)),
}
CELLS_CASES = ["cells", "thresholds"]

# Lets one of a report's random words reach only three fifths of its range.
WEAK_RANDOMNESS = """
const real = crypto.getRandomValues.bind(crypto);
crypto.getRandomValues = (words) => real(words).map((word, i) => (i == %d ? word * 0.6 : word));
"""


def protocol_of(case, alpha=ALPHA):
    make = Protocol.cells if case in CELLS_CASES else Protocol.laplace
    return make(alpha=alpha, range=(0, 1), **CASES[case][0])


def proven_loss(case, first, second):
    """A lower confidence bound on the loss, from the reports of two values."""
    rows = np.array([report["z"] for report in (*first, *second)])
    # Pool neighbours into about 200 outcomes, so that each has enough reports to judge it by.
    # That would blur the few threshold codes into one.
    if case != "thresholds":
        rows[:, -1] //= max(1, np.ptp(rows[:, -1]) // 200)
    outcomes = np.unique(rows, axis=0, return_inverse=True)[1].reshape(2, 2, -1)
    (choose_a, test_a), (choose_b, test_b) = (
        [np.bincount(half, minlength=outcomes.max() + 1) for half in value] for value in outcomes
    )
    n = outcomes.shape[-1]

    def bound(a, b):
        least, most = stats.beta.ppf(RISK / 2, a, n - a + 1), stats.beta.isf(RISK / 2, b + 1, n - b)
        return np.nan_to_num(least / most)

    order = np.argsort((choose_b + 5) / (choose_a + 5))
    event = order[: 1 + bound(choose_a[order].cumsum(), choose_b[order].cumsum()).argmax()]
    return math.log(bound(test_a[event].sum(), test_b[event].sum()))


def audit_python(protocol, case):
    client = Client(protocol)
    return proven_loss(case, *(client.privatise_many(np.full(REPORTS, v)) for v in CASES[case][1]))


def audit_javascript(case, prelude=""):
    values = np.repeat(CASES[case][1], REPORTS).tolist()
    lines = node.report_lines(protocol_of(case), values, prelude).splitlines()
    reports = [json.loads(line) for line in lines]
    return proven_loss(case, reports[:REPORTS], reports[REPORTS:])


@pytest.mark.parametrize("case", CASES)
def test_the_python_client_stays_within_alpha(case):
    # The lower end shows that the audit has teeth. The paper's noise is a little more than needed.
    assert (0.2 if case == "paper" else 0.6) < audit_python(protocol_of(case), case) <= ALPHA


@pytest.mark.parametrize("case", CASES)
def test_a_python_client_with_too_little_noise_is_caught(case):
    honest, weak = protocol_of(case), protocol_of(case, (3 if case == "paper" else 2) * ALPHA)
    assert audit_python(Protocol(ALPHA, honest._domain, weak._mechanism, 60), case) > ALPHA


def test_threshold_reports_with_too_little_noise_are_caught():
    honest, weak = protocol_of("thresholds"), protocol_of("thresholds", 2 * ALPHA)
    cells = replace(honest._mechanism, threshold_response=weak._mechanism.threshold_response)
    assert audit_python(Protocol(ALPHA, honest._domain, cells, 60), "thresholds") > ALPHA


@pytest.mark.parametrize("case", CELLS_CASES)
def test_the_javascript_client_stays_within_alpha(case):
    assert 0.6 < audit_javascript(case) <= ALPHA


@pytest.mark.parametrize(("case", "word"), [("cells", 1), ("thresholds", 2)])
def test_a_javascript_client_with_weak_randomness_is_caught(case, word):
    assert audit_javascript(case, WEAK_RANDOMNESS % word) > ALPHA
