"""Both reporters, and the manual's programs, against `streamldp serve` itself."""

import json
import subprocess
import sys

import pytest

from streamldp import Protocol, Reporter
from tests.client import node
from tests.command import PATIENCE, ROOT, wait_until
from tests.server.serving import ANY_PORTS, LATENCY, SIZE, Served, serve_arguments
from tests.test_docs import snippets

MANUALS_ADDRESS = "http://127.0.0.1:8470"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("collector")


@pytest.fixture(scope="module")
def served(folder):
    arguments = serve_arguments(folder, latency=LATENCY, size=SIZE)
    with Served(*arguments, *ANY_PORTS, "--window", "100y", "--every", "200ms") as served:
        served.url = f"http://127.0.0.1:{served.devices}"
        yield served


def wait_for_count(served, key, n):
    wait_until(lambda: any((r["key"], r["n"]) == (key, n) for r in served.records()))


def test_the_manuals_programs(served, folder):
    for program in snippets(ROOT / "docs" / "devices.md", "python"):
        command = [sys.executable, "-c", program.replace(MANUALS_ADDRESS, served.url)]
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=PATIENCE)
    assert json.loads((folder / "budget.json").read_text())["spent"][0][0] == LATENCY.alpha
    (program,) = snippets(node.PACKAGE / "README.md", "js")
    node.script(program.replace(MANUALS_ADDRESS, served.url), None)
    wait_for_count(served, "eu", 2)


def test_many_python_reports_of_a_named_measurement(served):
    reporter = Reporter(served.url, measurement="size")
    assert reporter.report_many([0.5] * 30_000, keys=["süd 😀"] * 30_000) == 30_000
    assert reporter.flush(PATIENCE)
    assert reporter.counts["accepted"] == 30_000
    wait_for_count(served, "süd 😀", 30_000)


def test_many_javascript_reports(served):
    source = f"""
    import {{ Reporter }} from "streamldp-client";
    const reporter = new Reporter({{ collector: "{served.url}", measurement: "latency" }});
    for (let i = 0; i < 5000; i++) reporter.report(i, {{ key: "a\\u2028b" }});
    await reporter.flush({PATIENCE});
    console.log(reporter.counts.accepted);
    """
    assert int(node.script(source, None)) == 5000
    wait_for_count(served, "a\u2028b", 5000)


def test_no_more_alpha_goes_to_a_protocol_that_the_collector_lacks(served, caplog):
    reporter = Reporter(served.url, protocol=Protocol.cells(alpha=3, range=(0, 1)))
    assert reporter.report(0.5)
    assert reporter.flush(PATIENCE)
    assert not reporter.report(0.5)
    assert (reporter.counts["rejected"], reporter.counts["dropped"]) == (1, 1)
    assert "another protocol" in caplog.text
