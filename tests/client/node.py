"""The JavaScript client, run under Node."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "clients" / "javascript"

_PRIVATISE = """
import { readFileSync } from "node:fs";
import { Client } from "streamldp-client";

const { protocol, values, labels } = JSON.parse(readFileSync(0, "utf8"));
const client = new Client(protocol);
console.log(values.map((value) => JSON.stringify(client.privatise(value, labels))).join("\\n"));
"""


def node(*arguments, stdin=""):
    if shutil.which("node") is None:
        pytest.skip("needs Node 20 or later")
    result = subprocess.run(
        ["node", *arguments], cwd=PACKAGE, input=stdin, capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 0, result.stdout[-4000:] + result.stderr
    return result.stdout


def need_tools():
    if not (PACKAGE / "node_modules").is_dir():
        pytest.skip("needs `npm ci` in clients/javascript")


def npm_run(name, *arguments):
    need_tools()
    command = ["npm", "run", name, "--", *arguments]
    result = subprocess.run(command, cwd=PACKAGE, capture_output=True, text=True, timeout=300)
    return result.returncode, result.stdout + result.stderr


def script(source, given):
    """Run a module that reads `given` as JSON from its standard input."""
    return node("--input-type=module", "--eval", source, stdin=json.dumps(given))


def report_lines(protocol, values, prelude="", **labels):
    given = {"protocol": protocol.to_json(), "values": list(values), "labels": labels}
    return script(prelude + _PRIVATISE, given)
