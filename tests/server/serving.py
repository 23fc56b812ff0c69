"""A collector in a process of its own, on loopback, and ways to talk to it."""

import http.client
import json
import re
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import closing, suppress
from typing import NamedTuple

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamldp import Client, Protocol
from tests.command import COMMAND, PATIENCE, parse_lines, wait_until
from tests.servers.loopback import HOST

LATENCY = Protocol.cells(alpha=2, range=(0, 1000), granularity=1)
SIZE = Protocol.laplace(alpha=1, range=(0, 1), at=[0.3, 0.6], granularity=1)
SIZE_WIDTH = len(Client(SIZE).privatise(0.5)["z"])
ANY_PORTS = ["--listen", f"{HOST}:0", "--admin", f"{HOST}:0"]


def program(*names):
    return next(filter(None, map(shutil.which, names)), None) or pytest.skip(f"needs {names[0]}")


def line(protocol=LATENCY, /, **fields):
    report = {"format": 1, "protocol": protocol.fingerprint, "time": None, "key": None, "z": [3]}
    return json.dumps({**report, **fields}).encode() + b"\n"


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


def ask(port, method, path, body=None, headers=None):
    with closing(http.client.HTTPConnection(HOST, port, timeout=PATIENCE)) as connection:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())


def opened(port, data=b""):
    """A bare connection on which `data` has been sent."""
    connection = socket.create_connection((HOST, port), timeout=PATIENCE)
    connection.sendall(data)
    return connection


def answer_on(connection):
    with closing(http.client.HTTPResponse(connection)) as response:
        response.begin()
        return Answer(response.status, response.headers, response.read())


def serve_arguments(folder, **protocols):
    arguments = ["serve", "--state", folder / "state"]
    for name, protocol in (protocols or {"latency": LATENCY}).items():
        protocol.save(folder / f"{name}.json")
        arguments += ["--protocol", folder / f"{name}.json"]
    return arguments


class Served:
    """Returns once the command says that it listens. Its pipeline may still be starting."""

    def __init__(self, *arguments, admin_token=None, launcher=COMMAND, **options):
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115 (closed on exit)
        self._admin_headers = {"Authorization": f"Bearer {admin_token}"} if admin_token else {}
        command = [*launcher, *map(str, arguments)]
        command += ["--admin-token", admin_token] if admin_token else []
        self.process = subprocess.Popen(command, stdout=self._log, stderr=self._log, **options)
        self.admin = int(self.wait_for_output(r"live page is at \S+:(\d+)/")[1])
        devices = re.search(r"report to \S+:(\d+)/", self.output)
        self.devices = devices and int(devices[1])
        self._family = psutil.Process(self.process.pid).children()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.end(signal.SIGKILL)
        wait_until(lambda: not any(map(_is_running, self._family)))
        self._log.close()

    @property
    def output(self):
        self._log.seek(0)
        return self._log.read()

    @property
    def intake(self):
        (child,) = (each for each in self._family if "spawn_main" in " ".join(each.cmdline()))
        return child

    def wait_for_output(self, pattern):
        wait_until(lambda: re.search(pattern, self.output) or self.process.poll() is not None)
        match = re.search(pattern, self.output)
        assert match, self.output
        return match

    def wait_until_healthy(self):
        wait_until(lambda: self.get("/healthz").status == 200)

    def post(self, body, path="/reports", **headers):
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        return ask(self.devices, "POST", path, body, named)

    def get(self, path):
        return ask(self.admin, "GET", path, headers=self._admin_headers)

    def records(self, query=""):
        return parse_lines(self.get(f"/estimates{query}").body.decode())

    def samples(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics").body.decode())
        every = (sample for family in families for sample in family.samples)
        return [s for s in every if s.name == name and labels.items() <= s.labels.items()]

    def total(self, name, **labels):
        return sum(sample.value for sample in self.samples(name, **labels))

    def end(self, signal_number=signal.SIGTERM):
        self.process.send_signal(signal_number)
        return self.process.wait(PATIENCE)


def _is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False
