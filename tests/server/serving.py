"""A collector in a process of its own, on loopback, and ways to talk to it."""

import http.client
import json
import multiprocessing
import os
import re
import shutil
import signal
import socket
import sys
import tempfile
from contextlib import closing, suppress
from types import ModuleType
from typing import NamedTuple

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamldp import Client, Protocol
from streamldp._cli.main import main
from tests.command import COMMAND, PATIENCE, parse_lines, wait_until
from tests.servers.loopback import HOST

LATENCY = Protocol.cells(alpha=2, range=(0, 1000), granularity=1)
SIZE = Protocol.laplace(alpha=1, range=(0, 1), at=[0.3, 0.6], granularity=1)
SIZE_WIDTH = len(Client(SIZE).privatise(0.5)["z"])
ANY_PORTS = ["--listen", f"{HOST}:0", "--admin", f"{HOST}:0"]

# Collectors are forks of one process, which spares each the seconds that Beam takes to load.
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [__name__, "jinja2", "streamldp._server.service", "streamldp._live.pipeline"]
)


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


def _command(arguments, log, prelude):
    os.setsid()
    with open(log, "a") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    # Or the intake would import the test runner.
    sys.modules["__main__"] = ModuleType("__main__")
    sys.argv[1:] = arguments
    exec(prelude, {})
    main()


# A prelude that starts the command as a user does, with nothing imported.
AFRESH = f"import os, sys; os.execv(sys.executable, {COMMAND} + sys.argv[1:])"


class Served:
    """Returns once the command says that it listens. Its pipeline may still be starting.

    The code in `prelude` runs first, in the command's process.
    """

    def __init__(self, *arguments, admin_token=None, prelude=""):
        self._log = tempfile.NamedTemporaryFile("a+")  # noqa: SIM115 (closed on exit)
        self._admin_headers = {"Authorization": f"Bearer {admin_token}"} if admin_token else {}
        arguments = [*map(str, arguments), *(["--admin-token", admin_token] if admin_token else [])]
        self.process = _FORKS.Process(target=_command, args=(arguments, self._log.name, prelude))
        self.process.start()
        try:
            self._wait_until_listening()
        except BaseException:
            self.process.kill()
            raise

    def _wait_until_listening(self):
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
        wait_until(lambda: re.search(pattern, self.output) or not self.process.is_alive())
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
        if self.process.is_alive():
            os.kill(self.process.pid, signal_number)
        return self.exit_status()

    def exit_status(self):
        self.process.join(PATIENCE)
        return self.process.exitcode


def _is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False
