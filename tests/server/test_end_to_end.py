"""From a page in Chromium to a query in Prometheus, with the manual's own settings and rule."""

import re
import shutil
import signal
import subprocess
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote

import pytest

from tests.command import PATIENCE, ROOT, wait_until
from tests.publish.test_browser import FLAGS
from tests.server.serving import ANY_PORTS, Served, ask, serve_arguments
from tests.servers.loopback import HOST, free_port, wait_for_port

MANUAL = (ROOT / "docs" / "collector.md").read_text()
REPORTS, TRUE_MEDIAN = 5_000, 600
# Values spread evenly from 300 to 900. The noise is seeded, or 1 run in 20 would rightly miss.
PAGE = """<!doctype html><script type="module">
import { Reporter } from "COLLECTOR/client.js";
let state = 1;
const next = () => (state ^= state << 13, state ^= state >>> 17, state ^= state << 5);
const secure = crypto.getRandomValues.bind(crypto);
crypto.getRandomValues = (words) => words instanceof Uint32Array ? words.map(next) : secure(words);
const reporter = new Reporter({ token: "device" });
for (let i = 0.5; i < REPORTS; i++) await reporter.report(300 + 600 * i / REPORTS, { key: "eu" });
</script>"""


def program(*names):
    return next(filter(None, map(shutil.which, names)), None) or pytest.skip(f"needs {names[0]}")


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
            yield f"http://{HOST}:{web.server_port}"
        finally:
            web.shutdown()


def test_a_browsers_reports_become_a_prometheus_alert(tmp_path):
    chromium = program("chromium", "chromium-browser", "google-chrome")
    prometheus, promtool = program("prometheus"), program("promtool")
    scraping, rules = re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)
    arguments = [*serve_arguments(tmp_path), *ANY_PORTS, "--window", "100y", "--every", "200ms"]
    arguments += ["--share", 0, 500, "--token", "device"]
    port = free_port()

    def query(expression):
        answer = ask(port, "GET", f"/api/v1/query?query={quote(expression)}")
        results = answer.json["data"]["result"] if answer.status == 200 else []
        return [float(result["value"][1]) for result in results]

    def check(*what, text=None):
        command = [promtool, "check", *what]
        result = subprocess.run(command, input=text, capture_output=True, timeout=PATIENCE)
        assert result.returncode == 0, result.stderr

    with site(tmp_path) as origin, Served(*arguments, "--allow-origin", origin) as served:
        page = PAGE.replace("COLLECTOR", f"http://{HOST}:{served.devices}")
        (tmp_path / "index.html").write_text(page.replace("REPORTS", str(REPORTS)))
        (tmp_path / "streamldp.rules.yml").write_text(rules)
        check("rules", tmp_path / "streamldp.rules.yml")
        # The test's one window never closes, and it does not wait for minutes.
        prompt_rules = re.sub(r"for: \w+", "for: 0s", rules.replace('"true"', '"false"'))
        (tmp_path / "streamldp.rules.yml").write_text(prompt_rules)
        (tmp_path / "prometheus.yml").write_text(
            "global: {scrape_interval: 1s, evaluation_interval: 1s}\n"
            + scraping.replace("127.0.0.1:8471", f"{HOST}:{served.admin}")
        )
        with running(
            prometheus,
            f"--config.file={tmp_path / 'prometheus.yml'}",
            f"--storage.tsdb.path={tmp_path / 'series'}",
            f"--web.listen-address={HOST}:{port}",
        ) as server:
            with running(chromium, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}", origin):
                wait_until(lambda: served.total("streamldp_window_reports") == REPORTS)
            check("metrics", text=served.get("/metrics").body)
            wait_for_port(port, server)
            wait_until(lambda: query('streamldp_window_reports{key="eu"}') == [REPORTS])
            (lower,), (median,), (upper,) = (
                query(f'streamldp_quantile{part}{{measurement="latency", q="0.5"}}')
                for part in ("_lower", "", "_upper")
            )
            assert lower < TRUE_MEDIAN < upper
            assert lower < median < upper < lower + 60
            assert query('streamldp_share{from="0", to="500"}') == [pytest.approx(1 / 3, abs=0.1)]
            assert query("streamldp_mean") == [pytest.approx(600, abs=40)]
            wait_until(lambda: query('ALERTS{alertname="SlowPages", alertstate="firing"}'))


def test_the_live_demo_shows_its_devices(tmp_path):
    with Served("demo", "--live", "--out", tmp_path) as demo:
        keys = {"mobile", "desktop"}
        wait_until(lambda: keys == {record["key"] for record in demo.records() if record["final"]})
        assert b"page load time" in demo.get("/").body
        assert demo.end(signal.SIGINT) == 0
        assert re.search(r"latency: [1-9][\d,]* used, 0 rejected, 0 late", demo.output)
    assert (tmp_path / "latency" / "report.html").is_file()
