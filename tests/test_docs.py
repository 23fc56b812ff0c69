"""The README's commands and the pages' Python snippets run, and their links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

from tests.command import PATIENCE, ROOT, wait_until
from tests.servers.loopback import free_port, wait_for_port

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
ENVIRONMENT = {
    **os.environ,
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "MPLBACKEND": "Agg",
}


def snippets(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run(command, folder):
    result = subprocess.run(
        command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, timeout=PATIENCE
    )
    assert result.returncode == 0, result.stderr
    return result


def test_the_readmes_make_commands(tmp_path):
    assert re.findall(r"^make (\w+)", snippets(README, "sh")[0], re.MULTILINE) == ["demo", "test"]
    # This environment stands in for .venv, and the tests are only collected, since this is one.
    make = ["make", "-f", ROOT / "Makefile", f"BIN={Path(sys.executable).parent}"]
    make += ["-o", ".venv/base", "-o", ".venv/dev", "NODE_TOOLS="]
    assert "327,346 used" in run([*make, "demo"], tmp_path).stderr
    assert (tmp_path / "streamldp-demo" / "report.html").is_file()
    listed = run([*make, "test", f"PYTEST_ARGS=--collect-only {__file__}"], tmp_path).stdout
    assert "test_the_readmes_make_commands" in listed


def run_commands(blocks, folder):
    """As a reader would, with `serve` left running and on ports that are free. Gives all output."""
    (folder / "streamldp").symlink_to(ROOT / "streamldp")
    ports = {"8470": str(free_port()), "8471": str(free_port())}
    listeners = f"--listen 127.0.0.1:{ports['8470']} --admin 127.0.0.1:{ports['8471']}"
    output = ""
    with ExitStack() as stack:
        for block in blocks:
            block = re.sub("|".join(ports), lambda port: ports[port[0]], block)
            before, serve, options = block.partition("streamldp serve")
            if "/metrics" in block:
                wait_until(lambda: b"streamldp_quantile{" in fetch(ports["8471"], "metrics"))
            result = run(["bash", "-euo", "pipefail", "-c", before], folder)
            output += result.stdout + result.stderr
            if serve:
                command = ["bash", "-c", f"exec {serve} {options.strip()} {listeners}"]
                server = stack.enter_context(subprocess.Popen(command, cwd=folder, env=ENVIRONMENT))
                stack.callback(server.terminate)
                wait_for_port(int(ports["8471"]), server)
                wait_until(lambda: fetch(ports["8471"], "healthz"))
    return output


def fetch(port, route):
    try:
        with urlopen(f"http://127.0.0.1:{port}/{route}", timeout=PATIENCE) as answer:
            return answer.read()
    except HTTPError as refusal:
        refusal.close()
        return b""


def test_the_readmes_other_commands(tmp_path):
    output = run_commands(snippets(README, "sh")[1:], tmp_path)
    assert re.findall(r"([\d,]+) used", output) == ["327,346", "2"]


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs Prometheus")
def test_the_tutorials_commands(tmp_path):
    output = run_commands(snippets(ROOT / "docs" / "tutorial.md", "sh"), tmp_path)
    assert output.count("327,346 used") == 3 and "9,430 rejected" in output
    assert "drift since" in output and "SUCCESS: 1 rules found" in output
    assert float(re.search(r'quantile_lower{.*q="0.95".*} (.*)', output)[1]) > 90


@pytest.mark.parametrize("name", ["README.md", "docs/python.md", "docs/beam.md", "docs/output.md"])
def test_python_snippets(name, tmp_path):
    program = "\n".join(snippets(ROOT / name, "python"))
    assert "'value':" in run([sys.executable, "-c", program], tmp_path).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings
            ]
