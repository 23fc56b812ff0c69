"""Servers on the loopback interface."""

import socket
import time
from pathlib import Path

HOST = "127.0.0.1"
CACHE = Path(__file__).parents[2] / ".cache"


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def wait_for_port(port, process, seconds=120):
    deadline = time.monotonic() + seconds
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex((HOST, port)) == 0:
                return
        time.sleep(0.1)
    process.kill()
    raise RuntimeError(f"{process.args[0]} did not start to listen on port {port}")
