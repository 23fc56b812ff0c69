"""A stand-in for `streamldp serve` whose failures a test can script, and which keeps every POST."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

from streamldp import Protocol
from streamldp._server.intake.files import client_script
from tests.command import ROOT

PROTOCOL = Protocol.load(ROOT / "tests" / "golden" / "protocol-1-cells.json")
BUNDLE = ROOT / "streamldp" / "_data" / "client.js"
# Stores the reports, and hangs up without saying so.
LOST_ANSWER = "lost answer"


class MockCollector(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.pages = {
            "/": ("text/html", "<!doctype html><title>A page</title>"),
            "/client.js": ("text/javascript", BUNDLE.read_text()),
            "/protocol.json": ("application/json", PROTOCOL.to_json()),
        }
        # Answers for the next requests: LOST_ANSWER, or (status, body, headers).
        self.post_answers, self.get_answers = [], []
        self.most_lines = 20_000
        self.posts, self.stored = [], {}

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()

    @property
    def reports(self):
        return [json.loads(line) for body in list(self.stored.values()) for line in body.split()]

    def serve_inside_the_client(self, **protocols):
        self.pages["/client.js"] = ("text/javascript", client_script(protocols).decode())

    def handle_error(self, *_):
        """A client that has gone is no fault of the server's."""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.server.get_answers:
            self._answer(*self.server.get_answers.pop(0))
        elif self.path == "/stored":
            self._answer(200, str(len(self.server.reports)))
        elif page := self.server.pages.get(urlsplit(self.path).path):
            self._answer(200, page[1], {"Content-Type": page[0]})
        else:
            self._answer(404, "no such page")

    def do_OPTIONS(self):
        self._answer(204, "", {"Access-Control-Allow-Headers": "Authorization, Idempotency-Key"})

    def do_POST(self):
        server, query = self.server, dict(parse_qsl(urlsplit(self.path).query))
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        name = query.get("id") or self.headers["Idempotency-Key"]
        post = SimpleNamespace(id=name, body=body, query=query, headers=self.headers)
        post.time = time.monotonic()
        server.posts.append(post)
        scripted = server.post_answers.pop(0) if server.post_answers else None
        if scripted not in (None, LOST_ANSWER):
            self._answer(*scripted)
        elif body.count("\n") > server.most_lines:
            self._answer(413, "too large")
        else:
            count = server.stored.setdefault(name, body).count("\n")
            if scripted is None:
                self._answer(200, json.dumps({"accepted": count, "rejected": 0}))

    def _answer(self, status, body, headers=None):
        self.send_response(status)
        self.send_header("Access-Control-Allow-Origin", "*")
        self.send_header("Access-Control-Expose-Headers", "Retry-After")
        self.send_header("Content-Length", len(body.encode()))
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass
