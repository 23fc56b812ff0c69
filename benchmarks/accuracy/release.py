"""Release 22f493a, taken from git and run in a process of its own."""

import atexit
import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from streamldp._core.arrays import Ints
from streamldp._device.protocol import Protocol

COMMIT = "22f493a"

_ROOT = Path(__file__).parents[2]
CACHE = _ROOT / ".cache"

# One request a line. It is text because it runs against the release's modules and not ours.
_SERVER = """
import json, sys, types
import numpy as np
from streamldp import Protocol
from streamldp._estimators import cells
from streamldp._estimators.query import Query

for line in sys.stdin:
    asked = json.loads(line)
    if "tables" in asked:
        protocol, query = Protocol.from_json(asked["protocol"]), Query(**asked["query"])
        answer = [
            cells.estimate(types.SimpleNamespace(protocol=protocol, _sums=table.copy), query)
            for table in np.array(asked["tables"])
        ]
    else:
        answer = Protocol.cells(**asked).to_json()
    print(json.dumps(answer), flush=True)
"""


def protocol(**arguments: Any) -> Protocol:
    """What the release's `Protocol.cells` makes of these arguments."""
    return Protocol.from_json(_ask(arguments))


def findings(protocol: Protocol, tables: Sequence[Ints], **query: Any) -> list[Any]:
    """The release's estimates from each summary's `sums`."""
    listed = [table.tolist() for table in tables]
    return _ask({"protocol": protocol.to_json(), "tables": listed, "query": query})


@cache
def checkout() -> Path:
    """A folder that holds the release's package."""
    folder = CACHE / COMMIT
    if not folder.exists():
        command = ["git", "archive", COMMIT, "streamldp"]
        archive = subprocess.run(command, cwd=_ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def _ask(request: dict[str, Any]) -> Any:
    server = _server()
    assert server.stdin
    assert server.stdout
    print(json.dumps(request), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


@cache
def _server() -> subprocess.Popen[str]:
    server = subprocess.Popen(
        [sys.executable, "-c", _SERVER],
        cwd=checkout(),
        env={**os.environ, "PYTHONPATH": str(checkout()), "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
    atexit.register(server.communicate)
    return server
