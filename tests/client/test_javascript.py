import json
import re

import numpy as np
from scipy import stats

from streamldp import Protocol
from tests.client import node
from tests.client.mock_collector import BUNDLE
from tests.command import records


def test_its_own_tests_pass():
    node.need_tools()
    output = node.node("--test", "--test-reporter=tap")
    assert int(re.search(r"^# pass (\d+)", output, re.MULTILINE)[1]) > 0


def test_its_types_and_layout_are_checked():
    status, output = node.npm_run("lint")
    assert status == 0, output


def test_the_bundle_is_built_from_todays_source(tmp_path):
    status, output = node.npm_run("bundle", f"--outfile={tmp_path / 'client.js'}")
    assert status == 0, output
    is_fresh = (tmp_path / "client.js").read_text() == BUNDLE.read_text()
    assert is_fresh, "Run `npm run bundle` in clients/javascript."


def test_a_program_ends_though_the_collector_is_down_and_says_what_is_lost(collector):
    collector.post_answers += [(503, "")] * 1000
    source = f"""
    import {{ Reporter }} from "streamldp-client";
    console.warn = console.log;
    new Reporter({{ collector: "{collector.url}" }}).report(1);
    """
    assert "not delivered: 1" in node.script(source, None)
    assert collector.posts


def test_it_accepts_every_protocol_that_python_designs():
    protocols = [
        Protocol.cells(alpha=alpha, range=(0, 1), expected_n=n).to_json()
        for alpha in (0.001, 0.1, 0.5, 1, 2, 4, 8, 19.9, 20, 1000)
        for n in (100, 10**9)
    ]
    # The fingerprint covers the text of each float, which the two languages write differently.
    random = np.random.default_rng(0)
    ends = [float(f"{digits}e{power}") for digits in (1, 1.5, 9.999) for power in range(-24, 25)]
    ends += (random.random(300) * 10.0 ** random.integers(-90, 90, 300)).tolist()
    for end in ends:
        settings = {"range": (-end, -0.0), "resolution": end / 4}
        protocols.append(Protocol.cells(alpha=1, **settings).to_json())
    protocols.append(Protocol.cells(alpha=1, range=(1e-7, 2**53 + 2), scale="log").to_json())
    for alpha in (0.001, 0.1, 1, 4, 19.9, 1000):
        for count in range(1, 9):
            new = {"thresholds": random.random(count) ** 40, "name": '"\\/é😀\u2028'[:count]}
            protocols.append(Protocol.cells(alpha=alpha, range=(0, 1), **new).to_json())
    protocols.append(Protocol.cells(alpha=1, range=(0, 1), per="3660d", one_in=10**9).to_json())
    source = """
    import { readFileSync } from "node:fs";
    import { Client } from "streamldp-client";
    const protocols = JSON.parse(readFileSync(0, "utf8"));
    console.log(JSON.stringify(protocols.map((protocol) => new Client(protocol).alpha)));
    """
    assert json.loads(node.script(source, protocols)) == [json.loads(p)["alpha"] for p in protocols]


def test_the_pipeline_recovers_a_density_from_its_reports(tmp_path, monkeypatch):
    law, n = stats.beta(5, 3, scale=100), 100_000
    protocol = Protocol.cells(alpha=2, range=(0, 100), expected_n=n, resolution=1)
    protocol.save(tmp_path / "protocol.json")
    values = law.rvs(n, random_state=1).round().tolist()
    lines = node.report_lines(protocol, values, time=1772355642, key="eu")
    (tmp_path / "reports.jsonl").write_text(lines)

    monkeypatch.chdir(tmp_path)
    (record,) = records("aggregate", "reports.jsonl", "--protocol", "protocol.json", "--window=1d")
    assert (record["n"], record["key"], record["window_start"]) == (n, "eu", "2026-03-01T00:00:00Z")
    t, density, lower, upper = (
        np.array([point[name] for point in record["points"]])
        for name in ("t", "density", "lower", "upper")
    )
    # A 95% interval is 1.96 standard errors each way. A normal error passes 6.5 of them once in
    # 10¹⁰ tries, so some point or the mean does in less than one run in 10⁶.
    assert len(t) < 10_000
    widths_allowed = 6.5 / (2 * 1.96)
    # Near 0 the band is cut off, so its typical width stands in there.
    tolerance = widths_allowed * np.maximum(upper - lower, np.median(upper - lower))
    mean = record["mean"]
    mean_tolerance = widths_allowed * (mean["upper"] - mean["lower"])
    assert (np.abs(density - law.pdf(t)) <= tolerance).all()
    assert abs(mean["value"] - law.mean()) <= mean_tolerance
    # Reports that said nothing would give a flat curve, which these tolerances do not let pass.
    assert (np.abs(1 / 100 - law.pdf(t)) > tolerance).any()
    assert abs(50 - law.mean()) > mean_tolerance
