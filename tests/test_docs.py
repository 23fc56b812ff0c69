"""The manual's examples run as a reader would run them, and its links lead somewhere."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

from streamldp import Protocol
from tests.client import browser, node
from tests.command import FLIGHTS, PATIENCE, ROOT, START, invoke, wait_until
from tests.server.test_end_to_end import site
from tests.servers.loopback import free_port, wait_for_port
from tests.test_cluster import prism  # noqa: F401

README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, ROOT / "clients" / "javascript" / "README.md", *sorted(DOCS.glob("*.md"))]
ENVIRONMENT = {
    **os.environ,
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "MPLBACKEND": "Agg",
}
# Opens the example's page, lets it paint and report, and leaves.
VISIT = """
const tab = await browser.newPage();
await tab.goto(`${site}/page.html`, { waitUntil: "networkidle" });
await tab.goto(`${site}/web-vitals.js`, { waitUntil: "networkidle" });
"""


def blocks(page):
    """Each fenced block's language and text."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def snippets(page, language):
    return [text for kind, text in blocks(page) if kind == language]


def run(command, folder):
    result = subprocess.run(
        command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, timeout=PATIENCE
    )
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


class Reader(ExitStack):
    """Follows a page in one folder. A collector runs until the next one, on ports that are free."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.output = folder, ""
        self.ports = {"8470": str(free_port()), "8471": str(free_port())}

    def follow(self, examples):
        """The Python blocks are one program, which runs last."""
        program = ""
        for language, text in examples:
            text = self.with_ports(text)
            if language == "sh":
                self._shell(text)
            elif language == "toml":
                (self.folder / "streamldp.toml").write_text(text)
            elif language == "python":
                program += text
        if program:
            self.output += run([sys.executable, "-c", program], self.folder)
        return self.output

    def with_ports(self, text):
        return re.sub("|".join(self.ports), lambda port: self.ports[port[0]], text)

    def admin(self, route):
        url = self.with_ports(f"http://127.0.0.1:8471/{route}")
        try:
            with urlopen(url, timeout=PATIENCE) as answer:
                return answer.read().decode()
        except HTTPError as refusal:
            refusal.close()
            return ""

    def _shell(self, text):
        before, serve, options = text.partition("streamldp serve")
        if "/metrics" in text:
            wait_until(lambda: re.search(r'status="missed".* 1', self.admin("metrics")))
        self.output += run(["bash", "-euo", "pipefail", "-c", before], self.folder)
        if serve:
            self.close()
            listeners = self.with_ports("--listen 127.0.0.1:8470 --admin 127.0.0.1:8471")
            command = ["bash", "-c", f"exec {serve} {options.strip()} {listeners}"]
            server = subprocess.Popen(command, cwd=self.folder, env=ENVIRONMENT)
            self.enter_context(server)
            self.callback(server.terminate)
            wait_for_port(int(self.ports["8471"]), server)
            wait_until(lambda: self.admin("healthz"))


@pytest.fixture
def reader(tmp_path):
    with Reader(tmp_path) as reader:
        yield reader


def test_the_readmes_make_commands(tmp_path):
    assert re.findall(r"^make (\w+)", snippets(README, "sh")[0], re.MULTILINE) == ["demo", "test"]
    # This environment stands in for .venv, and the tests are only collected, since this is one.
    make = ["make", "-f", ROOT / "Makefile", f"BIN={Path(sys.executable).parent}"]
    make += ["-o", ".venv/base", "-o", ".venv/dev", "NODE_TOOLS="]
    assert "327,346 used" in run([*make, "demo"], tmp_path)
    assert (tmp_path / "streamldp-demo" / "report.html").is_file()
    listed = run([*make, "test", f"PYTEST_ARGS=-n0 --collect-only {__file__}"], tmp_path)
    assert "test_the_readmes_make_commands" in listed


def test_the_readmes_three_ways_in(reader):
    (reader.folder / "streamldp").symlink_to(ROOT / "streamldp")
    output = reader.follow(blocks(README)[1:])
    assert "snippet.html" in output and "327,346 used" in output and "'value':" in output


def test_the_tutorial_from_an_empty_folder(reader):
    output = reader.follow(blocks(DOCS / "tutorial.md"))
    assert output.count("327,346 used") == 3 and "9,430 rejected" in output
    assert re.search(r"p95 <= 90: missed", output)
    assert re.search(r'streamldp_objective{.*key="EWR".*status="missed"} 1', output)


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("files", ["327,346 used", "2 used", "'value':"]),
        ("beam", ["east [{"]),
        ("planning", ["9 times in 10", "Use --one-in"]),
        ("results", ["327,346 used", "p95 <= 360"]),
        ("privacy", ["alpha"]),
        ("methods", ['"candidates"']),
    ],
)
def test_a_guides_examples(reader, name, shown):
    shutil.copy(FLIGHTS, reader.folder)
    output = reader.follow(blocks(DOCS / f"{name}.md"))
    assert [text for text in shown if text not in output] == []


def test_the_guide_to_devices(reader):
    node.need_tools()
    shutil.copy(node.PACKAGE / "node_modules/web-vitals/dist/web-vitals.js", reader.folder)
    # Every event is chosen, so that each example's report must arrive.
    examples = [
        (language, text.replace("--one-in 20", "--one-in 1"))
        for language, text in blocks(DOCS / "devices.md")
    ]
    (script,), (page,) = (snippets(DOCS / "devices.md", language) for language in ("js", "html"))

    def visit(html, measurement, reports):
        (reader.folder / "page.html").write_text(reader.with_ports(html))
        with site(reader.folder) as port:
            browser.drive(port, "", VISIT)
        arrived = rf'reports_total{{measurement="{measurement}",outcome="used"}} {reports}'
        wait_until(lambda: re.search(arrived, reader.admin("metrics")))

    reader.follow([("sh", examples[0][1].replace(" vitals\n", " vitals --one-in 1\n"))])
    script = script.replace('"web-vitals"', '"/web-vitals.js"')
    script = script.replace("https://reports.example.com", "http://127.0.0.1:8470")
    visit(f'<h1>Checkout</h1><script type="module">{script}</script>', "cls", 1)
    reader.follow(examples[1:])
    visit(page, "latency", 2)


def test_the_guide_to_beams_commands(reader, prism):  # noqa: F811
    duckdb = pytest.importorskip("duckdb")
    (reader.folder / "reports").mkdir()
    Protocol.cells(alpha=1, range=(0, 100)).save(reader.folder / "protocol.json")
    (reader.folder / "events.csv").write_text("time,value\n" + f"{START},5\n" * 300)
    reports = reader.folder / "reports" / "a.parquet"
    options = ["--time", "time", "--value", "value", "--out", reports, "--protocol"]
    invoke("privatise", reader.folder / "events.csv", *options, reader.folder / "protocol.json")
    with duckdb.connect() as engine:
        engine.read_parquet(str(reports)).create_view("reports")
        query = (ROOT / "pipelines" / "count_reports.sql").read_text()
        engine.execute(f"COPY ({query}) TO '{reader.folder}/counts.parquet'")
    commands = "".join(snippets(DOCS / "beam.md", "text")).replace("/shared", str(reader.folder))
    commands = commands.replace("--job_endpoint=HOST:PORT", prism[1])
    assert reader.follow([("sh", commands)]).count("300 used") == 2


def test_the_reference_is_current():
    generated = runpy.run_path(str(DOCS / "generate_reference.py"))["reference"]()
    assert (DOCS / "reference.md").read_text() == generated, "run `make reference`"


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchors(target).count(anchor) == 1, f"{path}#{anchor}"


def test_the_pages_that_the_code_names_exist():
    sources = [*ROOT.glob("streamldp/**/*.py"), *ROOT.glob("benchmarks/**/*.py")]
    named = {name for path in sources for name in re.findall(r"docs/(\w+\.md)", path.read_text())}
    assert named and named <= {page.name for page in PAGES}
