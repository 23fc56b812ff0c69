"""What programs, scripts, devices and dashboards can rely on, as JSON.

To pin a release, run this file with that release's checkout first on PYTHONPATH, and save what it
prints as golden/interface-COMMIT.json.
"""

import http.client
import inspect
import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

import streamldp
from streamldp import beam, theory
from streamldp._cli.commands import cli

CHECKOUT = Path(streamldp.__file__).parents[1]
OPERATORS = ("add", "call", "enter", "eq", "exit", "getitem", "iter", "len")
ROUTES = [
    ("devices", "POST", "/reports"),
    ("devices", "OPTIONS", "/reports"),
    ("devices", "GET", "/client.js"),
    ("devices", "GET", "/protocol.json"),
    ("devices", "GET", "/protocols/latency.json"),
    ("admin", "GET", "/"),
    ("admin", "GET", "/?measurement=latency"),
    ("admin", "GET", "/estimates"),
    ("admin", "GET", "/estimates?measurement=latency&since=2026-01-01T00:00:00Z"),
    ("admin", "GET", "/metrics"),
    ("admin", "GET", "/healthz"),
    ("admin", "HEAD", "/healthz"),
]
LIST_EXPORTS = """
const found = await import(process.argv[1]);
const members = (thing) => [thing, thing.prototype ?? {}].flatMap(Object.getOwnPropertyNames);
const isPublic = (name) => !/^(_|(length|name|prototype|constructor)$)/.test(name);
console.log(JSON.stringify(Object.entries(found).flatMap(([name, thing]) =>
  [name, ...members(thing).filter(isPublic).map((member) => `${name}.${member}`)])));
"""


def python():
    """By public name, its parameters in order, each as [name, kind, default or "required"]."""
    found = {}
    for module in (streamldp, beam, theory):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _parameters(thing)
            for member in _members(thing):
                found[f"{path}.{member}"] = _parameters(getattr(thing, member, None))
    return found


def _members(thing):
    bases = [each for each in getattr(thing, "__mro__", ()) if "streamldp" in each.__module__]
    names = {name for base in bases for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(n for n in names if not n.startswith("_") or n.strip("_") in OPERATORS)


def _parameters(thing):
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return []
    return [
        [p.name, p.kind.name, "required" if _is_required(p) else _default(p)]
        for p in inspect.signature(thing).parameters.values()
    ]


def _is_required(parameter):
    return parameter.default is parameter.empty and "VAR" not in parameter.kind.name


def _default(parameter):
    return None if parameter.default is parameter.empty else repr(parameter.default)


def commands():
    """By command and flag, what it takes."""
    found = {}
    for name in cli.list_commands(None):
        for option in cli.get_command(None, name).params:
            about = option.to_info_dict()
            # Many defaults are applied later, and the help is where they are promised.
            promised = re.search(r"\[default: (.*?)\]", about.get("help") or "")
            flags = option.opts if about["param_type_name"] == "option" else ["ARGUMENTS"]
            for flag in flags:
                found[f"{name} {flag}"] = {
                    "takes": 0 if about.get("is_flag") else option.nargs,
                    "required": option.required,
                    "repeats": option.multiple,
                    "choices": list(getattr(option.type, "choices", ())),
                    "variable": option.envvar,
                    "default": promised[1] if promised else str(about["default"] or "") or None,
                }
    return found


def javascript():
    """The exports of the package and of the served bundle, with their members."""
    package = CHECKOUT / "clients" / "javascript" / "index.js"
    bundle = CHECKOUT / "streamldp" / "_data" / "client.js"
    found = []
    with tempfile.TemporaryDirectory() as folder:
        modules = {"package": package}
        if bundle.exists():
            modules["bundle"] = Path(folder, "client.mjs")
            modules["bundle"].write_bytes(bundle.read_bytes())
        for label, path in modules.items():
            command = ["node", "--input-type=module", "-e", LIST_EXPORTS, path.as_uri()]
            found += [f"{label} {name}" for name in json.loads(subprocess.check_output(command))]
    return sorted(found)


def collector():
    """From a running collector: each route's status and type, and each metric's labels."""
    if "serve" not in cli.list_commands(None):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        protocol = streamldp.Protocol.cells(alpha=2, range=(0, 100), granularity=1)
        protocol.save(Path(folder, "latency.json"))
        options = "--protocol latency.json --state state --window 1s --lateness 0 --share 0 50"
        options += " --listen 127.0.0.1:0 --admin 127.0.0.1:0"
        command = [sys.executable, "-m", "streamldp", "serve", *options.split()]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as server:
            try:
                return _probed(server, protocol)
            finally:
                server.terminate()


def _probed(server, protocol):
    ports = {}
    for listener, said in (("devices", "report to"), ("admin", "live page")):
        line = next(line for line in server.stderr if said in line)
        ports[listener] = int(re.search(r":(\d+)/", line)[1])
    # Half lie above the range and one line is no report, so that every metric has a sample.
    reports = streamldp.Client(protocol).privatise_many([40, 400] * 1_000)
    body = "\n".join([*map(json.dumps, reports), "{}"])

    def ask(listener, method, path):
        with closing(http.client.HTTPConnection("127.0.0.1", ports[listener], timeout=120)) as link:
            link.request(method, path, body if method == "POST" else None)
            answer = link.getresponse()
            return answer.status, answer.getheader("Content-Type", "").split(";")[0], answer.read()

    ask(*ROUTES[0])
    deadline = time.monotonic() + 120
    while not re.search(rb'_warning{[^}]*"true"', ask("admin", "GET", "/metrics")[2]):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    found = {" ".join(route): list(ask(*route)[:2]) for route in ROUTES}
    text = ask("admin", "GET", "/metrics")[2]
    for family in text_string_to_metric_families(text.decode()):
        for sample in family.samples:
            found[sample.name] = [family.type, *sorted(sample.labels)]
    return found


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (python, commands, javascript, collector)}
    print(json.dumps(parts, indent=1))
