"""Programs and scripts that were written against a release still work, and so do its files."""

import hashlib
import json

import pytest

from tests.command import ROOT
from tests.surface import surface

GOLDEN = ROOT / "tests" / "golden"
RELEASED = json.loads((GOLDEN / "surface-22f493a.json").read_text())
NOW = surface()


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_takes_every_call_that_it_took(name):
    then, now = RELEASED[name], NOW[name]
    assert {(p[0], p[1]) for p in then} <= {(p[0], p[1]) for p in now}
    assert {p[0] for p in now if p[2]} <= {p[0] for p in then if p[2]}
    positional = [[p[0] for p in each if "POSITIONAL" in str(p[1])] for each in (then, now)]
    assert positional[1][: len(positional[0])] == positional[0]


def test_released_golden_files_are_never_rewritten():
    for line in (GOLDEN / "released.sha256").read_text().splitlines():
        digest, name = line.split()
        assert hashlib.sha256((GOLDEN / name).read_bytes()).hexdigest() == digest, name
