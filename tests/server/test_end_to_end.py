"""From `init` and a page in Chromium to an alert and a dashboard's queries in Prometheus."""

import json
import os
import re
import shutil
import signal
import subprocess
import threading
from collections import Counter
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote

import numpy as np
import pytest

from streamldp import Protocol
from streamldp._server.web_vitals import VITALS
from tests.client import browser, node
from tests.command import PATIENCE, invoke, wait_until
from tests.server.serving import AFRESH, ANY_PORTS, LATENCY, Served, ask, line, program
from tests.server.simulated import reports
from tests.servers.loopback import HOST, free_port, wait_for_port

# One more measurement, whose one window never closes, for values whose truth is known.
KNOWN = """
[measurements.latency]
protocol = "latency.json"
window = "100y"
shares = [[0, 500]]
metrics = ["quantile", "mean", "share", "outside", "open", "keys"]
"""
# The median's interval is then about 35 wide, far under the 60 that the test allows.
REPORTS, TRUE_MEDIAN = 10_000, 600
PAGES = ["home", "search", "basket"]
SHOP = """<!doctype html><p>Some text <button>Buy</button></p>
<script>
  document.querySelector("button").onclick = () => {
    for (const end = performance.now() + 60; performance.now() < end; );
  };
</script>
SNIPPET
<script type="module">
  import * as library from "/web-vitals.js";
  window.seen = {};
  for (const name of ["CLS", "FCP", "INP", "LCP", "TTFB"]) {
    library[`on${name}`](({ value }) => (seen[name] = value), { reportAllChanges: true });
  }
</script>"""
VISITS = """
  // Each view is from a new origin, and so of a new device. It ends with its page.
  for (const page of PAGES) {
    const tab = await browser.newPage();
    await tab.goto(`${site.replace("//", `//${page}.`)}/${page}.html`);
    await tab.waitForFunction(() => window.seen?.LCP !== undefined);
    await tab.click("button");
    await tab.waitForFunction(() => Object.keys(seen).length === 5);
    await untilTurnsTaken(tab);
    await tab.goto(`${site}/empty.html`);
  }
  const tab = await openTab("/empty.html");
  await tab.evaluate(async ([collector, beacon, count]) => {
    navigator.sendBeacon(`${collector}/reports`, new Blob([beacon], { type: "application/json" }));
    // Values spread evenly from 300 to 900.
    const reporter = new Reporter({ measurement: "latency" });
    for (let i = 0.5; i < count; i++) await reporter.report(300 + 600 * i / count, { key: "eu" });
  }, [collector, BEACON, REPORTS]);
  await until(async () => {
    const text = await (await fetch(ADMIN + "/metrics")).text();
    const counts = [...text.matchAll(/outcome="used"} (.*)/g)].map((found) => Number(found[1]));
    return counts.reduce((a, b) => a + b) >= 5 * PAGES.length + 1 + REPORTS;
  }, 200);
"""
SLOW_ON_SIGNAL = """
import signal
from streamldp._cli import demo_live as demo
demo._FAST |= {"window": "2s", "points": 0}
demo._VIEWS, demo.SLOW_AFTER_SECONDS = {"home": 200, "checkout": 200}, 10**6
signal.signal(signal.SIGUSR1, lambda *_: setattr(demo, "SLOW_AFTER_SECONDS", 0))
"""


@contextmanager
def running(*command):
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdout=quiet, stderr=quiet) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def site(folder):
    with ThreadingHTTPServer((HOST, 0), partial(SimpleHTTPRequestHandler, directory=folder)) as web:
        threading.Thread(target=web.serve_forever, daemon=True).start()
        try:
            yield web.server_port
        finally:
            web.shutdown()


def rewrite(path, *pairs):
    text = path.read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)


def visit(folder, served):
    """Pages with the snippet as `init` wrote it, on another origin than the collector's."""
    node.need_tools()
    shutil.copy(node.PACKAGE / "node_modules" / "web-vitals" / "dist" / "web-vitals.js", folder)
    url = f"http://{HOST}:{served.devices}"
    snippet = (folder / "snippet.html").read_text().replace("http://127.0.0.1:8470", url)
    (folder / "empty.html").write_text("<!doctype html>")
    for page in PAGES:
        own = snippet.replace('"home"', f'"{page}"')
        (folder / f"{page}.html").write_text(SHOP.replace("SNIPPET", own))
    given = {"PAGES": PAGES, "REPORTS": REPORTS, "ADMIN": f"http://{HOST}:{served.admin}"}
    given["BEACON"] = line(key="beacon").decode()
    with site(folder) as port:
        constants = f"const {{{', '.join(given)}}} = {json.dumps(given)};"
        browser.drive(port, url, constants + VISITS)


def test_page_views_become_an_alert_and_a_dashboard(tmp_path):
    prometheus, promtool, port = program("prometheus"), program("promtool"), free_port()
    invoke("init", "web-vitals", tmp_path, "--one-in", 1)
    config = tmp_path / "streamldp.toml"
    rewrite(config, ('"4h"', '"2s"'), ('season = "1d"\n', ""))
    config.write_text(config.read_text() + KNOWN)
    LATENCY.save(tmp_path / "latency.json")

    def query(expression):
        answer = ask(port, "GET", f"/api/v1/query?query={quote(expression)}")
        assert answer.status in (200, 503), answer.body
        return answer.json["data"]["result"] if answer.status == 200 else []

    def values(expression):
        return [float(result["value"][1]) for result in query(expression)]

    flags = [*ANY_PORTS, "--lateness", "0", "--every", "1s"]
    with Served("serve", "--config", config, *flags, prelude=AFRESH) as served:
        scraped = ("127.0.0.1:8471", f"{HOST}:{served.admin}")
        rewrite(tmp_path / "prometheus.yml", scraped, ("30s", "1s"))
        with running(
            prometheus,
            f"--config.file={tmp_path / 'prometheus.yml'}",
            f"--storage.tsdb.path={tmp_path / 'series'}",
            f"--web.listen-address={HOST}:{port}",
        ) as server:
            visit(tmp_path, served)
            # Too many devices for a browser to play, whose LCP alone is slow.
            crowd = b""
            for vital in VITALS:
                median = vital.good * (1.5 if vital.name == "lcp" else 0.3)
                protocol = Protocol.load(tmp_path / f"{vital.name}.json")
                crowd += reports(protocol, median * np.geomspace(0.5, 2, 2_000), "checkout")
            assert served.post(crowd).json == {"accepted": 10_000, "rejected": 0}

            wait_for_port(port, server)
            closed = 'streamldp_all_keys_objective{final="true", status="met"} == 1'
            wait_until(lambda: len(query(closed)) == 4 and len(query("ALERTS")) == 2, pause=0.2)
            names = ("alertname", "alertstate", "measurement", "key")
            assert {tuple(map(alert["metric"].get, names)) for alert in query("ALERTS")} == {
                ("ObjectiveMissed", "firing", "lcp", key) for key in ("checkout", "all keys")
            }
            panels = json.loads((tmp_path / "dashboard.json").read_text())["panels"]
            expressions = [target["expr"] for panel in panels for target in panel["targets"]]
            assert len(expressions) > len(VITALS)
            assert [each for each in expressions if not query(each)] == []

            eu = 'measurement="latency", key="eu"'
            wait_until(lambda: values(f"streamldp_window_reports{{{eu}}}") == [REPORTS], pause=0.2)
            # A measurement with no closed window yet shows its open one.
            by_key = next(each for each in expressions if "unless" in each)
            assert query(by_key.replace("'lcp'", "'latency'"))
            (lower,), (median,), (upper,) = (
                values(f'streamldp_quantile{part}{{{eu}, q="0.5"}}')
                for part in ("_lower", "", "_upper")
            )
            # Five standard errors, if the 95% interval is four wide.
            assert abs(median - TRUE_MEDIAN) < 1.25 * (upper - lower)
            assert lower < median < upper < lower + 60
            share = f'streamldp_share{{{eu}, from="0", to="500"}}'
            assert values(share) == [pytest.approx(1 / 3, abs=0.1)]
            assert values(f"streamldp_mean{{{eu}}}") == [pytest.approx(600, abs=40)]

        arrived = Counter()
        for record in served.records():
            arrived[record["value_name"], record["key"]] += record["n"]
        assert arrived == {
            **{(vital.label, page): 1 for vital in VITALS for page in PAGES},
            **{(vital.label, "checkout"): 2_000 for vital in VITALS},
            ("latency", "eu"): REPORTS,
            ("latency", "beacon"): 1,
        }
        text, command = served.get("/metrics").body, [promtool, "check", "metrics"]
        checked = subprocess.run(command, input=text, capture_output=True, timeout=PATIENCE)
        assert checked.returncode == 0, checked.stderr


def test_the_live_demo_shows_one_objective_turning(tmp_path):
    admin = free_port()
    # With so little noise, a few seconds are sure to give verdicts.
    options = ["--live", "--alpha", 6, "--out", tmp_path, "--admin", f"{HOST}:{admin}"]
    with Served("demo", *options, prelude=SLOW_ON_SIGNAL) as demo:
        assert demo.admin == admin

        def verdicts():
            return [
                (record["value_name"], record["key"], record["objectives"][0]["status"])
                for record in demo.records()
                if record["final"]
            ]

        def has_verdict(status, **labels):
            return demo.total("streamldp_objective", status=status, final="true", **labels)

        wait_until(lambda: has_verdict("met", measurement="lcp", key="checkout"), pause=0.3)
        os.kill(demo.process.pid, signal.SIGUSR1)
        wait_until(lambda: has_verdict("missed"), pause=0.3)
        found = verdicts()
        assert {each for each in found if "missed" in each} == {("LCP", "checkout", "missed")}
        assert ("LCP", "checkout", "met") in found
        assert b"checkout" in demo.get("/").body
        assert demo.end(signal.SIGINT) == 0
        assert re.search(r"lcp: [1-9][\d,]* used, 0 rejected, 0 late", demo.output)
    assert (tmp_path / "lcp" / "report.html").is_file() and (tmp_path / "report.html").is_file()
