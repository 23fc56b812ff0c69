"""A protocol file may come from anyone: it is refused, or it works and keeps its α."""

import copy
import json
import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamldp import Protocol, StreamLDPError
from streamldp._device import protocol as protocol_module
from streamldp._device.protocol import mechanism_of, randomise
from streamldp._estimate import laplace
from streamldp._estimate.query import Query
from streamldp._sums.summary import summary_of_reports
from tests.device.noise_law import loss
from tests.device.paper_formulas import BIWEIGHT, SINE

SETTINGS = {"alpha": 1, "range": (1, 9)}
STORED = [
    json.loads(protocol.to_json())
    for protocol in (
        Protocol.cells(**SETTINGS, resolution=1, expected_n=100),
        Protocol.cells(**SETTINGS, name="a", thresholds=[2, 9], per="1d", one_in=3),
        Protocol.laplace(**SETTINGS, at=[2, 9], scale="log"),
        Protocol.laplace(**SETTINGS, at=[2], basis="haar", paper=True),
        Protocol.laplace(**SETTINGS, at=[2], kernel=BIWEIGHT),
        Protocol.laplace(**SETTINGS, at=[2], basis=SINE, tunings=[1]),
    )
]
EDGES = [
    0,
    1,
    2,
    -1,
    0.5,
    1e-5,
    1e-320,
    1e6,
    1e308,
    2**32,
    10**400,
    "haar",
    "box",
    "log",
    "laplace",
]
SCALARS = (
    st.sampled_from(EDGES) | st.none() | st.booleans() | st.floats() | st.integers() | st.text()
)
JSON = SCALARS | st.recursive(
    SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=5
)
quick = settings(derandomize=True, deadline=None, database=None, max_examples=400)


def paths(stored, prefix=()):
    keys = stored if isinstance(stored, dict) else range(min(len(stored), 2))
    for key in keys:
        yield (*prefix, key)
        if isinstance(stored[key], (dict, list)):
            yield from paths(stored[key], (*prefix, key))


class Agreeable(str):
    """A fingerprint that always matches, as anyone who edits a protocol can compute the new one."""

    def __ne__(self, other):
        return False


def parse_with_any_fingerprint(text):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Protocol, "fingerprint", Agreeable())
        return protocol_module._parse.__wrapped__(text)


@pytest.mark.filterwarnings("error")
@quick
@given(st.sampled_from([(i, path) for i, s in enumerate(STORED) for path in paths(s)]), JSON)
def test_any_edit_is_refused_or_harmless(place, replacement):
    stored = parent = copy.deepcopy(STORED[place[0]])
    *parents, last = place[1]
    for key in parents:
        parent = parent[key]
    parent[last] = replacement
    try:
        protocol = parse_with_any_fingerprint(json.dumps(stored))
    except StreamLDPError:
        return
    assert Protocol.from_json(protocol.to_json()) == protocol
    mechanism = mechanism_of(protocol)
    reports = randomise(protocol, np.array([-1e308, 0, 1, 2.5, 9, 1e308]))
    assert not any(rows.any() for rows in mechanism.faults(reports.astype(np.int64)).values())
    if mechanism.name == "cells":
        assert math.log(mechanism.odds) <= protocol.alpha
        return
    record = laplace.estimate(summary_of_reports(protocol, reports), Query(explain=True))
    json.dumps(record, allow_nan=False)
    # Beyond this the rarest steps' chances underflow a float.
    if mechanism.noise.alpha < 500:
        releases = mechanism.channels if mechanism.paper else 1
        assert releases * loss(mechanism.noise, [0, mechanism.noise.steps]) <= protocol.alpha


@quick
@given(st.integers(0, 400), st.integers(0, 5), st.text(max_size=5))
@example(0, 0, "\ud800")
def test_damaged_text_is_refused_or_means_the_same(start, length, inserted):
    text = json.dumps(STORED[0])
    with suppress(StreamLDPError):
        parsed = Protocol.from_json(text[:start] + inserted + text[start + length :])
        assert parsed.to_json() == text


@pytest.mark.parametrize(
    "text",
    ["[" * 10**6, '{"a":' * 10**5, " " * 10**7, '{"format": 1' + "0" * 10**6 + "}", "", "[]"],
    ids=["nested lists", "nested objects", "oversized", "long number", "empty", "list"],
)
def test_oversized_and_deeply_nested_text_is_refused(text):
    with pytest.raises(StreamLDPError):
        Protocol.from_json(text)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (json.dumps(STORED[0]), " \n", "is empty"),
        ('{"format"', '```json\n{"format"', r"not valid JSON \(line 1, column 1\)"),
        ('{"format"', '{\n  // ours\n"format"', r"not valid JSON \(line 2, column 3\)"),
        ('"}', '",}', "not valid JSON"),
        ('"format": 1', '"format": 1.0', "without quotes or a point"),
        ('"format": 1', '"format": "1"', "without quotes or a point"),
        ('"format": 1', '"format": 3', "Upgrade streamldp"),
    ],
    ids=["empty", "fence", "comment", "comma", "point", "quotes", "newer"],
)
def test_a_file_that_was_saved_again_is_refused_with_the_cause(old, new, cause):
    with pytest.raises(StreamLDPError, match=cause):
        Protocol.from_json(json.dumps(STORED[0]).replace(old, new))


def test_a_protocol_that_understates_its_alpha_is_refused():
    with pytest.raises(StreamLDPError, match="reveal more"):
        parse_with_any_fingerprint(json.dumps(STORED[0] | {"alpha": 0.999}))


@pytest.mark.parametrize("change", [3, -1])
def test_threshold_reports_that_are_too_truthful_or_uneven_are_refused(change):
    stored = copy.deepcopy(STORED[1])
    stored["parameters"]["threshold_response"]["cutoff"] += change
    with pytest.raises(StreamLDPError, match="reveal more"):
        parse_with_any_fingerprint(json.dumps(stored))
