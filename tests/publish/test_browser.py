"""The page in headless Chromium, at desktop and phone widths."""

import json
import os
import re
import shutil
import subprocess
import sys
import threading
from functools import partial
from html import unescape
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from streamldp._publish.folder.files import OutputFolder
from streamldp._publish.page.live import CONTENT_POLICY, LivePage
from streamldp._publish.wording import printable
from tests.publish.samples import DAY, HOSTILE_KEYS, counts, log_record, record, released, with_p99

WIDTHS = (1280, 360)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # Chromium refuses to start as root with its sandbox on.
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]


@pytest.fixture
def chromium(tmp_path):
    """The command that starts it."""
    names = ("chromium", "chromium-browser", "google-chrome")
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        pytest.skip("Chromium is not on PATH")
    return [found, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}"]


@pytest.fixture
def browse(chromium):
    """Opens a folder's page, and gives what probe.html finds at each width."""

    def open_page(folder):
        shutil.copy(Path(__file__).with_name("probe.html"), folder)
        handler = partial(SimpleHTTPRequestHandler, directory=folder)
        with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            widths = ",".join(map(str, WIDTHS))
            address = f"http://127.0.0.1:{server.server_port}/probe.html?{widths}"
            try:
                dom = subprocess.check_output(
                    [*chromium, "--dump-dom", address],
                    encoding="utf-8",
                    timeout=180,
                )
            finally:
                server.shutdown()
        return json.loads(unescape(re.search(r'<pre id="found">(.*?)</pre>', dom, re.S)[1]))

    return open_page


def assert_legible_and_offline(found, width):
    assert found["overflow"] == 0
    assert found["smallestText"] >= 12
    assert found["collisions"] == []
    assert max(found["curveWidths"]) > width / 3
    assert found["images"] and all(found["images"])
    assert found["active"] == 0
    assert all(address.startswith(("data:", "#")) for address in found["addresses"])


def test_the_page_of_the_demo(browse, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "streamldp", "demo", "--out", tmp_path / "out"], check=True
    )
    for found, width in zip(browse(tmp_path / "out"), WIDTHS, strict=True):
        assert_legible_and_offline(found, width)
        for part in ("327,346", "9,430", "truth", "Density over time", "Quantiles over", "Privacy"):
            assert part in found["text"]
        assert {"p95", "mean"} <= set(found["columns"])


def test_hostile_text_stays_text_and_each_key_has_a_view(browse, tmp_path):
    keys = [*HOSTILE_KEYS, "w" * 100]
    attack = "</title></style>" + HOSTILE_KEYS[0] + HOSTILE_KEYS[1]
    texts = {"privacy": attack, "warnings": [{"code": "x", "message": attack}]}
    records = [
        with_p99(
            log_record(
                i, key=key, n=10**6 - rank, length=DAY / 24, value_name=attack[:53], **texts
            ),
            "at_least",
            10_000,
            2_500,
            10_000,
        )
        for i in range(60)
        for rank, key in enumerate(keys)
    ]
    totals = counts()
    totals.reject("bad row", 1, [(attack, 2)])
    with OutputFolder(tmp_path / "out") as folder:
        folder.write([released(each) for each in records], totals)
    for found, width in zip(browse(tmp_path / "out"), WIDTHS, strict=True):
        assert_legible_and_offline(found, width)
        assert {"p95", "p99", "mean"} <= set(found["columns"]) and not found["clipped"]
        assert found["title"] == f"{attack[:53]} · streamldp"
        assert found["text"].count(attack) == 4
        assert found["views"] == [[printable(key)] for key in [keys[0], *reversed(keys)]]


def test_a_live_page_goes_on_reloading_once_a_key_is_chosen(chromium):
    page = LivePage()
    page.add([record(key="a")], None)
    html = page.html()
    loads = threading.Semaphore(0)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.send_header("Content-Security-Policy", CONTENT_POLICY)
            self.end_headers()
            self.wfile.write(html.encode())
            loads.release()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/{re.search('#key-[0-9a-f]+', html)[0]}"
        with subprocess.Popen([*chromium, address], stderr=subprocess.DEVNULL) as browser:
            try:
                assert loads.acquire(timeout=180) and loads.acquire(timeout=180)
            finally:
                browser.terminate()
                server.shutdown()
