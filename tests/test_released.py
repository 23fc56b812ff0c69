"""Programs, scripts and dashboards that were written against a release still work."""

import hashlib
import json
import shutil

import pytest

from tests import surface
from tests.command import ROOT

GOLDEN = ROOT / "tests" / "golden"
RELEASES = [json.loads(path.read_text()) for path in sorted(GOLDEN.glob("interface-*.json"))]


def released(part):
    entries = [entry for release in RELEASES for entry in release[part].items()]
    assert len(RELEASES) >= 2 and entries
    return entries


def test_python_takes_every_call_that_it_took_with_the_same_defaults():
    now = surface.python()
    for name, then in released("python"):
        assert name in now
        defaults = {(parameter, kind): default for parameter, kind, default in now[name]}
        for parameter, kind, default in then:
            assert (parameter, kind) in defaults, name
            assert default in ("required", defaults[parameter, kind]), (name, parameter)
        assert required(now[name]) <= required(then), name
        assert positional(now[name])[: len(positional(then))] == positional(then), name


def required(parameters):
    return {name for name, _, default in parameters if default == "required"}


def positional(parameters):
    return [name for name, kind, _ in parameters if "POSITIONAL" in kind]


def test_the_commands_take_every_flag_that_they_took_with_the_same_defaults():
    now = surface.commands()
    for name, then in released("commands"):
        assert name in now
        assert now[name]["takes"] == then["takes"], name
        assert now[name]["required"] <= then["required"], name
        assert now[name]["repeats"] >= then["repeats"], name
        assert set(now[name]["choices"]) >= set(then["choices"]), name
        assert then["variable"] in (None, now[name]["variable"]), name
        assert then["default"] in (None, now[name]["default"]), name
    for release in RELEASES:
        known = {name.split()[0] for name in release["commands"]}
        added = [name for name in now.keys() - release["commands"] if name.split()[0] in known]
        assert not [name for name in added if now[name]["required"]]


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node")
def test_javascript_exports_what_it_did():
    assert {name for release in RELEASES for name in release["javascript"]} <= {
        *surface.javascript()
    }


def test_the_collector_keeps_its_routes_and_metrics():
    now = surface.collector()
    assert [(name, now.get(name)) for name, _ in released("collector")] == released("collector")


def test_released_golden_files_are_never_rewritten():
    for line in (GOLDEN / "released.sha256").read_text().splitlines():
        digest, name = line.split()
        assert hashlib.sha256((GOLDEN / name).read_bytes()).hexdigest() == digest, name
