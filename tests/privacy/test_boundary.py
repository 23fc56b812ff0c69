"""Values stay inside the trusted folders, and imports follow the layers."""

import ast
import graphlib
import re

import pytest

from tests.command import ROOT

PACKAGE = ROOT / "streamldp"
TRUSTED = ("_ingest", "_device")
# What the rest may take from `_ingest`. Nothing here gives out a private value.
DOORS = {
    "_ingest.reader": {"Reader", "FileSplit", "topic_name"},
    "_ingest.schema": {"EventSchema", "ReadOptions", "Schema", "Names", "Words"},
    "_ingest.cap": {"Cap", "Person", "PersonCap", "PersonLimit", "NO_PERSON"},
    "_ingest.sampler": {"person_limit"},
    "_ingest.beam_step": {
        "SumElements",
        "CountingDoFn",
        "WindowAssignment",
        "count_rows",
        "REORDER",
        "TOTALS",
    },
}
PUBLIC_DATA_USERS = {"_cli/demo_flights.py", "_cli/plan_sample.py"}
LAYERS = [
    {"_core"},
    {"_device"},
    {"_formats"},
    {"_sums"},
    {"_estimate", "_ingest"},
    {"_publish", "theory"},
    {"_pipeline"},
    {"beam", "_live"},
    {"_server"},
    {"_cli", "__init__", "__main__"},
]
PEERS = [{"_cli", "__main__"}]
SOURCES = {str(path.relative_to(PACKAGE)): path.read_text() for path in PACKAGE.rglob("*.py")}


def imports(source):
    """Each (module, name) that is imported from the package, anywhere in the file."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found = [(alias.name, "*") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would slip past these tests"
            found = [(node.module, alias.name) for alias in node.names]
        else:
            continue
        for module, name in found:
            if module == "streamldp":
                yield name, "*"
            elif module.startswith("streamldp."):
                yield module.removeprefix("streamldp."), name


def breaches(path, source):
    found = [
        f"{module}.{name}"
        for module, name in imports(source)
        if module.startswith("_ingest")
        and name not in DOORS.get(module, ())
        and not (module == "_ingest.public_data" and path in PUBLIC_DATA_USERS)
    ]
    for node in ast.walk(ast.parse(source)):
        name = getattr(node, "id", None) or getattr(node, "attr", None)
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if name in ("Values", "Decoded") or (is_text and re.match(r"(\w+\.)?_ingest", node.value)):
            found.append(name or node.value)
        # A part's own batches hold values. `Reader.file` is the way to read one.
        if isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "batches":
            found.append("batches()")
    return found


def test_no_untrusted_code_can_name_the_value_type():
    untrusted = {path: text for path, text in SOURCES.items() if not path.startswith(TRUSTED)}
    assert len(untrusted) > 50
    assert {
        path: found for path, text in untrusted.items() if (found := breaches(path, text))
    } == {}


@pytest.mark.parametrize(
    "line",
    [
        "from streamldp._ingest.values import Values",
        "from streamldp._ingest import files",
        "from streamldp._ingest.reader import Decoded as Rows",
        "from streamldp._ingest.public_data import read_public",
        "import streamldp._ingest.reader",
        "def f():\n    from streamldp import _ingest",
        "import_module('streamldp._ingest.values')",
        "part.batches()",
    ],
)
def test_the_check_catches_a_way_around(line):
    assert breaches("_pipeline/new.py", line)


def test_imports_point_down_the_layers():
    rank = {name: number for number, layer in enumerate(LAYERS) for name in layer}
    for path, source in SOURCES.items():
        own = path.split("/")[0].removesuffix(".py")
        for module, _ in imports(source):
            other = module.split(".")[0]
            is_lower = rank.get(other, len(LAYERS)) < rank[own]
            assert other == own or is_lower or {own, other} in PEERS, (path, module)


def test_no_modules_import_each_other():
    modules = {path[:-3].replace("/", ".").removesuffix(".__init__"): path for path in SOURCES}
    graph = {
        module: {
            f"{parent}.{name}" if f"{parent}.{name}" in modules else parent
            for parent, name in imports(SOURCES[path])
        }
        for module, path in modules.items()
    }
    # This raises CycleError, which names a circle.
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(modules)


def test_the_docs_list_every_trusted_file():
    page = (ROOT / "docs" / "privacy.md").read_text()
    for path in SOURCES:
        if path.startswith((*TRUSTED, "_formats")) and not path.endswith("__init__.py"):
            folder, _, name = path.rpartition("/")
            (row,) = re.findall(rf"^\| `{folder}/`.*", page, re.MULTILINE)
            assert f"`{name.removesuffix('.py')}`" in row, path
