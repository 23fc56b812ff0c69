import json
import re

import numpy as np
import pytest
from scipy import stats

from streamldp import Protocol
from tests.client import node
from tests.command import spawn


def test_its_own_tests_pass():
    output = node.node("--test", "--test-reporter=tap")
    assert int(re.search(r"^# pass (\d+)", output, re.MULTILINE)[1]) > 0


def test_it_accepts_every_protocol_that_python_designs():
    protocols = [
        Protocol.cells(alpha=alpha, range=(0, 1), expected_n=n).to_json()
        for alpha in (0.001, 0.1, 0.5, 1, 2, 4, 8, 19.9, 20, 1000)
        for n in (100, 10**9)
    ]
    source = """
    import { readFileSync } from "node:fs";
    import { Client } from "streamldp-client";
    const protocols = JSON.parse(readFileSync(0, "utf8"));
    console.log(JSON.stringify(protocols.map((protocol) => new Client(protocol).alpha)));
    """
    assert json.loads(node.script(source, protocols)) == [json.loads(p)["alpha"] for p in protocols]


def test_the_pipeline_recovers_a_density_from_its_reports(tmp_path):
    law, n = stats.beta(5, 3, scale=100), 100_000
    protocol = Protocol.cells(alpha=2, range=(0, 100), expected_n=n, resolution=1)
    protocol.save(tmp_path / "protocol.json")
    values = law.rvs(n, random_state=1).round().tolist()
    lines = node.report_lines(protocol, values, time=1772355642, key="eu")
    (tmp_path / "reports.jsonl").write_text(lines)

    arguments = "aggregate reports.jsonl --protocol protocol.json --window 1d --format jsonl"
    result = spawn(*arguments.split(), cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    record = json.loads(result.stdout)
    assert (record["n"], record["key"], record["window_start"]) == (n, "eu", "2026-03-01T00:00:00Z")
    t, density, lower, upper = (
        np.array([point[name] for point in record["points"]])
        for name in ("t", "density", "lower", "upper")
    )
    # The band is 95% at each point, or 1.96 standard errors each way. All points stay within 6.4
    # but for one run in 10⁷. Near 0 the band is cut off, so its typical width stands in there.
    width = np.maximum(upper - lower, np.median(upper - lower))
    assert (np.abs(density - law.pdf(t)) <= 6.4 * width / (2 * 1.96)).all()
    assert width.max() < law.pdf(t).max() / 3
    assert record["mean"]["value"] == pytest.approx(law.mean(), abs=2)
